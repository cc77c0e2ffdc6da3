"""Whatever breaks, the bench's own outputs neither freeze nor cook a pack."""

from pathlib import Path

import numpy as np
import pytest

from hil.launch.trial import Scenario
from hil.tools.bench.findings import simulated_rigs
from tests.support.rigs import make_controller, make_rig, make_sample

RIGS = [each.name for each in simulated_rigs()]
HEATERS = [f"heater_{zone}_power_w" for zone in (1, 2, 3)]
COARSE = {"sensor.resolution_k": 1.0}


def trial(rig, start_c=None, ambient_c=None, fault=None, **keys):
    """`fault` is its kind and start. It lasts to the end."""
    settings = {"plant.initial_temp_c": start_c, "plant.ambient_temp_c": ambient_c}
    settings = {key: value for key, value in settings.items() if value is not None}
    if fault:
        settings["faults"] = [{"kind": fault[0], "start_s": fault[1], "duration_s": 1e6}]
    return Scenario(rig).set(settings | {k.replace("__", "."): v for k, v in keys.items()}).run()


def believing(rig, scale):
    """The ECU's figure for the heat capacity, off by that factor."""
    capacity_j_per_k = make_rig(rig).safety.pack.heat_capacity_j_per_k
    return {"safety.pack.heat_capacity_j_per_k": scale * capacity_j_per_k}


@pytest.mark.parametrize("kind", ["ecu-silent", "temp-invalid"])
@pytest.mark.parametrize(("start_c", "ambient_c"), [(0, 0), (35, -30), (45, 45)])
@pytest.mark.parametrize("rig", RIGS)
def test_a_loop_that_stays_broken_keeps_the_pack_between_its_limits(rig, start_c, ambient_c, kind):
    result = trial(rig, start_c, ambient_c, (kind, 10), run__duration_s=1800, run__cycle="udds")
    assert min(start_c - 2, 12) < result.signals["pack_temp_c"].min()
    assert result.signals["hottest_temp_c"].max() < 55


@pytest.mark.parametrize(
    "outage", [{"kind": "plant-silent"}, {"kind": "drop", "probability": 0.8}], ids=str
)
@pytest.mark.parametrize("rig", ["ev-chiller", "rav4-ev"])
def test_the_ecu_does_not_chill_again_what_the_plant_has_chilled_in_an_outage(rig, outage):
    faults = [{"kind": "temp-invalid", "start_s": 10, "duration_s": 1e6}]
    faults.append({"start_s": 20, "duration_s": 2000, **outage})
    assert trial(rig, faults=faults, run__duration_s=4000).kpi["min_cell_temp_c"] > 10


@pytest.mark.parametrize(("start_c", "ambient_c"), [(40, -30), (5, 5), (30, 30)])
@pytest.mark.parametrize("rig", ["prius-air", "ev-chiller"])
def test_a_sensor_that_never_worked_leaves_the_pack_between_its_limits(rig, start_c, ambient_c):
    temp_c = trial(rig, start_c, ambient_c, ("temp-invalid", 0)).signals["pack_temp_c"]
    assert 4 < temp_c.min() <= temp_c.max() < 45


@pytest.mark.parametrize("kind", ["ecu-silent", "temp-invalid"])
def test_the_chiller_stays_on_for_a_pack_that_was_last_seen_hot(kind):
    signals = trial("etron", 58, fault=(kind, 20), run__duration_s=600).signals
    assert set(signals["chiller_power_w"]) == {2000}
    assert not np.any([signals[name] for name in HEATERS])


@pytest.mark.parametrize("controller", ["two-layer", "economic-mpc", "thermostat", "pid"])
def test_no_controller_chills_a_pack_at_minus_twenty(controller):
    result = trial("ev-chiller", -20, 35, controller__name=controller, run__duration_s=300)
    assert (result.signals["chiller_power_w"].max(), result.counts) == (0, {})


def test_the_guard_keeps_a_fan_from_freezing_the_pack():
    result = trial("prius-air", 10, -30, controller__name="always-on")
    assert -0.2 < result.signals["pack_temp_c"].min() < 0.1
    assert set(result.signals["ecu_state"]) == {"normal", "degraded"}
    assert result.counts.keys() == {"under_temperature"}


def test_the_guard_lets_a_warm_medium_heat_a_frozen_pack():
    result = trial("prius-air-liquid", -20, run__duration_s=600)
    assert (result.kpi["final_temp_c"] > 10, result.counts) == (True, {})


def test_a_fan_does_not_blow_hotter_air_on_a_hot_pack():
    signals = trial("prius-air", 56, 70, run__duration_s=30).signals
    assert (set(signals["ecu_state"]), set(signals["fan_velocity_mps"])) == ({"failsafe"}, {0})


