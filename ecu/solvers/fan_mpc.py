"""One step of the NMPC as one kernel: preview to heating, then the solve."""

import math
from collections.abc import Callable

import numpy as np

from ecu.circuit import drawn_current_a, open_circuit_v
from ecu.solvers import projected_newton
from hil.kernels import Floats, Record, Records, bind, helper, kernel


@helper
def _set_heating(problem: Record, intervals: Records, load_w: Floats, source_v: float) -> None:
    """Each interval's mean of 3·A1·I². An interval need not be a whole number of seconds."""
    resistance_ohm, interval_s = problem.resistance_ohm, problem.interval_s
    last = len(load_w) - 1
    second, whole_a2s, before_a2s = 0, 0.0, 0.0
    for index in range(len(intervals)):
        end_s = (index + 1) * interval_s
        while second + 1 <= end_s and second < last:
            whole_a2s += drawn_current_a(source_v, resistance_ohm, load_w[second]) ** 2
            second += 1
        part_a2s = (end_s - second) * drawn_current_a(source_v, resistance_ohm, load_w[second]) ** 2
        mean_a2 = (whole_a2s + part_a2s - before_a2s) / interval_s
        intervals[index].heating_k_per_s = problem.heating_k_per_a2s * mean_a2
        before_a2s = whole_a2s + part_a2s


@kernel
def _control(
    problem: Record,
    intervals: Records,
    step: Floats,
    basis: Floats,
    small: Floats,
    load_w: Floats,
    temp_c: float,
    air_c: float,
    current_a: float,
    voltage_v: float,
) -> float:
    if temp_c <= problem.activation_temp_c:
        lowest_mps: float = problem.lowest_mps
        return lowest_mps
    source_v = open_circuit_v(problem.resistance_ohm, current_a, voltage_v)
    _set_heating(problem, intervals, load_w, source_v)
    # The warm start is the last solution as it stands: a period is short beside an interval.
    projected_newton.minimise(problem, intervals, step, basis, small, temp_c, air_c)
    first_mps: float = intervals[0].velocity_mps
    return first_mps if math.isfinite(problem.cost) else math.nan


def bind_control(problem: Record, intervals: Records) -> Callable[..., float]:
    """The fan's velocity, or NaN if the solve fails, from `load_w` and all that follows it."""
    intervals["velocity_mps"] = problem["lowest_mps"]
    intervals["cooled_at_mps"] = math.nan
    workspace = projected_newton.workspace(len(intervals))
    return bind(_control, problem, intervals, *workspace, then=(np.zeros(1), *(0.0,) * 4))
