"""One step of the NMPC of loops or a chiller as one kernel."""

import math
from collections.abc import Callable

import numpy as np

from ecu.circuit import open_circuit_v
from ecu.problems import loop_problem, nmpc_terms
from ecu.solvers import projected_newton
from hil.core.kernels import Floats, Record, Records, bind, boxed, kernel

_minimise = projected_newton.minimiser(
    loop_problem.set_cooling, loop_problem.simulate, loop_problem.differentiate
)


@kernel
def _control(
    boxed_problem: Records,
    stages: Records,
    work: Floats,
    squares_a2: Floats,
    load_w: Floats,
    temp_c: float,
    air_c: float,
    coolant_c: float,
    current_a: float,
    voltage_v: float,
) -> float:
    problem = boxed_problem[0]
    if temp_c <= problem.activation_temp_c:
        for each in stages:
            each.input = 0.0
        return 0.0
    source_v = open_circuit_v(problem.resistance_ohm, current_a, voltage_v)
    nmpc_terms.set_heating(problem, stages[:: problem.inputs], squares_a2, load_w, source_v)
    cost_per_w = problem.interval_s * problem.soc_weight * problem.soc_per_as / source_v
    for each in stages:
        each.cost_per_w = cost_per_w
        if each.stream_per_s > 0:  # A chiller has no inlet, and its rig may have no coolant.
            each.inlet_c = air_c if each.is_air else coolant_c
    loop_problem.set_cooling(problem, stages)
    _minimise(problem, stages, work, temp_c, air_c)
    cost: float = problem.cost
    return cost


def bind_control(problem: Record, stages: Records) -> Callable[..., float]:
    """From `load_w` and all that follows it: the plan in `stages`, and its cost."""
    workspace = projected_newton.workspace(len(stages))
    squares_a2 = np.zeros(math.ceil(problem["interval_s"] * len(stages) / problem["inputs"]) + 1)
    then = (np.zeros(1), *(0.0,) * 5)
    return bind(_control, *boxed(problem), stages, workspace, squares_a2, then=then)
