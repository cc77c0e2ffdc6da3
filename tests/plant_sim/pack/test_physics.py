"""The plant against closed forms, conservation laws and published figures."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

from hil import InputError
from hil.rig.cycles.cycle import Cycle
from plant_sim.physical.model import MeasuredModel
from tests.support.rigs import MASOUDI, ZHU, make_plant, make_rig, readings, trace

PACK_J_PER_K = 56 * 785.7
FULL = {ZHU: {"air_flow_kgps": 0.06, "liquid_flow_kgps": 0.25}, MASOUDI: {"fan_velocity_mps": 24}}
NO_LOAD = {"plant.vehicle.auxiliary_power_w": 0, "plant.pack.exhaust_heat_w": 0}
NO_ENGINE = {"plant.hybrid.max_battery_power_w": 1e9, "plant.hybrid.sustain_soc": 0}


def steady(speed_mps, grade=0.0):
    return Cycle.from_samples(np.array([0.0, 100.0]), np.full(2, speed_mps), np.full(2, grade))


def varied(name, samples_per_change):
    def command(index):
        share = (0.0, 1.0, 0.3, 0.7, 0.05)[index // samples_per_change % 5]
        return {actuator: share * top for actuator, top in FULL[name].items()}

    return command


@pytest.mark.parametrize(("name", "start_c"), [(ZHU, 50), (ZHU, 0), (MASOUDI, 33)])
def test_the_energy_balance_closes(name, start_c):
    """The cells' enthalpy, less what leaves as electricity and heat, is what warms the pack."""
    rig = make_rig(name, {"plant.initial_temp_c": start_c, "timing.plant_step_s": 0.002})
    signals = trace(make_plant(rig), 60_000, 5, varied(name, 5000))
    cell, temp_c = rig.plant["cell"], signals["pack_temp_c"]

    soc = np.linspace(signals["soc"][-1], signals["soc"][0], 10_001)
    entropic_v_per_k = np.interp(soc, cell["soc"], cell["entropic_v_per_k"])
    thermoneutral_v = np.interp(soc, cell["soc"], cell["ocv_v"]) - 298.15 * entropic_v_per_k
    enthalpy_j = 56 * 21.5 * 3600 * np.trapezoid(thermoneutral_v, soc)
    made_j = enthalpy_j - signals["battery_energy_wh"][-1] * 3600
    exhaust_j = rig.plant["pack"]["exhaust_heat_w"] * 600
    removed_j = np.trapezoid(signals["cooling_w"] + 2.0 * (temp_c - 25), dx=0.01)
    stored_j = PACK_J_PER_K * (temp_c[-1] - temp_c[0])

    assert made_j > 50_000
    assert abs(made_j + exhaust_j - removed_j - stored_j) < 0.001 * made_j


@pytest.mark.parametrize("name", [ZHU, MASOUDI])
def test_halving_the_step_moves_the_temperature_by_under_a_hundredth_of_a_kelvin(name):
    def temp_c(step_s):
        rig = make_rig(name, {"run.cycle": "us06*4", "timing.plant_step_s": step_s})
        return trace(make_plant(rig), 2400, round(1 / step_s), varied(name, 70))["pack_temp_c"]

    assert 0 < np.abs(temp_c(0.01) - temp_c(0.005)).max() < 0.01


def test_the_grouping_of_steps_changes_no_bit():
    at_once, in_parts = make_plant(make_rig()), make_plant(make_rig())
    for plant in (at_once, in_parts):
        plant.apply_command(FULL[ZHU])
    at_once.advance(10_000)
    for steps in (1, 999, 0, 3000, 7, 5993):
        in_parts.advance(steps)
    assert readings(at_once) == readings(in_parts)


@pytest.mark.parametrize(("cycle", "fastsim_wh_per_km"), [("udds", 91.0), ("hwfet", 97.9)])
def test_road_load_is_within_a_tenth_of_fastsims_for_a_model_3(cycle, fastsim_wh_per_km):
    model_3 = {"mass_kg": 1752, "drag_coefficient": 0.23, "frontal_area_m2": 2.22}
    model_3 |= {"rolling_coefficient": 0.007, "auxiliary_power_w": 250, "max_regen_power_w": 1e6}
    settings = {f"plant.vehicle.{key}": value for key, value in model_3.items()}
    rig = make_rig(ZHU, settings | NO_ENGINE | {"plant.pack.parallel": 10, "run.cycle": cycle})
    signals = trace(make_plant(rig), {"udds": 1369, "hwfet": 765}[cycle], 100)
    wh_per_km = signals["battery_energy_wh"][-1] / (np.trapezoid(signals["speed_mps"]) / 1000)
    assert wh_per_km == pytest.approx(fastsim_wh_per_km, rel=0.1)


