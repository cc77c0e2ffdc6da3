"""The plant with a duct and a cabin, against closed forms and balances worked out here."""

import numpy as np
import pytest

from hil import InputError
from hil.rig.cycles.catalog import load_cycle
from hil.rig.faults import Fault
from plant_sim.cabin import duct
from plant_sim.cabin.settings import DuctSettings
from tests.support.rigs import make_plant, make_rig, trace

RIG = make_rig("model3-cabin")
DUCT = DuctSettings(**RIG.plant["duct"])
IDLE = {"module_flow_kgps": 0.0, "ac_cooling_w": 0.0, "duct_mode": 0.0, "precooling": 0.0}
AMBIENT_C, DENSITY, SPECIFIC_HEAT, VISCOSITY = 26.85, 1.16, 1007, 1.85e-5
MASSLESS = {f"plant.cabin.{panel}.heat_capacity_j_per_m2_k": 0 for panel in ("roof", "windows")}


def plant_with(settings=None):
    return make_plant(make_rig("model3-cabin", settings) if settings else RIG)


def now(plant):
    return plant.signals()


def after(seconds, settings=None, **command):
    plant = plant_with(settings)
    plant.apply_command(IDLE | command)
    plant.advance(round(100 * seconds))
    return now(plant)


@pytest.mark.parametrize(("mode", "left_mm", "right_mm"), [("J", 6, 6), ("U", 8, 4), ("Z", 4, 8)])
def test_a_trickle_divides_as_in_a_ladder_of_resistors(mode, left_mm, right_mm):
    def conductance(gap_m, length_m):
        return DENSITY * 0.065 * gap_m**3 / (12 * VISCOSITY * length_m)

    # Nodes 0 to 10 are under the channels, 11 to 21 above them, 22 is the fan, 23 the outside.
    above = zip([23, *range(11, 22)], [*range(11, 22), 23], strict=True)
    outlets_m = np.linspace(left_mm, right_mm, 12) / 1000
    edges = [(k, 11 + k, conductance(0.003 if k % 10 else 0.0024, 0.151)) for k in range(11)]
    edges += [(*ends, conductance(h, 0.009)) for ends, h in zip(above, outlets_m, strict=True)]
    edges += [(k - 1 if k else 22, k, conductance(0.012, 0.009)) for k in range(11)]
    matrix = np.zeros((24, 24))
    for one, other, value in edges:
        matrix[np.ix_([one, other], [one, other])] += value * np.array([[1, -1], [-1, 1]])
    pressures = np.linalg.solve(matrix[:23, :23], np.eye(23)[22])
    expected = [value * (pressures[one] - pressures[other]) for one, other, value in edges[:11]]

    shares, pressure_pa = duct.solve(DUCT, mode, 1e-8)
    assert shares[:11] == pytest.approx(expected, rel=1e-4)
    assert pressure_pa == pytest.approx(1e-8 * pressures[22], rel=1e-4)


def test_with_wide_manifolds_fans_and_cooling_are_those_of_eleven_equal_channels():
    keys = {"inlet_m": 1.0, "outlet_m": 1.0, "end_gap_m": 0.003, "time_constant_s": 0}
    signals = after(0.02, {"plant.duct": keys}, module_flow_kgps=0.005)
    speed_mps = 0.005 / 11 / (DENSITY * 0.065 * 0.003)
    loss_pa = 12 * VISCOSITY * 0.151 * speed_mps / 0.003**2 + 1.5 * DENSITY * speed_mps**2 / 2
    assert signals["fan_power_w"] == pytest.approx(200 * 0.005 * loss_pa / DENSITY / 0.6, rel=0.005)
    stream, face = 0.005 / 11 * SPECIFIC_HEAT, 7.54 * 0.0263 / 0.006 * 0.151 * 0.065
    effect = 9 * (1 - np.exp(-2 * face / stream)) + 2 * (1 - np.exp(-face / stream))
    assert signals["cooling_w"] == pytest.approx(200 * stream * effect * 10, rel=0.005)


def test_u_cools_the_left_and_z_the_right_and_a_valve_takes_its_nearest_position():
    def left_over_right_k(mode):
        signals = after(100, module_flow_kgps=0.004, duct_mode=mode)
        return signals["cell_4_temp_c"] - signals["cell_7_temp_c"]

    j, u, z = map(left_over_right_k, (0, 1, 2))
    assert u < 0 < z
    assert u < j < z
    assert [left_over_right_k(mode) for mode in (0.4, 0.77, 1.54)] == [j, u, z]


