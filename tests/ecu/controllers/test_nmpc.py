import functools
import math

import casadi as ca
import numpy as np
import pytest

from ecu.problems import fan_casadi, fan_problem
from ecu.solvers import chain, gmres
from hil import InputError
from tests.support.rigs import MASOUDI, make_controller, make_rig, make_sample

INTERVALS = 20
KINDS = ("ordinary", "saturated", "at rest", "cold start", "warm air")


def nmpc(**settings):
    return make_controller(make_rig(MASOUDI, {f"controller.{k}": v for k, v in settings.items()}))


@functools.cache
def reference(cost, horizon_s):
    """IPOPT on the problem as written for CasADi, and its cost, gradient and Hessian."""
    nlp = fan_casadi.single_shooting(nmpc(cost=cost, horizon_s=horizon_s).settings)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
    solver = ca.nlpsol("ipopt", "ipopt", nlp, {"print_time": False, "ipopt": options})
    outputs = [nlp["f"], *ca.hessian(nlp["f"], nlp["x"])[::-1]]
    return solver, ca.Function("derivatives", [nlp["x"], nlp["p"]], outputs)


def problem(seed, horizon_s):
    """A sample, and the same as the reference's parameters."""
    generator = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    temp_c = generator.uniform(42, 65) if kind == "saturated" else generator.uniform(25.1, 41)
    air_c = generator.uniform(28, 38) if kind == "warm air" else generator.uniform(10, 27)
    scale = 0 if kind == "at rest" else generator.uniform(0.1, 1)
    load_w = scale * np.repeat(generator.uniform(-20_000, 38_000, horizon_s // 10), 10)
    current_a = (210 - np.sqrt(210**2 - 0.8 * load_w)) / 0.4
    mean_a2 = np.repeat(current_a**2, 2).reshape(INTERVALS, -1).mean(axis=1)
    sample = make_sample(pack_temp_c=temp_c, air_temp_c=air_c, preview_w=load_w)
    return sample, [temp_c, air_c, *mean_a2]


@pytest.mark.parametrize("cost", ["tracking", "adaptive"])
@pytest.mark.parametrize("horizon_s", [10, 200, 400, 800])
def test_its_cost_is_within_a_thousandth_of_ipopts(cost, horizon_s):
    """Eight times 50 problems. All but the cold starts begin from an unrelated problem's plan."""
    solver, derivatives = reference(cost, horizon_s)
    controller = nmpc(cost=cost, horizon_s=horizon_s)
    first_mps = []
    for seed in range(horizon_s, horizon_s + 50):
        if KINDS[seed % len(KINDS)] == "cold start":
            controller = nmpc(cost=cost, horizon_s=horizon_s)
        sample, given = problem(seed, horizon_s)
        first_mps.append(controller.step(sample)["fan_velocity_mps"])
        plan_mps = controller.intervals["input"].copy()
        theirs = min(float(solver(x0=x0, p=given, lbx=0, ubx=24)["f"]) for x0 in (1, 20))
        ours = float(derivatives(plan_mps, given)[0])
        assert 0 <= plan_mps.min() <= plan_mps.max() <= 24
        assert controller.problem["cost"] == pytest.approx(ours, rel=1e-9)
        assert ours <= theirs * 1.001, f"seed {seed}"
    assert 0 in first_mps
    assert any(0 < each < 24 for each in first_mps)
    assert 24 in first_mps


@pytest.mark.parametrize("cost", ["tracking", "adaptive"])
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_gradient_and_hessian_agree_with_casadis(cost, seed):
    controller = nmpc(cost=cost)
    sample, given = problem(seed, 200)
    controller.step(sample)
    intervals = controller.intervals
    velocity_mps, direction = np.random.default_rng(seed).uniform(0, 24, (2, INTERVALS))
    intervals["input"], intervals["is_free"] = velocity_mps, 1
    fan_problem.set_cooling(controller.problem, intervals)
    fan_problem.simulate(controller.problem, intervals, given[0], given[1])
    fan_problem.differentiate(controller.problem, intervals)
    product = np.zeros(INTERVALS)
    chain.hessian_times(intervals, direction, product)
    _, gradient, hessian = map(np.array, reference(cost, 200)[1](velocity_mps, given))
    assert intervals["gradient"] == pytest.approx(gradient.ravel(), rel=1e-7)
    assert product == pytest.approx(hessian @ direction, rel=1e-7)


def test_the_model_is_the_thesis_equation_3_19():
    controller = nmpc(intervals=1, horizon_s=10, temp_weight=1e6)
    sample = make_sample(pack_temp_c=38.0, preview_w=np.full(10, 19_000.0))  # 100 A
    assert controller.step(sample) == {"fan_velocity_mps": 24}
    outlet_c = 38 - 13 * math.exp(-4.758e-3 / 24)
    log_mean_k = (outlet_c - 25) / math.log(13 / (38 - outlet_c))
    rate_k_per_s = 3 * 1.515e-6 * 100**2 - 2.042e-4 * 24**0.6 * log_mean_k
    assert controller.intervals["temp_c"][0] - 38 == pytest.approx(10 * rate_k_per_s, rel=0.001)


def test_gmres_agrees_with_numpy_and_takes_a_zero_right_hand_side():
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=(7, 7))
    for side in (generator.normal(size=7), np.zeros(7)):
        basis, small = gmres.workspace(7, 7)
        basis[0], result = side, np.zeros(7)
        gmres.start(basis, small)
        for column in range(7):
            basis[column + 1] = matrix @ basis[column]
            residual = gmres.extend(basis, small, column)
        gmres.solution(basis, small, 7, result)
        assert result == pytest.approx(np.linalg.solve(matrix, side))
        assert residual < 1e-10


def test_the_cap_stops_it_at_a_feasible_plan_that_each_iteration_has_improved():
    sample, _ = problem(0, 200)
    costs = []
    for cap in (1, 2, 3):
        controller = nmpc(max_iterations=cap)
        assert 0 <= controller.step(sample)["fan_velocity_mps"] <= 24
        assert controller.problem["iterations"] == cap
        costs.append(float(controller.problem["cost"]))
    assert costs[0] > costs[1] > costs[2]


def test_a_warm_start_on_the_same_problem_needs_no_iteration():
    controller, (sample, _) = nmpc(), problem(0, 200)
    assert controller.step(sample) == controller.step(sample)
    assert controller.problem["iterations"] == 0


def test_the_soft_limit_holds_the_plan_where_tracking_alone_would_not():
    sample = make_sample(pack_temp_c=39.0, preview_w=np.full(200, 12_000.0))
    peaks_c = []
    for limit_weight in (0, 100):
        controller = nmpc(temp_weight=0, limit_weight=limit_weight)
        controller.step(sample)
        peaks_c.append(controller.intervals["temp_c"].max())
    assert peaks_c[0] > 42
    assert peaks_c[1] == pytest.approx(40, abs=0.2)


@pytest.mark.parametrize(("temp_c", "is_on"), [(25.0, False), (25.01, True)])
def test_it_is_active_above_25_c(temp_c, is_on):
    sample = make_sample(pack_temp_c=temp_c, air_temp_c=10.0, preview_w=np.full(200, 38_000.0))
    assert (nmpc().step(sample)["fan_velocity_mps"] > 0) == is_on


def test_the_adaptive_weight_does_not_overflow_on_a_burning_pack():
    sample = make_sample(pack_temp_c=120.0, preview_w=np.full(3600, 250_000.0))
    controller = nmpc(cost="adaptive", horizon_s=3600, intervals=100, knee_temp_c=-40)
    assert controller.step(sample) == {"fan_velocity_mps": 24}


def test_a_missing_measurement_gives_nan_and_not_an_old_plan():
    sample = make_sample(pack_voltage_v=math.nan, preview_w=np.zeros(200))
    assert math.isnan(nmpc().step(sample)["fan_velocity_mps"])


def test_an_interval_longer_than_the_time_constant_is_refused():
    with pytest.raises(InputError, match=r"Raise controller\.intervals"):
        nmpc(horizon_s=3600, intervals=2)