@pytest.mark.parametrize(("grade", "efficiency"), [(0.05, 1 / 0.88), (-0.08, 0.85)])
def test_a_steady_slope_takes_the_textbook_power_and_ohms_law_holds(grade, efficiency):
    rig = make_rig(ZHU, {"plant.initial_soc": 0.5, "plant.initial_temp_c": 25})
    now = {key: each[0] for key, each in trace(make_plant(rig, steady(20, grade)), 0, 0).items()}
    slope = math.atan(grade)
    force_n = 1572 * 9.81 * (0.008 * math.cos(slope) + math.sin(slope)) + 0.6 * 0.25 * 2.22 * 400
    current_a, resistance_ohm = now["pack_current_a"], 56 * 0.001786
    assert now["pack_voltage_v"] * current_a == pytest.approx(force_n * 20 * efficiency + 300)
    assert now["pack_voltage_v"] == pytest.approx(56 * 3.693 - resistance_ohm * current_a)
    reversible_w = current_a * 298.15 * 56 * 1.7e-5
    assert now["pack_heat_w"] == pytest.approx(current_a**2 * resistance_ohm - reversible_w)


def test_charging_has_a_resistance_of_its_own():
    settings = {"plant.initial_soc": 0.5, "plant.initial_temp_c": 25}
    rig = make_rig(ZHU, settings | {"plant.cell.charge_resistance_ohm": 0.003})
    signals = trace(make_plant(rig, steady(20, -0.08)), 0, 0)
    assert (56 * 3.693 - signals["pack_voltage_v"]) / signals["pack_current_a"] == pytest.approx(
        0.168
    )


def test_one_node_follows_an_adaptive_solver_of_the_papers_equations():
    rig = make_rig(ZHU, {"plant.pack.nodes": 1, "plant.initial_temp_c": 0})
    cell = rig.plant["cell"]
    scale = RegularGridInterpolator((cell["temp_c"], cell["soc"]), cell["resistance_scale"])
    load_w = (1572 * 9.81 * 0.008 + 0.6 * 0.25 * 2.22 * 900) * 30 / 0.88 + 300

    def rates(time_s, state):
        temp_c, soc = state
        air, liquid = (
            0.04 * -math.expm1(-time_s / 2) + 1e-12,
            0.1 * -math.expm1(-time_s / 3) + 1e-12,
        )
        power_w = load_w + 150 * (air / 0.06) ** 3 + 700 * (liquid / 0.25) ** 3
        slope = 56 * np.interp(soc, cell["soc"], cell["entropic_v_per_k"])
        source_v = 56 * np.interp(soc, cell["soc"], cell["ocv_v"]) + slope * (temp_c - 25)
        ohm = 56 * 0.001786 * scale((temp_c, soc))
        current_a = (source_v - math.sqrt(source_v**2 - 4 * ohm * power_w)) / (2 * ohm)
        loops = (
            (air * 1006, 45 * (air / 0.06) ** 0.6),
            (liquid * 3500, 160 * (liquid / 0.25) ** 0.8),
        )
        w_per_k = 2 + sum(stream * (1 - math.exp(-wall / stream)) for stream, wall in loops)
        heat_w = current_a**2 * ohm - current_a * (temp_c + 273.15) * slope + 50
        return (heat_w - w_per_k * (temp_c - 25)) / PACK_J_PER_K, -current_a / (21.5 * 3600)

    exact = solve_ivp(rates, (0, 400), (0, 0.9), t_eval=range(401), rtol=1e-8, atol=1e-10).y
    command = {"air_flow_kgps": 0.04, "liquid_flow_kgps": 0.1}
    signals = trace(make_plant(rig, steady(30)), 400, 100, lambda _: command)
    assert exact[0, -1] > 15
    assert signals["pack_temp_c"] == pytest.approx(exact[0], abs=0.002)
    assert signals["soc"] == pytest.approx(exact[1], abs=1e-5)


