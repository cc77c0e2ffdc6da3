"""Tests of the plant and the controller in this folder. Run them with `pytest`.

They run in model mode. `pytest --hil-bus auto --hil-speed 50` runs the same tests in real time.
"""

from pathlib import Path

from hil.testing import (
    assert_passes,
    assert_plant_contract,
    assert_reacts_within,
    assert_recovers_within,
    assert_settles_by,
    assert_stays_within,
)

RIG = Path(__file__).with_name("rig.toml")
WINTER = {"plant.initial_temp_c": -10, "plant.ambient_temp_c": -10}


def test_the_plant_keeps_the_contract():
    assert_plant_contract(RIG)


def test_a_warm_pack_is_cooled_through_the_radiator(hil_run):
    run = hil_run(RIG)
    assert_passes(run)
    assert_stays_within(run, "bypass_valve", high=0)
    assert_settles_by(run, "pack_temp_c", 30, 2, by_s=1100)


def test_a_cold_pack_is_heated_with_the_radiator_bypassed(hil_run):
    run = hil_run(RIG, settings=WINTER)
    assert_passes(run)
    assert_stays_within(run, "bypass_valve", low=1, to_s=600)
    assert_stays_within(run, "pack_temp_c", low=10, from_s=1100)


def test_the_heater_stops_when_the_pump_fails(hil_run):
    faults = ["pump-failure@100+100,signal=pump_speed"]
    run = hil_run(RIG, duration_s=200, settings=WINTER, faults=faults)
    assert_stays_within(run, "heater_power_w", low=1000, from_s=50, to_s=95)
    assert_stays_within(run, "coolant_flow_kgps", high=0, from_s=105)
    assert_stays_within(run, "heater_power_w", high=0, from_s=105)


def test_cooling_goes_on_without_the_ambient_sensor(hil_run):
    run = hil_run(RIG, duration_s=60, faults=["temp-invalid@20+20,signal=ambient_temp_c"])
    assert_stays_within(run, "coolant_flow_kgps", low=0.25, from_s=5)
    assert_stays_within(run, "bypass_valve", high=0)


def test_a_silent_ecu_leaves_the_loop_safe(hil_run):
    run = hil_run(RIG, duration_s=100, settings=WINTER, faults=["ecu-silent@50+20"])
    assert_reacts_within(run, "ecu-silent", 3)
    assert_stays_within(run, "heater_power_w", high=0, from_s=53, to_s=69)
    assert_recovers_within(run, "ecu-silent", 3)
