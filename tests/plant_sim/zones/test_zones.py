"""The plant `zones`, against sums and equations that are written out again here."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hil import InputError
from hil.rig.cycles.catalog import load_cycle
from hil.rig.cycles.cycle import Cycle
from hil.rig.faults import Fault
from plant_sim.zones.plant import ACTUATORS
from tests.support.rigs import make_plant, make_rig, readings, trace

ZONES = ["zone_1_temp_c", "zone_2_temp_c", "zone_3_temp_c"]
NEVER = {key: [] for key in ("sport", "parked", "preconditioning", "charge_announced", "charging")}
ALWAYS = [[0, 1e6]]


def etron(schedule=None, **plant):
    settings = {f"plant.{key.replace('__', '.')}": value for key, value in plant.items()}
    return make_rig("etron", settings | {"plant.schedule": NEVER | (schedule or {})})


def powers(*values_w):
    return dict(zip(ACTUATORS, values_w, strict=True))


def held(rig, command, seconds, *faults):
    plant = make_plant(rig)
    plant.set_faults([Fault(start_s=0, duration_s=1, **fault) for fault in faults])
    plant.apply_command(command)
    plant.advance(0)
    return trace(plant, seconds, 100)


def test_the_pack_holds_95_kwh():
    plant = etron().plant
    cell_wh = plant["cell"]["capacity_ah"] * np.trapezoid(plant["cell"]["ocv_v"], dx=0.1)
    pack_wh = cell_wh * plant["pack"]["series"] * plant["pack"]["parallel"]
    assert pack_wh == pytest.approx(95_000, rel=0.02)


def test_the_energy_balance_closes_over_heating_driving_charging_and_cooling():
    rig = etron(
        {"parked": [[0, 200]], "charging": [[500, 900]]}, initial_temp_c=15, ambient_temp_c=-5
    )
    commands = {
        0: powers(2000, 500, 1200, 0),
        8000: powers(0, 0, 0, 1500),
        16_000: powers(0, 0, 0, 0),
    }
    s = trace(make_plant(rig), 26_000, 5, commands.get)
    cell, coolant = rig.plant["cell"], rig.plant["coolant"]

    def joules(power_w):
        return np.trapezoid(power_w, dx=0.05)

    # What the cells release is their enthalpy, (Voc - T·dVoc/dT)·I, less what the terminals give.
    ocv_v, slope = (
        np.interp(s["soc"], cell["soc"], cell[k]) for k in ("ocv_v", "entropic_v_per_k")
    )
    released_j = joules(
        (108 * (ocv_v - 298.15 * slope) - s["pack_voltage_v"]) * s["pack_current_a"]
    )
    heaters_j, compressor_j, pump_j = 3700 * 400, 1500 * 400, 60 * (400 + 300)
    zones_c = np.array([s[name] for name in ZONES])
    lost_j = joules(
        25 * np.array([1.4, 0.6, 1.0]) / 3 @ (zones_c + 5) + 3 * (s["coolant_temp_c"] + 5)
    )
    stored_j = 432 * cell["heat_capacity_j_per_k"] * (s["pack_temp_c"][-1] - 15)
    stored_j += coolant["heat_capacity_j_per_k"] * (s["coolant_temp_c"][-1] - 15)
    gained_j = released_j + heaters_j + pump_j - 2.5 * compressor_j - lost_j
    assert gained_j == pytest.approx(stored_j, rel=1e-3)
    assert s["thermal_energy_wh"][-1] * 3600 == pytest.approx(
        heaters_j + compressor_j + pump_j, rel=1e-4
    )
    terminals_j = joules(s["pack_voltage_v"] * s["pack_current_a"])
    assert s["battery_energy_wh"][-1] * 3600 == pytest.approx(terminals_j, rel=1e-3)
    assert joules(s["pack_current_a"]) / 3600 / 240 == pytest.approx(0.3 - s["soc"][-1], rel=1e-3)


@pytest.mark.parametrize("command_w", [(2000, 0, 700, 0), (0, 0, 0, 2000)])
def test_the_temperatures_are_those_of_another_solver(command_w):
    lossless = {"cell__resistance_ohm": 1e-9, "cell__entropic_v_per_k": [0.0] * 11}
    rig = etron({"parked": ALWAYS}, initial_temp_c=14, ambient_temp_c=30, **lossless)
    is_pumping = command_w[3] > 0

    def rates(_, y):
        zones_c, coolant_c, heaters_w, chilled_w = y[:3], y[3], y[4:7], y[7]
        streams_c = [coolant_c]
        for zone_c in zones_c:
            streams_c.append(zone_c + (streams_c[-1] - zone_c) * math.exp(-200 / 850))
        given_w = is_pumping * 850 * np.diff(streams_c)
        conducted_w = np.diff(10 * np.diff(zones_c), prepend=0, append=0)
        lost_w = 25 / 3 * np.array([1.4, 0.6, 1.0]) * (zones_c - 30)
        coolant_w = given_w.sum() + 60 * is_pumping - chilled_w - 3 * (coolant_c - 30)
        return [
            *(heaters_w + conducted_w - given_w - lost_w) / (144 * 1050),
            coolant_w / 50_000,
            *(command_w[:3] - heaters_w) / 30,
            (min(2.5 * command_w[3], 1000 * coolant_c) - chilled_w) / 20,
        ]

    exact = solve_ivp(rates, (0, 900), [14] * 4 + [0] * 4, t_eval=range(901), rtol=1e-8, atol=1e-8)
    s = held(rig, powers(*command_w), 900)
    assert np.abs([s[name] for name in (*ZONES, "coolant_temp_c")] - exact.y[:4]).max() < 0.002
    assert s["compressor_power_w"][-1] <= 0.8 * command_w[3]  # The evaporator's limit had a part.


def test_it_is_the_same_however_its_steps_are_grouped():
    rig = etron({"parked": [[1, 2.5]], "charging": [[14, 16]], "sport": [[0.3, 19]]})
    ends = []
    for groups in ([2000], [1] * 2000, [100, 0, 150, 1149, 1, 600]):
        plant = make_plant(rig)
        plant.apply_command(powers(0, 0, 0, 900))
        for steps in groups:
            plant.advance(steps)
        ends.append((plant.signals(), readings(plant)))
    assert ends[0] == ends[1] == ends[2]


def test_the_cycle_waits_while_the_car_stands_and_the_signals_follow_the_schedule():
    schedule = {"parked": [[30, 50], [0, 10]], "charging": [[45, 60]], "sport": [[5, 70], [60, 80]]}
    schedule |= {"preconditioning": [[3, 4]], "charge_announced": [[20, 45]]}
    s = held(etron(schedule), powers(0, 0, 0, 0), 100)
    moving = [*range(10, 30), *range(60, 101)]
    assert s["speed_mps"][moving] == pytest.approx(load_cycle("wltc").start_speed_mps[:61])
    assert not np.delete(s["speed_mps"], moving).any()
    assert not s["pack_current_a"][[*range(10), *range(30, 45)]].any()
    for name, seconds in {
        "is_parked": [*range(10), *range(30, 50)],
        "is_sport": range(5, 80),
        "is_preconditioning": [3],
        "is_charge_announced": range(20, 45),
        "charger_power_w": range(45, 60),
    }.items():
        assert np.flatnonzero(s[name]).tolist() == list(seconds)


@pytest.mark.parametrize(
    ("soc", "temp_c", "pack_w"),
    [
        (0.3, 30, 150_000 - 1560),
        (0.895, 30, 97_500),
        (0.3, 5, 75_000),
        (0.3, 53, 30_000),
        (1, 30, 0),
    ],
)
def test_the_charger_feeds_the_car_and_gives_the_pack_what_it_accepts(soc, temp_c, pack_w):
    rig = etron({"charging": ALWAYS}, initial_soc=soc, initial_temp_c=temp_c)
    s = held(rig, powers(0, 0, 0, 1000), 0)
    assert -s["pack_voltage_v"] * s["pack_current_a"] == pytest.approx(pack_w, abs=1e-3)
    assert s["charger_power_w"] == pytest.approx(pack_w + 500 + 1000 + 60)


def test_the_forecast_is_the_load_that_comes():
    plant = make_plant(etron({"parked": [[20, 40]], "charging": [[70, 90]]}))
    load_w, traffic_w = np.zeros((2, 120))
    plant.forecast(0, load_w)
    plant.forecast_traffic(0, traffic_w)
    drawn_w = 3600 * np.diff(trace(plant, 120, 100)["battery_energy_wh"])
    assert load_w == pytest.approx(drawn_w, rel=0.005, abs=20)
    assert (traffic_w[20:40] == 0).all()
    assert np.ptp(traffic_w[90:]) < np.ptp(load_w[90:]) / 2


@pytest.mark.slow  # A cell with a branch has a kernel of its own.
def test_a_current_profile_charges_an_rc_branch_and_waits_while_the_car_is_parked():
    cycle = Cycle.from_profile(np.array([0.0, 60.0]), current_a=np.array([100.0, 100.0]))
    flat = {"time_constant_s": 10, "resistance_ohm": 0.001, "resistance_scale": [[1.0] * 11] * 5}
    plants = [make_plant(etron({"parked": [[0, 5]]}, cell__rc=rc), cycle) for rc in ([], [flat])]
    load_w = np.zeros(6)
    plants[0].forecast(0, load_w)
    plain, slow = (trace(plant, 25, 100) for plant in plants)
    assert slow["pack_current_a"] == pytest.approx([0] * 5 + [100] * 21)
    assert load_w == pytest.approx((plain["pack_current_a"] * plain["pack_voltage_v"])[:6], 2e-3)
    expected_v = 100 * 0.001 * 108 / 4 * -np.expm1(-np.arange(-5, 21).clip(0) / 10)
    assert plain["pack_voltage_v"] - slow["pack_voltage_v"] == pytest.approx(expected_v, abs=0.01)


def test_a_commanded_chiller_cuts_the_heaters():
    s = held(etron(), powers(2000, 2000, 2000, 20), 5)
    assert not s["heaters_power_w"].any()
    assert not s["heating_w"].any()
    assert (s["compressor_power_w"] == 20).all()


def test_an_empty_pack_heats_nothing():
    rig = etron({"parked": ALWAYS}, initial_soc=0, initial_temp_c=-20, ambient_temp_c=-20)
    s = held(rig, powers(2000, 2000, 2000, 0), 36)
    assert (s["pack_temp_c"][-1], s["thermal_energy_wh"][-1]) == (-20, 0)
    assert s["curtailed_energy_wh"][-1] == pytest.approx(60)


def test_a_failed_pump_cools_only_the_coolant_and_a_surge_adds_its_heat():
    rig = etron({"parked": ALWAYS}, initial_temp_c=35, pack__natural_conductance_w_per_k=0)
    faults = {"kind": "pump-failure"}, {"kind": "heat-surge", "heat_w": 4536.0}
    s = held(rig, powers(0, 0, 0, 2000), 600, *faults)
    assert s["pack_temp_c"][-1] == pytest.approx(35 + 6, abs=0.02)
    assert s["coolant_temp_c"][-1] == pytest.approx(0, abs=0.2)
    with pytest.raises(InputError, match="needs a rig with a fan"):
        make_plant(rig).check_fault(Fault(kind="fan-stuck", start_s=0, duration_s=1))


def test_each_sensor_has_noise_of_its_own():
    plant = make_plant(etron())
    rows = [readings(plant) for _ in range(500)]
    columns = [[each[name] for each in rows] for name in ("pack_temp_c", *ZONES)]
    assert np.abs(np.corrcoef(columns) - np.eye(4)).max() < 0.15


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"schedule": {"parked": [0, 600]}}, r"plant.schedule.parked.*as in \[\[0, 600\]"),
        ({"schedule": {"sport": True}}, r"plant.schedule.sport.*\[\] for never"),
        ({"schedule": {"charging": [[600, 300]]}}, "a time, not a duration"),
        ({"schedule": {"parkd": []}}, "Did you mean 'plant.schedule.parked'"),
        ({"pack__nodes": 4}, "one for each heater"),
        ({"charger__soc_share": [1.0]}, "soc_share needs an entry for each"),
        ({"coolant__heat_capacity_j_per_k": 50}, "plant.coolant.heat_capacity_j_per_k"),
        ({"cell__heat_capacity_j_per_k": 0.05}, "plant.cell.heat_capacity_j_per_k"),
    ],
)
def test_an_impossible_plant_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        make_plant(etron(**keys))