def test_nodes_in_a_row_remove_what_one_would_and_the_last_stays_warmest():
    instant = {f"plant.{loop}.time_constant_s": 0 for loop in ("air", "liquid")}
    signals = trace(make_plant(make_rig(ZHU, instant)), 3000, 1, lambda _: FULL[ZHU])
    w_per_k = 60.36 * (1 - math.exp(-45 / 60.36)) + 875 * (1 - math.exp(-160 / 875))
    assert signals["cooling_w"][1] == pytest.approx(w_per_k * 25, rel=1e-4)
    assert signals["thermal_power_w"][1] == pytest.approx(850)
    assert signals["hottest_temp_c"][-1] > signals["pack_temp_c"][-1] + 0.1


def test_the_tube_bank_has_the_thesis_time_constant_at_full_fan():
    rig = make_rig(
        MASOUDI, NO_LOAD | {"plant.initial_temp_c": 40, "plant.tube_bank.rated_power_w": 0}
    )
    excess_k = (
        trace(make_plant(rig, steady(0)), 730, 100, lambda _: FULL[MASOUDI])["pack_temp_c"] - 25
    )
    assert -730 / math.log(excess_k[-1] / excess_k[0]) == pytest.approx(730, rel=0.03)


@pytest.mark.parametrize("start_c", [25, 45])
def test_a_faster_fan_never_cools_less_and_equal_temperatures_are_no_singularity(start_c):
    settings = {"plant.initial_temp_c": start_c, "plant.tube_bank.time_constant_s": 0}
    plant = make_plant(make_rig(MASOUDI, settings | NO_LOAD | {"plant.tube_bank.rated_power_w": 0}))
    velocities_mps = np.concatenate([[0], np.geomspace(0.001, 24, 200)])
    cooling_w = trace(plant, 201, 1, lambda i: {"fan_velocity_mps": velocities_mps[i]})["cooling_w"]
    assert (np.diff(cooling_w[1:]) > 0).all() if start_c > 25 else (cooling_w == 0).all()


def test_the_prius_depletes_its_pack_under_the_cap_and_then_sustains_it():
    signals = trace(make_plant(make_rig(ZHU, {"run.cycle": "us06"})), 6000, 100)
    power_w = signals["pack_current_a"] * signals["pack_voltage_v"]
    assert (power_w.min(), power_w.max()) == pytest.approx((-25_000, 38_000))
    assert 0.22 < signals["soc"][2000:].min() < signals["soc"][2000:].max() < 0.35


@pytest.mark.parametrize(
    ("settings", "road"),
    [
        ({"plant.initial_temp_c": -30}, steady(40, 0.2)),
        ({"plant.initial_temp_c": -30, "plant.cell.min_voltage_v": 0.1}, steady(40, 0.2)),
        ({"plant.initial_soc": 0.01, "plant.hybrid.blend_soc": 1e-9}, steady(40)),
        ({"plant.initial_soc": 1}, steady(25, -0.1)),
    ],
)
def test_power_beyond_the_pack_is_curtailed_and_reported(settings, road):
    signals = trace(make_plant(make_rig(ZHU, NO_ENGINE | settings), road), 100, 100)
    assert np.isfinite(list(signals.values())).all()
    assert 0 <= signals["soc"].min() <= signals["soc"].max() <= 1
    assert signals["curtailed_energy_wh"][-1] > 0


def test_the_sensor_lags_by_its_time_constant():
    settings = {"sensor.noise_k": 0, "sensor.resolution_k": 0, "plant.pack.exhaust_heat_w": 4400}
    plant = make_plant(make_rig(ZHU, settings | {"plant.initial_temp_c": 25}), steady(0))
    plant.advance(3000)
    sensed, true_c = readings(plant), plant.signals()["pack_temp_c"]
    assert true_c - sensed["pack_temp_c"] == pytest.approx(3 * 0.1, rel=0.01)


def test_the_sensor_has_its_noise_and_resolution():
    plant = make_plant(make_rig())
    readings_c = np.array([readings(plant)["pack_temp_c"] for _ in range(20_000)])
    assert readings_c * 10 == pytest.approx(np.round(readings_c * 10))
    assert readings_c.mean() == pytest.approx(50, abs=0.002)
    assert readings_c.std() == pytest.approx(math.sqrt(0.05**2 + 0.1**2 / 12), rel=0.03)


def test_a_pack_too_quick_for_the_step_is_refused():
    with pytest.raises(InputError, match="too short for a step"):
        make_plant(make_rig(ZHU, {"plant.cell.heat_capacity_j_per_k": 0.01}))


