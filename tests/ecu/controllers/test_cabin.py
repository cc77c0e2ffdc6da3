"""Liu's two controllers, and the fit of their networks."""

import functools
import math

import numpy as np
import pytest
from scipy.optimize import minimize

from ecu.controllers.cabin import CELLS, CabinSeparate
from ecu.design.network_fit import fit_network
from ecu.problems.cabin import network
from ecu.problems.cabin.settings import FlowNetwork
from hil import InputError
from hil.tools.bench.contest import recorded_samples
from tests.support.rigs import make_controller, make_rig, make_sample

NAMES = ("cabin-separate", "cabin-mpc")
USUAL = dict.fromkeys(("pack_temp_c", *CELLS), 36.85) | {"cabin_temp_c": 20.85}
USUAL |= {"ambient_temp_c": 26.85, "air_temp_c": 26.85, "pack_voltage_v": 390.0}


class Driver:
    """Steps a controller on usual values, but for those that are given."""

    def __init__(self, name="cabin-separate", **keys):
        settings = {f"controller.{key}": value for key, value in {"name": name, **keys}.items()}
        self.controller, self.time_s = make_controller(make_rig("model3-cabin", settings)), -5.0

    def __call__(self, cells_c=None, **values):
        self.time_s += 5
        cells = (
            {} if cells_c is None else dict(zip(CELLS, np.broadcast_to(cells_c, 4), strict=True))
        )
        return self.controller.step(make_sample(time_s=self.time_s, **USUAL | cells | values))


@pytest.mark.parametrize(("sign", "expected"), [(1, "JJUUUZZUUJJ"), (-1, "JJZZZUUZZJJ")])
def test_modes_follow_the_papers_sequences(sign, expected):
    step = Driver(cell_filter_s=0)
    left_over_right_k = sign * np.array(
        [0, 0.49, 0.51, 0, -0.49, -0.51, 0.1, 0.51, 0.21, 0.19, -0.4]
    )
    modes = [step([20, 30 + each, 30, 20])["duct_mode"] for each in left_over_right_k]
    assert "".join("JUZ"[int(mode)] for mode in modes) == expected


def test_precooling_is_on_from_311_8_k_until_310_k():
    step = Driver(cell_filter_s=0)
    hottest_k = (311.7, 311.9, 310.1, 309.9, 311.7)
    assert [step([30, 30, 30, k - 273.15])["precooling"] for k in hottest_k] == [0, 1, 1, 0, 0]


def test_the_cabins_pi_is_the_textbook_one_and_does_not_wind_up():
    step, errors_k = Driver(), np.array([0, 1, 2, 2, 1.5, 1, 1])
    found_w = [step(cabin_temp_c=20.85 + each)["ac_cooling_w"] for each in errors_k]
    assert found_w == pytest.approx(250 * errors_k + 17 * 5 * errors_k.cumsum())
    for _ in range(100):
        top_w = step(cabin_temp_c=25.0)["ac_cooling_w"]
    assert top_w == pytest.approx(4500 * 0.4 * (298.15 - 15) / (1.85 + 30), rel=1e-3)
    assert step(cabin_temp_c=20.0)["ac_cooling_w"] < top_w - 900


@pytest.mark.parametrize(("heat_w", "error_k"), [(600, 0), (1200, 0), (300, 0.3)])
def test_the_flow_network_asks_for_about_the_flow_of_a_heat_balance(heat_w, error_k):
    step = Driver()
    for _ in range(3):
        command = step(36.85 + error_k, pack_current_a=math.sqrt(heat_w / 0.175))
    flow_kgps = command["module_flow_kgps"]
    # At these small flows the channels share the air almost evenly.
    stream_w_per_k, wall_w_per_k = 200 * 1007 * flow_kgps, 200 * 20 * 33 * 0.151 * 0.065
    removed_w = stream_w_per_k * -math.expm1(-wall_w_per_k / stream_w_per_k) * (10 + error_k)
    assert removed_w + 50 == pytest.approx(heat_w + 240_000 * error_k / 60, rel=0.15)


def test_the_flow_network_is_at_its_limits_far_from_the_target():
    for cells_c, flow_kgps in ((30.0, 0), (36.0, 0), (50.0, 0.012)):
        step = Driver(precooling_on_c=100)
        commands = [step(cells_c, ambient_temp_c=cells_c - 8) for _ in range(6)]
        assert commands[-1]["module_flow_kgps"] == flow_kgps


@pytest.mark.parametrize("name", NAMES)
def test_no_air_is_blown_that_would_heat_a_warm_pack(name):
    assert Driver(name)(38.0, ambient_temp_c=45.0)["module_flow_kgps"] < 1e-5


