"""The compiled step of the NMPC of loops or a chiller."""

import math

from ecu.circuit import open_circuit_v
from ecu.problems import loop_problem, nmpc_terms
from ecu.solvers import projected_newton
from hil.core.kernels import Floats, Record, Records, helper
from hil.rig.sample import KernelSample

_minimise = projected_newton.minimiser(
    loop_problem.set_cooling, loop_problem.simulate, loop_problem.differentiate
)


@helper
def law(
    problem: Record,
    stages: Records,
    work: Floats,
    squares_a2: Floats,
    limits: Floats,
    sample: KernelSample,
    command: Floats,
) -> None:
    """`limits` has a row for each actuator, with its lowest and highest command."""
    nmpc_terms.count_until_trip_ends(problem, stages, sample.time_s)
    temp_c, air_c, ohm = sample.pack_temp_c, sample.air_temp_c, problem.resistance_ohm
    if temp_c <= problem.activation_temp_c:
        for each in stages:
            each.input = 0.0
    else:
        source_v = open_circuit_v(ohm, sample.pack_current_a, sample.pack_voltage_v)
        first_stages = stages[:: problem.inputs]
        nmpc_terms.set_heating(problem, first_stages, squares_a2, sample.preview_w, source_v)
        cost_per_w = problem.interval_s * problem.soc_weight * problem.soc_per_as / source_v
        for each in stages:
            each.cost_per_w = cost_per_w
            if each.stream_per_s > 0:  # A chiller has no inlet, and its rig may have no coolant.
                each.inlet_c = air_c if each.is_air else sample.coolant_temp_c
        loop_problem.set_cooling(problem, stages)
        _minimise(problem, stages, work, temp_c, air_c)
        if not math.isfinite(problem.cost):
            raise ArithmeticError("the plan has no finite cost; is a measurement missing?")
    for index in range(len(command)):
        lowest, highest = limits[index, 0], limits[index, 1]
        command[index] = lowest + stages[index].input * (highest - lowest)
