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
MAX_ENERGY_WH = 150
AT_TARGET = {"plant.initial_temp_c": 28}


def test_it_meets_these_requirements_and_those_in_the_rig_file(hil_run):
    requirements = [
        {"signal": "pack_temp_c", "from_s": 1000, "max": 35},
        {"kpi": "thermal_energy_wh", "max": MAX_ENERGY_WH},
    ]
    run = hil_run(RIG, requirements=requirements)
    assert_passes(run)


def test_a_hot_pack_is_brought_down(hil_run):
    run = hil_run(RIG, settings={"plant.initial_temp_c": 45})
    assert_stays_within(run, "pack_temp_c", 25, 46)
    assert_settles_by(run, "pack_temp_c", 30, 5, by_s=1200)


def test_a_pack_at_its_target_costs_little_energy(hil_run):
    run = hil_run(RIG, duration_s=100, settings=AT_TARGET)
    assert run.summary["kpi"]["thermal_energy_wh"] < MAX_ENERGY_WH / 300


@pytest.mark.parametrize("fault", ["ecu-silent", "plant-silent", "temp-invalid", "repeat"])
def test_a_broken_loop_goes_safe_and_comes_back(hil_run, fault):
    run = hil_run(RIG, duration_s=80, faults=[f"{fault}@20+20"])
    limit_s = 3 * run.rig["timing"]["control_period_s"]
    assert_reacts_within(run, fault, limit_s)
    assert_recovers_within(run, fault, limit_s)


def test_a_spike_in_the_reading_does_not_reach_the_cooling(hil_run):
    run = hil_run(RIG, duration_s=40, settings=AT_TARGET, faults=["temp-spike@20+1"])
    assert_detects_within(run, "temp-spike", 0)
    for name, actuator in run.rig["actuators"].items():
        assert_stays_within(run, name, high=actuator["max"] / 5)
