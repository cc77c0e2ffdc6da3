"""Amini's layers against IPOPT and closed forms, and what the controllers make of their samples."""

import math

import numpy as np
import pytest
from btms_hil_studies.amini.starts import hard_starts

from ecu.problems.chiller_casadi import Ipopt
from ecu.problems.chiller_mpc import Start
from hil import InputError
from tests.support.rigs import make_controller, make_rig, make_sample

RIG, CHILLER = "ev-chiller", "chiller_power_w"
BOTH = ["economic-mpc", "two-layer"]
J_PER_K, OHM, VOLTS = 86_400, 0.2, 380.0


def controller(name="economic-mpc", others=None, **keys):
    settings = {f"controller.{key}": value for key, value in {"name": name, **keys}.items()}
    return make_controller(make_rig(RIG, settings | (others or {})))


def sample(**values):
    usual = {
        "pack_voltage_v": VOLTS,
        "preview_w": np.zeros(180),
        "traffic_preview_w": np.zeros(180),
    }
    return make_sample(**usual | values)


def heat_w(power_w):
    """From the smaller root of R·I² - V·I + P."""
    return OHM * min(np.roots([OHM, -VOLTS, power_w])) ** 2


def check_against_ipopt(made, kind, starts):
    layer = made.layer
    steps, step_s = len(layer.shares), int(layer.problem["step_s"])
    ipopt = Ipopt(made.settings, made.actuators[CHILLER], kind, steps, step_s)
    for start in starts:
        layer.plan(*start)
        least, ours = ipopt.cost(start), ipopt.cost(start, layer.shares)
        assert ours == pytest.approx(layer.problem["cost"], rel=1e-6, abs=0.01)
        assert ours <= 1.001 * least + 0.001


@pytest.fixture(scope="module")
def starts():
    return hard_starts(1500)


@pytest.mark.parametrize("count", [3, pytest.param(40, marks=pytest.mark.slow)])
def test_180_steps_cost_within_a_thousandth_of_ipopt(starts, count):
    check_against_ipopt(controller(), "single", starts[:count])


def test_hard_starts_converge_before_the_cap_and_stay_within_the_chillers_range(starts):
    layer, iterations = controller().layer, []
    for start in starts:
        layer.plan(*start)
        iterations.append(layer.problem["iterations"])
        assert 0 <= layer.shares.min() <= layer.shares.max() <= 1
        assert layer.problem["gap"] <= 1e-4 * (layer.problem["cost"] + 1.5)
    assert min(iterations) == 0
    assert 15 < max(iterations) < 30


@pytest.mark.parametrize("weight", [1e3, 1e5, 1e7])
def test_the_scheduler_agrees_with_ipopt_which_has_iochs_epsilon_as_an_unknown(starts, weight):
    made = controller("two-layer", ioch_weight_w_per_k2=weight)
    assert 3 < sum(each.excess_k > 0 for each in starts[:12]) < 12
    check_against_ipopt(made, "scheduler", starts[:12])


def test_long_steps_a_least_power_and_model_errors_agree_with_ipopt(starts):
    limits = {f"actuators.{CHILLER}.min": 200}
    made = controller(others=limits, step_s=12, heat_transfer_scale=0.6, resistance_scale=1.7)
    check_against_ipopt(made, "single", starts[:12])


def test_the_pilot_agrees_with_ipopt(starts):
    made, draw = controller("two-layer"), np.random.default_rng(1)
    pilot, ipopt = made.pilot, Ipopt(made.settings, made.actuators[CHILLER], "pilot", 15, 1)
    for start in starts[:20]:
        pilot.temps["target"] = start.temp_c + draw.normal(-0.03, 0.05, 3).cumsum().repeat(5)
        pilot.socs["target"] = start.soc + draw.normal(0, 0.002, 3).repeat(5)
        targets = np.concatenate([pilot.temps["target"], pilot.socs["target"]])
        pilot.plan(*start)
        assert ipopt.cost(start, pilot.shares, targets) <= 1.001 * ipopt.cost(start, None, targets)


def test_at_the_limit_it_removes_just_the_heat_that_is_made():
    layer = controller(tolerance=1e-6).layer
    layer.plan(*Start(np.full(180, 3e4), 40, 0.6, VOLTS))
    power_w = 1500 * layer.shares.mean()
    assert 2 * power_w == pytest.approx(heat_w(3e4 + power_w), rel=1e-4)


def test_it_cools_ahead_of_a_peak_that_the_chiller_cannot_match_if_it_sees_it():
    load_w = np.zeros(180)
    load_w[100:120] = 70_000
    far, near = controller().layer, controller(horizon_s=10).layer
    for layer in (far, near):
        layer.plan(*Start(load_w, 40, 0.6, VOLTS))
    surplus_k = 20 * (heat_w(70_000) - 3000) / J_PER_K
    assert far.temps["value"][99] < 40 - surplus_k < 39
    assert far.temps["value"].max() == pytest.approx(40, abs=0.001)
    assert not near.shares.any()


def test_a_start_above_the_limit_cools_flat_out_until_it_is_reached():
    layer = controller().layer
    layer.plan(*Start(np.zeros(180), 43, 0.6, VOLTS))
    seconds = 3 * J_PER_K / (3000 - heat_w(1500))
    assert layer.shares[: int(seconds)] == pytest.approx(1, abs=0.02)
    assert layer.shares.sum() == pytest.approx(seconds, abs=0.5)