def test_a_heater_is_off_by_default_and_never_on_for_a_hot_pack():
    assert [make_rig("etron").actuators[name].safe for name in HEATERS] == [0, 0, 0]
    eager = {f"actuators.{name}.{key}": 2000 for name in HEATERS for key in ("safe", "over_temp")}
    for start_c, fault, expected_w in [(20, 5, 2000), (20, 0, 0), (42, 5, 0), (58, 100, 0)]:
        signals = trial("etron", start_c, 20, ("temp-invalid", fault), run__duration_s=20, **eager)
        assert [signals.signals[name][-1] for name in HEATERS] == [expected_w] * 3


@pytest.mark.parametrize(("start_c", "ambient_c"), [(45, 45), (5, -10)])
def test_the_pid_splits_its_range_between_heaters_and_chiller(start_c, ambient_c):
    signals = trial("etron", start_c, ambient_c, controller__name="pid").signals
    is_heating = np.any([signals[name] > 0 for name in HEATERS], axis=0)
    assert not (is_heating & (signals["chiller_power_w"] > 0)).any()
    assert not is_heating[signals["pack_temp_c"] > 32].any()
    assert abs(signals["pack_temp_c"][4500] - 27) < 2


@pytest.mark.parametrize("name", ["pid", "thermostat", "always-on"])
def test_no_baseline_heats_a_hot_pack(name):
    controller = make_controller(make_rig("etron", {"controller.name": name}))
    command = controller.step(make_sample(pack_temp_c=45.0))
    assert command == dict.fromkeys(HEATERS, 0) | {"chiller_power_w": 2000}


@pytest.mark.parametrize(("resolution_k", "scale"), [(0.5, 1), (1, 0.7), (1, 1.3), (5, 1)])
@pytest.mark.parametrize("rig", RIGS)
def test_a_stuck_sensor_is_noticed_before_the_pack_has_moved_ten_kelvin(rig, resolution_k, scale):
    keys = {"sensor.resolution_k": resolution_k, "sensor.noise_k": 0, **believing(rig, scale)}
    keys |= {"controller.name": "always-on", "controller.fraction": 0, "run.cycle": "us06"}
    keys |= {"run.duration_s": 3000}
    if rig == "etron":
        keys["plant.schedule.charging"] = [[0, 1800]]
    signals = trial(rig, 25, fault=("temp-stuck", 5), **keys).signals
    moved_k = signals["pack_temp_c"][signals["ecu_state"] == "failsafe"][0] - 25
    assert 3 < moved_k < 10


def test_a_stuck_sensor_is_noticed_while_the_pack_is_being_chilled():
    signals = trial("rav4-ev", 45, fault=("temp-stuck", 5), **COARSE).signals
    assert 35 < signals["pack_temp_c"][signals["ecu_state"] == "failsafe"][0] < 42


def test_the_heat_balance_knows_that_the_chiller_cuts_the_heaters():
    full = {"controller.name": f"{Path(__file__).parents[1]}/cases/verdicts/ctl.py:Full", **COARSE}
    assert "stuck_temperature" not in trial("etron", 25, **full).counts
    signals = trial("etron", 45, fault=("temp-stuck", 10), run__duration_s=1500, **full).signals
    assert 35 < signals["pack_temp_c"][signals["ecu_state"] == "failsafe"][0] < 42


def scenarios():
    for rig in simulated_rigs():
        for name in rig.controllers.keys() - {"nmpc-ip"}:
            yield rig.name, {"controller.name": name}
        for cycle in ("us06*4", "mountain"):
            yield rig.name, {"run.cycle": cycle}
        for start_c, ambient_c in ((0, -30), (45, 45)):
            yield rig.name, {"plant.initial_temp_c": start_c, "plant.ambient_temp_c": ambient_c}


@pytest.mark.slow
@pytest.mark.parametrize(("rig", "keys"), sorted(scenarios(), key=str), ids=str)
def test_a_healthy_coarse_sensor_raises_no_alarm(rig, keys):
    for noise_k in (0, 0.05):
        counts = trial(rig, **keys, **COARSE, sensor__noise_k=noise_k).counts
        assert not counts.keys() & {"stuck_temperature", "implausible_temperature"}


def test_a_drifting_sensor_reads_further_off_with_time():
    signals = trial("rav4-ev", fault=("temp-drift", 100), run__duration_s=600).signals
    error_k = signals["measured_temp_c"] - signals["pack_temp_c"]
    assert error_k == pytest.approx(-0.01 * np.maximum(signals["time_s"] - 100, 0), abs=0.3)
