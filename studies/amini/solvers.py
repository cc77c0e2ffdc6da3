"""Table I."""

import importlib.util
import time
import timeit
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ecu.problems.chiller_mpc import Layer, Start
from hil.tools.bench.contest import controller_of
from hil.tools.study.findings import Findings

from .scenes import CHILLER, HARD, Scene
from .starts import hard_starts

_SCENES = Scene("udds", 39), HARD, Scene("udds", 45)
_CONTROLLERS = "economic-mpc", "two-layer"
_STARTS, _REPEATS = 2000, 3
_CHECKED, _LONGEST_CHECKED = 25, 10
_BUDGET_US, _STEP_US = 1000.0, 1e6
_NEAR = "The single layer's cost is near IPOPT's"


def run(study: Findings) -> None:
    study.remarks.append(
        "Times are this machine's. Every solve is a cold start. The hard starts are "
        f"{_STARTS:,} seeded problems of 180 steps, with temperature and charge near or beyond "
        f"their limits. Each counts with the least of {_REPEATS} times, which leaves out the "
        f"host's stalls. IPOPT solves the first {_CHECKED}, and the {_LONGEST_CHECKED} that take "
        "us the most iterations."
    )
    closed_us = {
        (name, scene): scene.scenario.under(name).run().solve_us
        for name in _CONTROLLERS
        for scene in _SCENES
    }
    rows = [(f"{name}, {scene}", *_cells(*us.values())) for (name, scene), us in closed_us.items()]
    single = controller_of(HARD.scenario.under("economic-mpc").rig())
    starts = hard_starts(_STARTS)
    times_us, iterations = np.array([_timed(single.layer, each) for each in starts]).T
    rows.append(("economic-mpc, hard starts", *_cells(*np.percentile(times_us, [50, 99, 100]))))
    study.target(
        "The single layer's worst solve fits the budget",
        "1 ms",
        f"{times_us.max():,.0f} µs, and at most {iterations.max():.0f} iterations",
        times_us.max() <= _BUDGET_US,
    )
    found = f"at most {times_us.max() / 1000:.2f} ms"
    if importlib.util.find_spec("casadi") is None:
        study.remarks.append("The comparison with IPOPT was not run: it needs the extra `casadi`.")
    else:
        longest = np.argsort(-iterations, kind="stable")[:_LONGEST_CHECKED]
        chosen = [starts[index] for index in dict.fromkeys([*range(_CHECKED), *longest])]
        excess, ipopt_us = _against_ipopt(single, chosen)
        rows.append(("IPOPT, hard starts", *_cells(*np.percentile(ipopt_us, [50, 99, 100]))))
        study.target(_NEAR, "within 0.1%", f"at most {excess:.4%} above it", excess <= 0.001)
        found += f"; IPOPT takes {np.median(ipopt_us) / 1000:.0f} ms in the median"
    study.add_table("Solve times", ("Solver", "p50, µs", "p99, µs", "max, µs"), rows)

    too_slow = "A single layer of 180 steps is too slow for a step of 1 s"
    study.claim(too_slow, "10.78 s", found, times_us.max() > _STEP_US)
    one_us, two_us = (max(closed_us[n, scene]["p99"] for scene in _SCENES) for n in _CONTROLLERS)
    study.claim(
        "Two layers take less time than one",
        "0.86 to 2.07 s and 0.2 s, against 10.78 s",
        f"99% of steps within {two_us:,.0f} µs for both together, against {one_us:,.0f} µs",
        two_us < one_us,
    )
    slowest_us = max(closed_us["two-layer", scene]["max"] for scene in _SCENES)
    study.claim(
        "Each layer is solved within its step",
        "at most 4.3 s of 5 s, and 0.78 s of 1 s",
        f"at most {slowest_us / 1000:.2f} ms for both together",
        slowest_us < _STEP_US,
    )


def _cells(*times_us: float) -> list[str]:
    return [f"{each:,.0f}" for each in times_us]


def _timed(layer: Layer, start: Start) -> tuple[float, int]:
    """The time in µs, and the iterations."""
    times_s = timeit.repeat(partial(layer.plan, *start), repeat=_REPEATS, number=1)
    return 1e6 * min(times_s), int(layer.problem["iterations"])


def _against_ipopt(single: Any, starts: Sequence[Start]) -> tuple[float, list[float]]:
    """Our worst excess, with our plan priced by IPOPT's own problem, and IPOPT's times in µs."""
    from ecu.problems.chiller_casadi import Ipopt

    layer = single.layer
    ipopt = Ipopt(single.settings, single.actuators[CHILLER], "single", len(layer.shares), 1)
    excesses, times_us = [], []
    for start in starts:
        started_s = time.perf_counter()
        least = ipopt.cost(start)
        times_us.append(1e6 * (time.perf_counter() - started_s))
        layer.plan(*start)
        # The least is often nothing, so it counts as at least 1 J.
        excesses.append((ipopt.cost(start, layer.shares) - least) / max(least, 1.0))
    return max(excesses), times_us