def test_the_cabins_load_is_the_sum_of_table_2():
    signals = after(30.5, MASSLESS, ac_cooling_w=4000)
    inside_c, outside = signals["cabin_temp_c"], 4.65 + 13.96 * np.sqrt(signals["speed_mps"])
    assert signals["speed_mps"] > 5

    def equation_9(area, absorbed, resistance):
        inward = 1 / (resistance + 1 / 25)
        skin_c = (absorbed + AMBIENT_C * outside + inside_c * inward) / (outside + inward)
        return absorbed * area - outside * area * (skin_c - AMBIENT_C)

    loads_w = [
        equation_9(3.6, 0.7 * 1200, 0.1),
        equation_9(1.5, 0.2 * 1200, 0.004),
        0.7 * 1200 * 1.5 * 0.8 * (0.6 * np.sin(np.radians(30)) + 0.4 * np.sin(np.radians(70))),
        145 + 116 * 3,
        0.12 * 0.186 * SPECIFIC_HEAT * (AMBIENT_C - inside_c),
        20 * 8 * (signals["interior_temp_c"] - inside_c),
    ]
    assert signals["cabin_load_w"] == pytest.approx(sum(loads_w), rel=1e-9)


def test_every_energy_balance_closes():
    """Over the whole of US06, with all modes and pre-cooling, from samples every 50 ms."""
    generator = np.random.default_rng(1)

    def command(index):
        if index % 600 == 0:
            return dict(zip(IDLE, generator.random(4) * [0.008, 9000, 2, 1], strict=True))
        return None

    settings = {"run.cycle": "us06", "plant.vehicle.max_regen_power_w": 1e6}
    signals, step_s = trace(plant_with(settings), 12_000, 5, command), 0.05

    def joules(power_w):
        return np.trapezoid(power_w, dx=step_s)

    def change(name):
        return signals[name][-1] - signals[name][0]

    cycle = load_cycle("us06")
    start, end = cycle.start_speed_mps[:, None], cycle.end_speed_mps[:, None]
    speed = start + (end - start) * np.linspace(0.005, 0.995, 100)
    wheel_w = speed * (1875 * (9.81 * 0.01 + end - start) + 1.16 * 2.22 * 0.24 * speed**2 / 2)
    road_j = np.where(wheel_w > 0, wheel_w / 0.8936, wheel_w * 0.775).mean(axis=1).sum()
    others_j = joules(signals["auxiliary_power_w"] + signals["ac_power_w"] + signals["fan_power_w"])
    terminals_j = 3600 * change("battery_energy_wh")
    assert terminals_j == pytest.approx(road_j + others_j, rel=1e-3)

    soc = np.linspace(signals["soc"][-1], 0.95, 1000)
    ocv_v = 100 * np.polyval([-40.2, 138.6, -186.2, 123.5, -42.4, 7.5, 3.3], soc)
    chemical_j = 20 * 4.8 * 3600 * np.trapezoid(ocv_v, soc)
    heat_j = joules(signals["pack_heat_w"])
    assert chemical_j == pytest.approx(terminals_j + heat_j, rel=1e-3)

    lost_j = joules(signals["cooling_w"] + 5 * (signals["pack_temp_c"] - AMBIENT_C))
    assert heat_j - 2000 * 120 * change("pack_temp_c") == pytest.approx(lost_j, rel=1e-3)

    air_j = DENSITY * 3 * SPECIFIC_HEAT * change("cabin_temp_c")
    removed_j = joules(signals["cabin_cooling_w"])
    assert joules(signals["cabin_load_w"]) - air_j == pytest.approx(removed_j, rel=1e-3)
    given_j = joules(160 * (signals["interior_temp_c"] - signals["cabin_temp_c"]))
    assert -200 * 1500 * change("interior_temp_c") == pytest.approx(given_j, rel=1e-3)

    charging_w = np.maximum(-signals["pack_current_a"] * signals["pack_voltage_v"], 0)
    assert 3600 * change("recharge_energy_wh") == pytest.approx(joules(charging_w), rel=0.01)
    assert signals["precooling_w"].max() > 1000