def parked(rig_name, settings):
    """A plant that makes no heat, and loses none by itself."""
    Path("parked.csv").write_text("time_s,speed_mps\n0,0\n100,0\n")
    idle = {"cell.resistance_ohm": 1e-9, "cell.entropic_v_per_k": [0] * 11}
    idle |= {"pack.natural_conductance_w_per_k": 0, "initial_temp_c": 40, **settings}
    keys = {f"plant.{key}": value for key, value in idle.items()}
    return make_plant(make_rig(rig_name, keys | {"run.cycle": "parked.csv"}))


@pytest.mark.parametrize(("fan_mps", "is_on"), [(24, True), (13, True), (11, False)])
def test_autonomies_fan_is_on_or_off_and_cools_through_two_resistances(fan_mps, is_on):
    plant = parked(MASOUDI, {"fan_model": "on-off", "on_off.time_constant_s": 0})
    signals = trace(plant, 1, 50_000, lambda _: {"fan_velocity_mps": fan_mps})
    time_constant_s = 56 * 785.7 * (0.0132 + 1 / (2 * 0.145 * 1009))
    expected_c = 25 + 15 * np.exp(-500 / time_constant_s * is_on)
    assert signals["pack_temp_c"][-1] == pytest.approx(expected_c, abs=0.001)
    assert signals["thermal_power_w"][-1] == pytest.approx(150 * is_on)


def test_a_chiller_takes_its_cop_times_its_energy_from_the_pack():
    signals = trace(parked("rav4-ev", {}), 1, 50_000, lambda _: {"chiller_power_w": 800})
    energy_j = 3600 * signals["thermal_energy_wh"][-1]
    assert energy_j == pytest.approx(800 * (500 - 5), rel=1e-4)
    assert 40 - signals["pack_temp_c"][-1] == pytest.approx(2 * energy_j / (92 * 44 * 45), rel=1e-4)
    assert 3600 * signals["battery_energy_wh"][-1] == pytest.approx(energy_j + 400 * 500, rel=1e-4)


def test_a_chiller_approaches_its_evaporator_and_then_draws_nothing():
    keys = {"chiller.evaporator_temp_c": 39.0, "chiller.time_constant_s": 0.0}
    keys |= {"chiller.conductance_w_per_k": 400.0}
    signals = trace(parked("rav4-ev", keys), 40, 10_000, lambda _: {"chiller_power_w": 800})
    decay = np.exp(-100 * np.arange(41) * 400 / (92 * 44 * 45))
    assert signals["pack_temp_c"] == pytest.approx(39 + decay, abs=1e-3)
    assert signals["thermal_power_w"][1:] == pytest.approx(400 * decay[1:] / 2, abs=0.2)


@pytest.mark.parametrize("name", ["rav4-ev", "etron", "model3-cabin"])
def test_an_empty_pack_powers_no_cooling(name):
    rig = make_rig(name, {"plant.initial_soc": 0.0})
    full = {key: 0 if each.effect == "heats" else each.max for key, each in rig.actuators.items()}
    signals = trace(make_plant(rig), 10, 100, lambda _: full)  # The cycles start at rest.
    assert signals["curtailed_energy_wh"][-1] > 1
    assert (signals["thermal_energy_wh"][-1], signals["cooling_w"].max()) == (0, 0)


@pytest.mark.parametrize("name", [MASOUDI, "rav4-ev", "etron", "model3-cabin"])
def test_the_preview_of_a_steady_current_is_the_power_that_it_takes(name):
    rig = make_rig(name, {"plant.initial_temp_c": 25.0, "plant.initial_soc": 0.5})
    if name == "etron":
        rig = rig.model_copy(update={"plant": rig.plant | {"schedule": {}}})
    current_a = 2 * rig.plant["cell"]["capacity_ah"] * rig.plant["pack"]["parallel"]
    plant, preview_w = make_plant(rig, profile(current_a=[current_a])), np.zeros(1)
    plant.forecast(0, preview_w)
    assert preview_w[0] == pytest.approx(trace(plant, 1, 100)["battery_energy_wh"][-1] * 3600, 2e-3)


SLOW = {
    "plant.cell.rc": [
        {"time_constant_s": 0.5, "resistance_ohm": 0.001, "tafel_v": 0.05},
        {"time_constant_s": 40.0, "resistance_ohm": 0.0015},
    ],
    "plant.cell.diffusion": {"time_constant_s": 80.0, "depletion_at_1c": [0.03] * 5},
}
STRAIGHT = {
    "plant.cell.ocv_v": np.linspace(3.2, 4.2, 11).tolist(),
    "plant.cell.resistance_scale": [[1.0] * 11] * 5,
    "plant.cell.entropic_v_per_k": [0.0] * 11,
    "plant.pack.parallel": 2,
}


