"""Tests of the rig and the controller in this folder. Run them with `pytest`.

They run in model mode. `pytest --hil-bus auto --hil-speed 50` runs the same tests in real time.
"""

from pathlib import Path

import pytest

from hil.testing import (
    assert_detects_within,
    assert_passes,
    assert_reacts_within,
    assert_recovers_within,
    assert_settles_by,
    assert_stays_within,
)

RIG = Path(__file__).with_name("rig.toml")


def test_it_meets_these_requirements_and_those_in_the_rig_file(hil_run):
    requirements = [
        {"signal": "pack_temp_c", "from_s": 1000, "max": 35},
        {"kpi": "thermal_energy_wh", "max": 150},
    ]
    run = hil_run(RIG, requirements=requirements)
    assert_passes(run)
    assert "controller_failed" not in [event["kind"] for event in run.events]


def test_a_hot_pack_is_brought_down(hil_run):
    run = hil_run(RIG, settings={"plant.initial_temp_c": 45})
    assert_stays_within(run, "pack_temp_c", 25, 46)
    assert_settles_by(run, "pack_temp_c", 30, 5, by_s=1200)


def test_a_cool_pack_costs_no_energy(hil_run):
    run = hil_run(RIG, duration_s=100, settings={"plant.initial_temp_c": 25.5})
    assert run.summary["kpi"]["thermal_energy_wh"] < 0.5


@pytest.mark.parametrize("fault", ["ecu-silent", "plant-silent", "temp-invalid", "repeat"])
def test_a_broken_loop_goes_safe_and_comes_back(hil_run, fault):
    run = hil_run(RIG, duration_s=60, faults=[f"{fault}@20+10"])
    assert_reacts_within(run, fault, 3)
    assert_recovers_within(run, fault, 3)


def test_a_spike_in_the_reading_does_not_reach_the_cooling(hil_run):
    run = hil_run(
        RIG, duration_s=40, settings={"plant.initial_temp_c": 25.5}, faults=["temp-spike@20+1"]
    )
    assert_detects_within(run, "temp-spike", 0)
    assert_stays_within(run, "thermal_power_w", high=5)