def test_the_air_conditioning_ramps_and_is_held_to_its_power():
    assert after(5, ac_cooling_w=16_000)["cabin_cooling_w"] == pytest.approx(1000)
    signals = after(
        60, {"plant.ambient_temp_c": 60, "plant.cabin.passengers": 40}, ac_cooling_w=16_000
    )
    evaporator_k = signals["cabin_temp_c"] + 273.15 - 15
    cop = 0.4 * evaporator_k / (60 + 273.15 + 15 - evaporator_k)
    assert (signals["ac_power_w"], signals["cabin_cooling_w"]) == pytest.approx((4500, 4500 * cop))


def test_precooling_comes_before_the_cabin_which_never_freezes():
    stream_w_per_k = 200 * 0.002 * SPECIFIC_HEAT
    ample, short, spare = (
        after(seconds, module_flow_kgps=0.002, precooling=1, ac_cooling_w=cooling_w)
        for seconds, cooling_w in ((40, 5000), (40, 1000), (300, 16_000))
    )
    assert ample["inlet_temp_c"] == pytest.approx(19.85)
    assert ample["cabin_cooling_w"] == pytest.approx(5000 - 7 * stream_w_per_k)
    assert short["inlet_temp_c"] == pytest.approx(AMBIENT_C - 1000 / stream_w_per_k)
    assert short["cabin_cooling_w"] == pytest.approx(0, abs=1e-9)
    assert 10 < spare["cabin_temp_c"] < 11


def test_the_auxiliaries_follow_equation_12_and_the_seed_but_the_forecast_has_their_mean():
    def draws_w(seed):
        settings = {"run.seed": seed, "timing.plant_step_s": 0.5}
        return trace(plant_with(settings), 780, 10)["auxiliary_power_w"]

    first = draws_w(1)
    assert (first.mean(), first.std()) == pytest.approx((1000, 250), abs=25)
    assert (first == draws_w(1)).all()
    assert (first != draws_w(2)).all()
    load_w = np.zeros(15)
    plant_with().forecast(0, load_w)
    assert load_w == pytest.approx(1000)


def test_the_result_does_not_depend_on_how_steps_are_grouped():
    whole, parts = plant_with(), plant_with()
    for plant, groups in ((whole, [3000]), (parts, [1, 0, 7, 992, 0, 2000])):
        plant.apply_command(dict(zip(IDLE, (0.003, 5000, 1, 1), strict=True)))
        for steps in groups:
            plant.advance(steps)
    assert now(whole) == now(parts)


def test_each_fault_of_the_model_acts_until_it_ends():
    def through(*kinds):
        plant, rows = plant_with(), []
        plant.apply_command(IDLE | {"ac_cooling_w": 2000})
        plant.advance(1000)
        for faults in ([Fault(kind=kind, start_s=0, duration_s=1) for kind in kinds], []):
            plant.set_faults(faults)
            plant.apply_command(IDLE | {"ac_cooling_w": 2000, "module_flow_kgps": 0.0001})
            plant.advance(2000)
            rows.append(now(plant))
        return rows

    healthy, (broken, mended) = through(), through("fan-stuck", "pump-failure")
    assert (broken["fan_power_w"], broken["ac_power_w"]) == (0, 0)
    assert mended["cabin_cooling_w"] == 2000
    assert mended["fan_power_w"] == pytest.approx(healthy[1]["fan_power_w"])
    extra_k = through("heat-surge")[1]["pack_temp_c"] - healthy[1]["pack_temp_c"]
    assert extra_k == pytest.approx(3000 * 20 / (2000 * 120), rel=0.01)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"plant.pack.nodes": 4}, "pack.nodes must be 10"),
        ({"plant.duct.valve_travel_m": 0.006}, "less than outlet_m"),
        ({"plant.duct.gap_m": 0.05}, "does not flow forward"),
        ({"plant.cabin.volume_m3": 0.001}, "cabin's fastest time constant"),
        ({"plant.cell.heat_capacity_j_per_k": 0.01}, "pack's fastest time constant"),
        ({"plant.cabin.panes": [{"share": 0.6, "tilt_deg": 1.0}] * 2}, "more than 1"),
    ],
)
def test_an_impossible_plant_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        plant_with(settings)