def profile(**load):
    """Each value holds for 100 s."""
    ((name, values),) = load.items()
    time_s = 100.0 * np.arange(len(values) + 1)
    return Cycle.from_profile(time_s, **{name: np.array([*values, 0.0])})


def step_response_v(time_s):
    """What a cell of `SLOW` and `STRAIGHT` loses after a step of 50 A, besides I·R."""
    settled_v = {0.5: 0.05 * math.asinh(50 * 0.001 / 0.05), 40: 50 * 0.0015, 80: 0.03 * 50 / 21.5}
    return sum(
        -volts * np.expm1(-np.maximum(time_s, 0) / lag_s) for lag_s, volts in settled_v.items()
    )


def test_polarisation_builds_and_fades_as_its_closed_form():
    plant = make_plant(make_rig(ZHU, SLOW | STRAIGHT), profile(current_a=[100, 0]))
    signals, time_s = trace(plant, 1999, 10), np.arange(2000) / 10
    cell_a = 50 * (time_s < 100)
    lost_v = cell_a * 0.001786 + step_response_v(time_s) - step_response_v(time_s - 100)
    ocv_v = 4.1 - 50 * np.minimum(time_s, 100) / 3600 / 21.5
    assert signals["pack_voltage_v"] == pytest.approx(56 * (ocv_v - lost_v))
    assert signals["pack_heat_w"] == pytest.approx(112 * cell_a * lost_v)


def test_the_gateway_polarises_its_cells_on_a_measured_current():
    rig = make_rig(ZHU, SLOW | STRAIGHT)
    model = MeasuredModel(make_plant(rig, steady(0)))
    model.carry(100.0, 3000)
    assert model.heat_w == pytest.approx(112 * 50 * (50 * 0.001786 + step_response_v(30)) + 50)


@pytest.mark.parametrize("cycle", [None, profile(current_a=[60, -20, 0])])
def test_the_reduced_plant_makes_the_heat_of_a_polarised_one(cycle):
    held = {"plant.cell.heat_capacity_j_per_k": 1e9, "plant.initial_temp_c": 25}
    rig = make_rig(ZHU, SLOW | NO_LOAD | held | {"run.cycle": "us06"})
    plant = make_plant(rig, cycle)
    signals = trace(plant, 15_000, 2)
    idle = {name: np.zeros(1) for name in FULL[ZHU]}
    reduction = plant.reduce(signals["soc"][25::50].copy(), np.array([10.0, 25.0]), idle)
    heat_w = signals["pack_heat_w"][:-1].reshape(-1, 500).mean(axis=1)
    reduced_w = 56e9 * reduction.heating_k_per_s[:, 1].reshape(-1, 10).mean(axis=1)
    assert reduced_w == pytest.approx(heat_w, rel=0.01, abs=2)


@pytest.mark.parametrize(
    ("load", "values"), [("power_w", [45e3, -30e3]), ("current_a", [200, -90])]
)
def test_a_profile_replaces_the_road_and_its_caps_and_the_loops_draw_on_top(load, values):
    cycle = Cycle.joined([profile(**{load: values}), steady(20)])
    plant = make_plant(make_rig(ZHU, {"plant.pack.parallel": 3}), cycle)
    preview_w = np.zeros(300)
    plant.forecast(0, preview_w)
    signals = trace(plant, 5, 5000, lambda _: FULL[ZHU])
    volts = signals["pack_voltage_v"][1::2]
    load_w = volts * signals["pack_current_a"][1::2] - 850
    road_w = (1572 * 9.81 * 0.008 + 0.6 * 0.25 * 2.22 * 400) * 20 / 0.88 + 300
    expected_w = [*(values * volts[:2] if load == "current_a" else values), road_w]
    assert load_w == pytest.approx(expected_w)
    assert preview_w[50::100] == pytest.approx(expected_w, rel=0.02)


@pytest.mark.parametrize("current_a", [1e4, -1e4])
def test_a_current_beyond_the_pack_is_curtailed_at_its_voltage_limit(current_a):
    signals = trace(make_plant(make_rig(ZHU, SLOW), profile(current_a=[current_a])), 50, 100)
    assert signals["pack_voltage_v"] == pytest.approx(56 * (2.5 if current_a > 0 else 4.35))
    assert signals["curtailed_energy_wh"][-1] > 0