@pytest.mark.parametrize("name", NAMES)
def test_commands_keep_their_limits_whatever_is_measured_or_missing(name):
    step, generator, rows = Driver(name), np.random.default_rng(0), [(0, 0, 0, 0)]
    ranges = dict.fromkeys([*CELLS, "cabin_temp_c", "ambient_temp_c", "air_temp_c"], (-40, 120))
    ranges |= {"pack_current_a": (-1300, 1300), "pack_voltage_v": (0, 1300), "soc": (0, 1)}
    rows.append(tuple(step(**dict.fromkeys(ranges, math.nan)).values()))
    for _ in range(300):
        values = {
            key: generator.uniform(*ends) if generator.random() < 0.7 else math.nan
            for key, ends in ranges.items()
        }
        rows.append(tuple(step(**values, preview_w=generator.uniform(-1e5, 2e5, 25)).values()))
    flow_kgps, cooling_w, mode, precooling = np.transpose(rows)
    assert 0 <= flow_kgps.min() < flow_kgps.max() <= 0.012 + 1e-12
    assert np.abs(np.diff(flow_kgps)).max() == pytest.approx(0.003)
    assert 0 <= cooling_w.min() < cooling_w.max() <= 16_000
    assert np.diff(cooling_w).max() == pytest.approx(1000)
    assert (set(mode), set(precooling)) == ({0, 1, 2}, {0, 1})


def test_without_the_cells_or_the_cabin_it_goes_by_the_pack_and_the_usual_load():
    step, missing = Driver(), dict.fromkeys([*CELLS, "cabin_temp_c"], math.nan)
    for _ in range(5):
        command = step(**missing, pack_temp_c=37.5)
    assert command["ac_cooling_w"] == 2500
    assert command["module_flow_kgps"] == pytest.approx(Driver()(37.5)["module_flow_kgps"])


def settled_mpc(**keys):
    """On a cabin with a load of 4000 W. Also the cabin's temperature in the end."""
    step, cabin_c = Driver("cabin-mpc", **keys), 20.85
    for _ in range(60):
        settled_c = 20.85 + (4000 - step(cabin_temp_c=cabin_c)["ac_cooling_w"]) / 235
        cabin_c += (settled_c - cabin_c) * -math.expm1(-5 * 235 / 3500)
    return step, cabin_c


def test_the_mpc_learns_the_cabins_load():
    step, cabin_c = settled_mpc()
    assert step.controller.cabin_load_w == pytest.approx(4000, rel=0.02)
    assert cabin_c == pytest.approx(20.85, abs=0.3)


@pytest.mark.parametrize("name", NAMES)
def test_a_controller_that_takes_over_goes_on_as_the_earlier_would_have(name):
    earlier, fresh = Driver(name), Driver(name)
    for cabin_c in (23.0, 22.5, 22.0, 21.5):
        earlier([39, 39, 38, 38], cabin_temp_c=cabin_c)
    fresh.controller.take_over(earlier.controller)
    fresh.time_s = earlier.time_s
    assert fresh(37.5, cabin_temp_c=21.0) == earlier(37.5, cabin_temp_c=21.0)


def test_a_fallback_that_joins_in_a_run_starts_from_the_usual_load():
    step = Driver()
    step.time_s = 600.0
    assert step()["ac_cooling_w"] == 2500


def equation_19(controller, sample, plan, last):
    """With flows in g/s and cooling in kW. The cells must be unfiltered, and not pre-cooled."""
    cells_c, cabin_c = np.array([getattr(sample, n) for n in CELLS]), controller.estimated_cabin_c
    source_v = sample.pack_voltage_v + 0.175 * sample.pack_current_a
    lift_k = max(sample.ambient_temp_c - sample.cabin_temp_c, 0) + 30
    cop, cost, before_w = 0.4 * (sample.cabin_temp_c + 258.15) / lift_k, 0, 1000 * last[1]
    loads_w = sample.preview_w.reshape(5, 5).mean(axis=1)
    for (flow, cooling_w), load_w in zip(plan.reshape(5, 2) * [1e-3, 1e3], loads_w, strict=True):
        mean_w = cooling_w - (cooling_w - before_w) * abs(cooling_w - before_w) / 2000
        power_w = load_w + mean_w / cop + 200 * flow**2 * (1690 + 1.6e6 * flow) / (1.16 * 0.6)
        current_a = (source_v - math.sqrt(source_v**2 - 0.7 * power_w)) / 0.35
        cooler_k = cells_c.mean() - sample.ambient_temp_c
        inputs = np.c_[[cells_c.mean(), cooler_k, math.sqrt(flow), 0.175 * current_a**2, 0]]
        cells_c = cells_c + 5 * network.apply(controller.settings.predictor, inputs)[:, 0]
        settled_c = 20.85 + (controller.cabin_load_w - mean_w) / 235
        cabin_c = settled_c + (cabin_c - settled_c) * math.exp(-5 * 235 / 3500)
        cost += (power_w / 1000) ** 2
        for weight, error_k, slack_k in (
            (20, cells_c.max() - 36.85, 0.3),
            (2, cabin_c - 20.85, 0.4),
        ):
            cost += weight * (error_k**2 + 50 * max(abs(error_k) - slack_k, 0) ** 2)
        before_w = cooling_w
    return cost