def test_each_limit_of_the_charge_changes_the_plan():
    def plan(load_w, temp_c, soc, **keys):
        layer = controller(**keys).layer
        layer.plan(*Start(np.full(180, load_w), temp_c, soc, VOLTS))
        return layer

    # Downhill on a full pack, the chiller takes what would overcharge it.
    assert not plan(-1000.0, 30, 0.8).shares.any()
    full = plan(-1000.0, 30, 0.9, soc_limit_w=1e8)
    assert 1500 * full.shares.mean() == pytest.approx(1000, rel=0.001)
    assert full.socs["value"].max() < 0.9 + 1e-6
    # On an empty one the temperature comes first, unless the weights say otherwise.
    assert plan(2e4, 40, 0.29).temps["value"].max() < 40.001
    assert plan(2e4, 40, 0.29, soc_limit_w=1e10).temps["value"].max() > 41
    assert plan(2e4, 40, 0.6, soc_limit_w=1e10).temps["value"].max() < 40.001


@pytest.mark.parametrize(("ioch", "end_c"), [(False, 40.0), (True, 39.5)])
def test_ioch_lowers_the_schedulers_limit_by_the_excess(ioch, end_c):
    made = controller("two-layer", ioch=ioch)
    made.step(sample(pack_temp_c=40.5))
    assert made.planned_temp_c == pytest.approx(end_c, abs=0.01)


def test_the_pilot_follows_a_staircase_that_is_renewed_every_five_seconds():
    made, targets = controller("two-layer", filter_s=0), []
    for time_s in (0, 1, 2, 3, 4, 5, 8):
        made.step(sample(time_s=float(time_s), pack_temp_c=45 + time_s / 10))
        targets.append(made.pilot.temps["target"].copy())
    fall_k = 5 * (3000 - OHM * (1500 / VOLTS) ** 2) / J_PER_K
    stairs_k = fall_k * np.arange(1, 5).repeat(5)
    for time_s in range(5):
        assert targets[time_s] == pytest.approx(45 - stairs_k[time_s:][:15], abs=0.003)
    assert targets[5] == pytest.approx(45.5 - stairs_k[:15], abs=0.003)
    assert targets[6] == pytest.approx(45.8 - stairs_k[:15], abs=0.003)  # Steps were skipped.


@pytest.mark.parametrize(
    ("name", "preview", "lengths_s"),
    [
        ("economic-mpc", "exact", (180, 0)),
        ("economic-mpc", "traffic", (0, 180)),
        ("two-layer", "exact", (180, 0)),
        ("two-layer", "traffic", (15, 180)),
    ],
)
def test_the_long_plan_asks_for_the_chosen_preview_and_reads_it(name, preview, lengths_s):
    made = controller(name, preview=preview)
    assert (made.preview_s, made.traffic_preview_s) == lengths_s
    loads_w = {"exact": 10_000.0, "traffic": 20_000.0}
    exact_w, traffic_w = (np.full(180, each) for each in loads_w.values())
    made.step(sample(preview_w=exact_w, traffic_preview_w=traffic_w))
    rise_k = 180 * heat_w(loads_w[preview]) / J_PER_K
    assert made.planned_temp_c - 30 == pytest.approx(rise_k, rel=0.06)  # Equation 12 is rough.


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("missing", ["pack_current_a", "pack_voltage_v", "soc"])
def test_it_goes_on_without_any_one_measurement(name, missing):
    made = controller(name)
    for time_s in (0.0, 1.0):
        command = made.step(sample(time_s=time_s, pack_temp_c=44.0, **{missing: math.nan}))
        assert command[CHILLER] == pytest.approx(1500, abs=10)


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("volts", [0.0, 0.01, 30.0, 1000.0])
def test_any_values_that_the_bus_can_carry_give_a_command_in_range(name, volts):
    made = controller(name)
    for load_w in (np.full(180, -150_000.0), np.full(180, 259_500.0)):
        for temp_c, soc in ((-40.0, 1.0), (120.0, 0.0), (40.0, 0.9)):
            given = {"preview_w": load_w, "traffic_preview_w": load_w, "pack_voltage_v": volts}
            assert 0 <= made.step(sample(pack_temp_c=temp_c, soc=soc, **given))[CHILLER] <= 1500


def test_a_new_instance_takes_over_the_estimate():
    old, new = controller(), controller()
    for time_s in range(30):
        old.step(sample(time_s=float(time_s), pack_temp_c=40.2, pack_current_a=50.0))
    new.take_over(old)
    following = sample(time_s=30.0, pack_temp_c=39.0)
    assert new.step(following) == old.step(following)
    assert new.estimated_temp_c == old.estimated_temp_c > 39.5


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("economic-mpc", {"max_temp_c": 15}, "min_temp_c must be below max_temp_c"),
        ("economic-mpc", {"min_soc": 0.95}, "min_soc must be below max_soc"),
        ("economic-mpc", {"preview": "trafic"}, "preview"),
        ("economic-mpc", {"horizon_s": 10, "step_s": 20}, "step_s must not be longer"),
        ("two-layer", {"horizon_s": 10}, "pilot_horizon_s must lie between"),
        ("two-layer", {"pilot_step_s": 10}, "pilot_step_s must not be longer"),
    ],
)
def test_settings_that_cannot_work_are_refused(name, keys, words):
    with pytest.raises(InputError, match=words):
        controller(name, **keys)


def test_a_rig_without_a_chiller_is_refused():
    keys = {f"controller.{key}": value for key, value in make_rig(RIG).controller_table.items()}
    with pytest.raises(InputError, match="describes chiller_power_w, but"):
        make_controller(make_rig("prius-air", {"controller.name": "two-layer", **keys}))
