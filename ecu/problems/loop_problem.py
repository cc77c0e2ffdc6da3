"""The NMPC's problem for several loops, or a chiller, with the cost of Masoudi's equation 4.29.

Within an interval of length h the actuators act in turn, each as one stage of the chain. So the
solver of one input serves any number. With x the actuator's share of its highest command:

    T' = T + h·(heating - g(x)·(T - T_inlet) - pull·x)       g = stream·x·(1 - exp(-units·x^m))
    cost = Σ h·(ℓ(T) + soc_weight·(the charge that the actuators draw in a second))

The heating acts in an interval's first stage, and ℓ is taken after its last.
"""

import math

from ecu.problems import nmpc_terms
from ecu.solvers import chain
from hil.core.kernels import Record, Records, helper

SHARE_GUARD = 1e-4
"""Added under the power, which is negative."""


def stage_records(intervals: int, inputs: int) -> Records:
    """A stage's input runs from 0 to 1 over the actuator's range."""
    return chain.stage_records(
        intervals * inputs,
        *("least_share", "stream_per_s", "transfer_units", "units_exponent", "pull_k_per_s"),
        *("cube_w", "linear_w", "is_air"),
        *("inlet_c", "cost_per_w", "share"),
    )


@helper
def set_cooling(problem: Record, stages: Records) -> None:
    for each in stages:
        span = 1 - each.least_share
        each.share = each.least_share + span * each.input
        if each.stream_per_s > 0:
            guarded, exponent = each.share + SHARE_GUARD, each.units_exponent
            units = each.transfer_units * guarded**exponent
            passed = math.exp(-units)
            gradient = passed * exponent * units / guarded
            curvature = gradient * (exponent * (1 - units) - 1) / guarded
            each.cooling = each.stream_per_s * each.share * (1 - passed)
            each.cooling_gradient = each.stream_per_s * span * (1 - passed + each.share * gradient)
            each.cooling_curvature = (
                each.stream_per_s * span**2 * (2 * gradient + each.share * curvature)
            )


@helper
def simulate(problem: Record, stages: Records, temp_c: float, air_c: float) -> float:
    """The cost of the inputs that `set_cooling` last saw. Each stage has its own inlet."""
    step_s = problem.interval_s
    cost = 0.0
    for each in stages:
        each.excess_k = temp_c - each.inlet_c
        removed_k_per_s = each.cooling * each.excess_k + each.pull_k_per_s * each.share
        each.temp_c = temp_c = temp_c + step_s * (each.heating_k_per_s - removed_k_per_s)
        loss, gradient, curvature = nmpc_terms.temp_loss(problem, temp_c)
        weight_s = each.weight_s
        each.loss_gradient, each.loss_curvature = weight_s * gradient, weight_s * curvature
        power_w = (each.cube_w * each.share**2 + each.linear_w) * each.share
        cost += weight_s * loss + each.cost_per_w * power_w
    return cost + nmpc_terms.add_terminal_loss(problem, stages[len(stages) - 1])


@helper
def differentiate(problem: Record, stages: Records) -> None:
    """After `simulate`: the gradient by an adjoint sweep, and the pieces of the Hessian."""
    step_s = problem.interval_s
    costate = 0.0
    for index in range(len(stages) - 1, -1, -1):
        each = stages[index]
        span = 1 - each.least_share
        costate += each.loss_gradient
        each.by_temp = 1 - step_s * each.cooling
        each.by_input = -step_s * (each.cooling_gradient * each.excess_k + each.pull_k_per_s * span)
        power_gradient_w = span * (3 * each.cube_w * each.share**2 + each.linear_w)
        each.gradient = each.cost_per_w * power_gradient_w + each.by_input * costate
        each.input_curvature = each.cost_per_w * span**2 * 6 * each.cube_w * each.share
        each.input_curvature -= costate * step_s * each.cooling_curvature * each.excess_k
        each.mixed_curvature = -costate * step_s * each.cooling_gradient
        costate *= each.by_temp
