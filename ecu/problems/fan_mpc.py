"""One step of the NMPC as one kernel: preview to heating, then the solve."""

import math
from collections.abc import Callable

import numpy as np

from ecu.circuit import open_circuit_v
from ecu.problems import fan_problem, nmpc_terms
from ecu.solvers import projected_newton
from hil.core.kernels import Floats, Record, Records, bind, boxed, kernel

_minimise = projected_newton.minimiser(
    fan_problem.set_cooling, fan_problem.simulate, fan_problem.differentiate
)


@kernel
def _control(
    boxed_problem: Records,
    intervals: Records,
    work: Floats,
    squares_a2: Floats,
    load_w: Floats,
    temp_c: float,
    air_c: float,
    current_a: float,
    voltage_v: float,
) -> float:
    problem = boxed_problem[0]
    if temp_c <= problem.activation_temp_c:
        lowest_mps: float = problem.lowest
        return lowest_mps
    source_v = open_circuit_v(problem.resistance_ohm, current_a, voltage_v)
    nmpc_terms.set_heating(problem, intervals, squares_a2, load_w, source_v)
    if intervals[0].root == 0:  # The first call.
        fan_problem.set_cooling(problem, intervals)
    # The warm start is the last solution as it stands: a period is short beside an interval.
    _minimise(problem, intervals, work, temp_c, air_c)
    first_mps: float = intervals[0].input
    return first_mps if math.isfinite(problem.cost) else math.nan


def bind_control(problem: Record, intervals: Records) -> Callable[..., float]:
    """The fan's velocity, or NaN if the solve fails, from `load_w` and all that follows it."""
    intervals["input"] = problem["lowest"]
    workspace = projected_newton.workspace(len(intervals))
    squares_a2 = np.zeros(math.ceil(problem["interval_s"] * len(intervals)) + 1)
    return bind(
        _control, *boxed(problem), intervals, workspace, squares_a2, then=(np.zeros(1), *(0.0,) * 4)
    )