@pytest.mark.slow
def test_the_swarm_gets_most_of_what_slsqp_gains_over_holding_the_command():
    settings = {"controller.cell_filter_s": 0, "run.duration_s": 500}
    controller, last = make_controller(make_rig("model3-cabin", settings)), np.zeros(2)
    differences = np.eye(10) - np.eye(10, k=-2)
    gains = []
    for index, sample in enumerate(recorded_samples("model3-cabin", settings)):
        controller.step(sample)
        plan = np.c_[1000 * controller.plan[::2] ** 2, controller.plan[1::2] / 1000].ravel()
        if index >= 30 and index % 20 == 0:

            def cost(each, sample=sample, last=last):
                return equation_19(controller, sample, np.maximum(each, 0), last)

            def room(each, last=last):
                changes = differences @ each - np.pad(last, (0, 8))
                return (np.tile([3, 1], 5) + [[1], [-1]] * changes).ravel()

            assert controller.cost == pytest.approx(cost(plan), rel=1e-9)
            assert room(plan).min() > -1e-9
            limits = {"bounds": [(0, 12)] * 10, "constraints": {"type": "ineq", "fun": room}}
            best = minimize(cost, plan, method="SLSQP", options={"maxiter": 15}, **limits)
            gains.append(cost(np.tile(last, 5)) - np.array([controller.cost, best.fun]))
        last = plan[:2]
    ours, possible = np.sum(gains, axis=0)
    assert 0.99 * possible < ours <= possible


def test_the_mpc_cools_less_at_a_peak_and_more_while_braking_and_follows_its_seed():
    def cooling_w(load_w, **keys):
        step, cabin_c = settled_mpc(**keys)
        preview_w = np.repeat([load_w, 0.0], [5, 20])
        return step(cabin_temp_c=cabin_c, preview_w=preview_w)["ac_cooling_w"]

    assert cooling_w(40_000) + 200 < cooling_w(0) < cooling_w(-40_000) - 200
    assert cooling_w(0, seed=1) == cooling_w(0, seed=1) != cooling_w(0, seed=2)


def known_function(x):
    return np.array([x[0] * x[1] + np.sin(x[2]) - x[3]])


def fitted(seen, least, most, units=6, starts=1, seed=1):
    generator = np.random.default_rng(seed)
    table = fit_network(seen, least, most, np.ones_like(least), units, starts, generator)
    return functools.partial(network.apply, FlowNetwork(**table))


SEEN = np.random.default_rng(0).uniform(0, 2, (4, 300))
UNSEEN = np.random.default_rng(1).uniform(0.1, 1.9, (4, 300))


def test_a_fit_finds_a_known_function_between_its_samples_whatever_their_last_bit():
    wanted = known_function(SEEN)
    ours, theirs = (fitted(seen, wanted, wanted) for seen in (SEEN, np.nextafter(SEEN, 9)))
    assert ours(UNSEEN) == pytest.approx(known_function(UNSEEN), abs=0.05)
    assert ours(UNSEEN) == pytest.approx(theirs(UNSEEN), abs=1e-4)


def test_a_fit_takes_a_bound_as_a_bound_and_not_as_a_value():
    wanted, is_bound = known_function(SEEN), np.arange(300) % 3 == 0
    found = fitted(SEEN, wanted - 5 * is_bound, np.where(is_bound, np.inf, wanted))
    assert found(UNSEEN) == pytest.approx(known_function(UNSEEN), abs=0.05)


def test_further_starts_get_a_fit_out_of_a_poor_minimum():
    wanted = np.sin(5 * SEEN[:1])

    def error(starts):
        return np.std(fitted(SEEN, wanted, wanted, 3, starts, seed=0)(SEEN) - wanted)

    assert error(4) < 0.5 * error(1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"flow_network.output": [[1.0, 2.0]]}, "output must be 1 by 9"),
        ({"flow_network.highest": [-9.0] * 4}, "lowest must be below"),
        ({"precooling_off_c": 40}, "precooling_off_c must be below precooling_on_c"),
    ],
)
def test_impossible_settings_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Driver(**keys)


def test_another_rigs_actuators_are_refused():
    with pytest.raises(InputError, match="extends model3-cabin"):
        CabinSeparate(Driver().controller.settings, make_rig().actuators, 1.0)
