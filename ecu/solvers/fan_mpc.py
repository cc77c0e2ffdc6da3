"""One step of the NMPC as one kernel: preview to heating, then the solve."""

import math
from collections.abc import Callable

import numpy as np

from ecu.circuit import drawn_current_a, open_circuit_v
from ecu.solvers import fan_problem, projected_newton
from hil.kernels import Floats, Record, Records, bind, boxed, helper, kernel


@helper
def _set_heating(
    problem: Record, intervals: Records, squares_a2: Floats, load_w: Floats, source_v: float
) -> None:
    """Each interval's mean of 3·A1·I². An interval need not be a whole number of seconds."""
    resistance_ohm, interval_s = problem.resistance_ohm, problem.interval_s
    seconds = min(len(load_w), len(squares_a2) - 1)
    for second in range(seconds):  # A loop of its own, so that the roots are taken side by side.
        squares_a2[second] = drawn_current_a(source_v, resistance_ohm, load_w[second]) ** 2
    per_a2s = problem.heating_k_per_a2s / interval_s
    first, part_a2s = 0, 0.0
    for index in range(len(intervals)):
        end_s = (index + 1) * interval_s
        last = min(int(end_s), seconds)
        total_a2s = -part_a2s
        for square_a2 in squares_a2[first:last]:
            total_a2s += square_a2
        first, part_a2s = last, (end_s - last) * squares_a2[last]
        intervals[index].heating_k_per_s = per_a2s * (total_a2s + part_a2s)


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
        lowest_mps: float = problem.lowest_mps
        return lowest_mps
    source_v = open_circuit_v(problem.resistance_ohm, current_a, voltage_v)
    _set_heating(problem, intervals, squares_a2, load_w, source_v)
    if intervals[0].root == 0:  # The first call.
        fan_problem.set_cooling(problem, intervals)
    # The warm start is the last solution as it stands: a period is short beside an interval.
    projected_newton.minimise(problem, intervals, work, temp_c, air_c)
    first_mps: float = intervals[0].velocity_mps
    return first_mps if math.isfinite(problem.cost) else math.nan


def bind_control(problem: Record, intervals: Records) -> Callable[..., float]:
    """The fan's velocity, or NaN if the solve fails, from `load_w` and all that follows it."""
    intervals["velocity_mps"] = problem["lowest_mps"]
    workspace = projected_newton.workspace(len(intervals))
    squares_a2 = np.zeros(math.ceil(problem["interval_s"] * len(intervals)) + 1)
    return bind(
        _control, *boxed(problem), intervals, workspace, squares_a2, then=(np.zeros(1), *(0.0,) * 4)
    )
