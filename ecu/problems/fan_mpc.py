"""The compiled step of the NMPC of a fan: preview to heating, then the solve."""

import math

from ecu.circuit import open_circuit_v
from ecu.problems import fan_problem, nmpc_terms
from ecu.solvers import projected_newton
from hil.core.kernels import Floats, Record, Records, helper
from hil.rig.sample import KernelSample

_minimise = projected_newton.minimiser(
    fan_problem.set_cooling, fan_problem.simulate, fan_problem.differentiate
)


@helper
def law(
    problem: Record,
    intervals: Records,
    work: Floats,
    squares_a2: Floats,
    sample: KernelSample,
    command: Floats,
) -> None:
    """The velocity is NaN if the solve fails."""
    nmpc_terms.count_until_trip_ends(problem, intervals, sample.time_s)
    if sample.pack_temp_c <= problem.activation_temp_c:
        command[0] = problem.lowest
        return
    source_v = open_circuit_v(problem.resistance_ohm, sample.pack_current_a, sample.pack_voltage_v)
    nmpc_terms.set_heating(problem, intervals, squares_a2, sample.preview_w, source_v)
    if intervals[0].root == 0:  # The first call.
        fan_problem.set_cooling(problem, intervals)
    # The warm start is the last solution as it stands: a period is short beside an interval.
    _minimise(problem, intervals, work, sample.pack_temp_c, sample.air_temp_c)
    command[0] = intervals[0].input if math.isfinite(problem.cost) else math.nan
