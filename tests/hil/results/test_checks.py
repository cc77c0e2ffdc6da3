"""The checks that depend on time, on a simulated clock and on made-up records."""

import inspect
import types

import numpy as np
import pytest

from hil.nodes.watchdog import Watchdog
from hil.results.verdicts.checks import checks
from hil.results.verdicts.observed import ecu_is_observed
from tests.hil.results.report.folders import made_up
from tests.support.rigs import VEHICLE, make_rig

STEPS = 10


def in_time(solves_us, round_trips_us, missed, **keys):
    """The deadline is 100 ms, of a period of 1 s."""
    run = made_up(STEPS, counts={"ecu": {}})
    run.timing["solve_us"] = np.resize(np.array(solves_us, float), STEPS)
    run.timing["round_trip_us"] = np.resize(np.array(round_trips_us, float), STEPS)
    run.timing["deadline_missed"] = np.resize(missed, STEPS)
    return checks(run, make_rig(settings={"run.mode": "realtime"} | keys))[1]["verdict"]


NONE = np.nan


@pytest.mark.parametrize(
    ("solves_us", "round_trips_us", "missed", "verdict"),
    [
        ([1e5 + 1], [1.1e5], [1], "fail"),
        ([1e5], [1.1e5], [1], "pass"),
        ([50], [9e5], [1], "pass"),  # The host stalled in every step.
        ([2e5, 50], [2.1e5, 99], [1, 0], "pass"),  # Half is not most.
        ([2e5, 2e5, 50], [2.1e5, 2.1e5, 99], [1, 1, 0], "fail"),
        ([2e5] + [50] * 9, [9e5], [1], "pass"),  # Only the first miss is its own.
        ([1677721.4, NONE, NONE, 50], [2.5e6, NONE, NONE, 99], [1, 1, 1, 0], "fail"),
        ([NONE], [2e5], [1], "untested"),
    ],
)
def test_only_misses_during_a_long_solve_are_the_controllers(
    solves_us, round_trips_us, missed, verdict
):
    assert in_time(solves_us, round_trips_us, missed) == verdict


@pytest.mark.parametrize(("solve_us", "verdict"), [(1.5e6, "fail"), (0.9e6, "pass")])
def test_an_ecu_that_runs_free_has_its_own_period_for_a_deadline(solve_us, verdict):
    run = made_up(STEPS, counts={"ecu": {}})
    run.timing["solve_us"] = np.resize([solve_us, solve_us, NONE], STEPS)
    assert checks(run, make_rig(str(VEHICLE), {"run.mode": "realtime"}))[1]["verdict"] == verdict


@pytest.mark.parametrize(
    ("keys", "verdict"),
    [
        ({"kind": "flood"}, "fail"),
        ({"kind": "drop", "direction": "to-plant"}, "fail"),
        ({"kind": "drop"}, "untested"),
    ],
)
def test_the_fallback_of_an_ecu_elsewhere_is_never_a_pass(keys, verdict):
    run = made_up(STEPS)
    run.timing["solve_us"][:5], run.signals["ecu_state"][5:] = 50, "degraded"
    rig = make_rig(settings={"faults": [{"start_s": 0, "duration_s": 99, **keys}]})
    assert checks(run, rig)[0]["verdict"] == verdict


def test_the_deadline_shrinks_with_the_speed():
    assert in_time([3000], [3100], [1], **{"run.speed": 50}) == "fail"
    assert in_time([3000], [3100], [1], **{"run.speed": 30}) == "pass"


@pytest.mark.parametrize(
    ("gap", "faults", "unobserved"),
    [([3, 4], [], []), ([3, 4, 5], [], [3, 4, 5]), ([3], [("drop", 3)], [3])],
)
def test_a_frame_that_is_only_late_leaves_no_gap_in_the_ecus_state(gap, faults, unobserved):
    run = made_up(STEPS, {"is_ecu_heard": 1.0 - np.isin(np.arange(STEPS), gap)})
    tables = [{"kind": kind, "start_s": start_s, "duration_s": 1} for kind, start_s in faults]
    is_observed = ecu_is_observed(run, make_rig(settings={"faults": tables}))
    assert list(np.flatnonzero(~is_observed)) == unobserved


def step():
    return inspect.currentframe()


def test_one_call_must_last_for_the_limit_to_be_a_hang():
    dog, call = Watchdog([step], 30), step()
    assert not any(dog.finds_hang(29, [step()]) for _ in range(3))
    assert not any(dog.finds_hang(99, [inspect.currentframe()]) for _ in range(3))
    assert [dog.finds_hang(each, [call]) for each in (99, 29, 1)] == [False, False, True]
    assert "test_checks.py, line" in str(dog.error)


@pytest.mark.parametrize("module", ["bdb", "numba.core.dispatcher"])
def test_a_debugger_or_a_compiler_may_take_any_time(module):
    inner = types.FunctionType(step.__code__.replace(), {"__name__": module, "inspect": inspect})
    dog, call = Watchdog([step], 30), step()
    assert not any(dog.finds_hang(99, [inner(), call]) for _ in range(3))
