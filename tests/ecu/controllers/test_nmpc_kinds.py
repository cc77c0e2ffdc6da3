"""The NMPC of loops and of a chiller, its further keys, and nmpc-ip."""

import casadi as ca
import numpy as np
import pytest

from ecu.problems import fan_casadi
from hil import InputError
from hil.launch.trial import Scenario
from tests.support.rigs import MASOUDI, ZHU, make_controller, make_rig, make_sample

QUIET = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}, "print_time": False}


def nmpc(rig, **settings):
    keys = {f"controller.{key}": value for key, value in {"name": "nmpc", **settings}.items()}
    return make_controller(make_rig(rig, keys))


def written_out(rig, settings):
    """The problem for CasADi. Its parameters are three temperatures, Voc and each mean I²."""
    inputs = 2 if rig == ZHU else 1
    x, given = ca.SX.sym("x", 20 * inputs), ca.SX.sym("p", 24)
    temp_c, cost, k_per_w = given[0], 0, 10 / settings.heat_capacity_j_per_k
    for k in range(20):
        heat_w = settings.resistance_ohm * given[4 + k]
        if rig == ZHU:
            loops = (x[2 * k], given[1], 60.4, 45, 0.6), (x[2 * k + 1], given[2], 875, 160, 0.8)
            for share, inlet_c, stream, wall, exponent in loops:
                kept = ca.exp(-wall / stream * (share + 1e-4) ** (exponent - 1))
                temp_c += k_per_w * (heat_w - stream * share * (1 - kept) * (temp_c - inlet_c))
                heat_w = 0
            power_w = 150 * x[2 * k] ** 3 + 700 * x[2 * k + 1] ** 3
        else:
            power_w = 1000 * x[k]
            temp_c += k_per_w * (heat_w - 2 * power_w)
        outside_k = temp_c - ca.fmin(ca.fmax(temp_c, settings.min_temp_c), settings.max_temp_c)
        cost += 10 * ((temp_c - settings.target_temp_c) ** 2 + 100 * outside_k**2)
        cost += 10 * settings.soc_weight * power_w / given[3] / (3600 * settings.capacity_ah)
    return {"x": x, "p": given, "f": cost}


@pytest.mark.parametrize(("rig", "coldest_c"), [(ZHU, -10), ("rav4-ev", 23)])
def test_its_plan_costs_what_ipopts_does(rig, coldest_c):
    controller = nmpc(rig)
    problem = written_out(rig, controller.settings)
    ipopt = ca.nlpsol("ipopt", "ipopt", problem, QUIET)
    cost = ca.Function("cost", [problem["x"], problem["p"]], [problem["f"]])
    generator, interior = np.random.default_rng(0), 0
    for case in range(60):
        sample = make_sample(
            pack_temp_c=generator.uniform(coldest_c, 45)
            if case % 2
            else generator.uniform(24.8, 27),
            air_temp_c=generator.uniform(20, 30),
            coolant_temp_c=generator.uniform(15, 30),
            pack_voltage_v=210.0 if rig == ZHU else 360.0,
            preview_w=np.repeat(generator.uniform(-10_000, 30_000, 20), 10),
        )
        controller.step(sample)
        _, _, *squares_a2 = fan_casadi.parameters(controller.settings, sample)
        temps_c = sample.pack_temp_c, sample.air_temp_c, sample.coolant_temp_c
        given, plan = [*temps_c, sample.pack_voltage_v, *squares_a2], controller.intervals["input"]
        ours = float(cost(plan.copy(), given))
        assert controller.problem["cost"] == pytest.approx(ours, rel=1e-9)
        assert ours <= 1.001 * float(ipopt(x0=0.5, p=given, lbx=0, ubx=1)["f"])
        interior += ((plan > 0.01) & (plan < 0.99)).any()
    assert interior > 10


def test_the_terminal_cost_and_the_natural_loss_are_in_the_fans_problem():
    controller = nmpc(MASOUDI, terminal_s=700, a4=0.3, a5=47_000)
    sample = make_sample(pack_temp_c=30.5, preview_w=np.full(200, 3000.0))
    with_them = controller.step(sample)["fan_velocity_mps"]
    ipopt = ca.nlpsol("ipopt", "ipopt", fan_casadi.single_shooting(controller.settings), QUIET)
    best = ipopt(x0=1, p=fan_casadi.parameters(controller.settings, sample), lbx=0, ubx=24)
    assert controller.problem["cost"] == pytest.approx(float(best["f"]), rel=1e-5)
    assert with_them > 1.2 * nmpc(MASOUDI).step(sample)["fan_velocity_mps"]


@pytest.mark.parametrize("rig", [MASOUDI, ZHU])
def test_it_spends_nothing_on_the_time_after_the_trip_unless_the_trip_goes_on(rig):
    def flow_at(time_s, **settings):
        sample = make_sample(pack_temp_c=31.0, time_s=time_s, preview_w=np.full(200, 3000.0))
        return max(nmpc(rig, **settings).step(sample).values())

    unknowing = flow_at(0.0)
    assert [flow_at(time_s, trip_s=1000) for time_s in (0.0, 1000.0)] == [unknowing] * 2
    assert flow_at(999.0, trip_s=1000) < 0.3 * unknowing


@pytest.mark.parametrize("discretisation", ["single-shooting", "full"])
def test_nmpc_ip_controls_as_nmpc_does(discretisation):
    scenario = Scenario(MASOUDI).set({"run.duration_s": 100, "plant.initial_temp_c": 31})
    ours, theirs = scenario.run(), scenario.under("nmpc-ip", discretisation=discretisation).run()
    fan_mps = ours.signals["fan_velocity_mps"]
    assert theirs.signals["fan_velocity_mps"] == pytest.approx(fan_mps, abs=0.06)
    assert 0 < fan_mps.min() < fan_mps.max() < 24
    assert not theirs.counts


@pytest.mark.parametrize(
    ("rig", "settings", "words"),
    [
        (MASOUDI, {"a4": 0.3}, "a4 and a5 go together"),
        (MASOUDI, {"chiller_cop": 2}, "needs heat_capacity_j_per_k, capacity_ah"),
        (ZHU, {"chiller_cop": 2}, "describes air_flow_kgps, liquid_flow_kgps, chiller_power_w"),
        (MASOUDI, {"name": "nmpc-ip", "trip_s": 100}, "no trip_s"),
    ],
)
def test_a_model_that_does_not_suit_is_explained(rig, settings, words):
    with pytest.raises(InputError, match=words):
        nmpc(rig, **settings)


@pytest.mark.parametrize(
    ("rig", "controller", "target_c"),
    [
        (ZHU, "nmpc", 27),
        (MASOUDI, "fsmpc-eso", 30),
        ("rav4-ev", "nmpc", 25),
        ("rav4-ev", "pid", 25),
    ],
)
def test_each_controller_brings_its_other_rig_near_the_target(rig, controller, target_c):
    trial = Scenario(rig).under(controller).run()
    assert trial.kpi["final_temp_c"] == pytest.approx(target_c, abs=0.6)
    assert not trial.counts
