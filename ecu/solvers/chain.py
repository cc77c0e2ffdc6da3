"""What the NMPC's problems share: one temperature, moved by a chain of stages with one input each.

A problem's own sweeps fill in each stage's gradients and curvatures. From those come the Hessian's
products and its preconditioner, in time that grows with the number of stages.
"""

import math

from ecu.circuit import drawn_current_a
from hil.core.kernels import Floats, Record, Records, helper, records

EXPONENT_CAP_K = 10.0
"""Above this the weight of equation 4.28 goes on as a parabola, so that it cannot overflow."""
_LEAST_CURVATURE = 1e-12


def stage_records(count: int, *own: str) -> Records:
    """What the sweeps keep for each stage. Temperatures are those at its end."""
    return records(
        count,
        *("heating_k_per_s", "input", "temp_c", "excess_k"),
        "weight_s",  # For how long its ℓ counts.
        *own,
        *("cooling", "cooling_gradient", "cooling_curvature"),  # g, and its derivatives.
        *("loss_gradient", "loss_curvature"),  # h·ℓ' and h·ℓ''
        *("by_temp", "by_input"),  # Derivatives of T' over T and over the input.
        *("gradient", "input_curvature", "mixed_curvature"),
        *("is_free", "per_pivot", "feedback"),
        *("accepted", "temp_change_k"),
    )


@helper
def set_heating(
    problem: Record, intervals: Records, squares_a2: Floats, load_w: Floats, source_v: float
) -> None:
    """Each interval's mean Joule heating. An interval need not be a whole number of seconds."""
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


@helper
def temp_loss(problem: Record, temp_c: float) -> tuple[float, float, float]:
    """ℓ(T), its gradient and its curvature: 4.26 or 4.27, and the soft limits."""
    if problem.is_adaptive:
        above_k = temp_c - problem.knee_temp_c
        past_k = max(above_k - EXPONENT_CAP_K, 0.0)
        weight_curvature = problem.knee_weight * math.exp(above_k - past_k)
        weight_gradient = weight_curvature * (1 + past_k)
        weight = problem.base_weight + weight_gradient + weight_curvature * past_k**2 / 2
        loss = weight * temp_c**2
        gradient = (weight_gradient * temp_c + 2 * weight) * temp_c
        curvature = (weight_curvature * temp_c + 4 * weight_gradient) * temp_c + 2 * weight
    else:
        error_k = temp_c - problem.target_temp_c
        loss, gradient = problem.temp_weight * error_k**2, 2 * problem.temp_weight * error_k
        curvature = 2 * problem.temp_weight
    outside_k = max(temp_c - problem.max_temp_c, 0.0) + min(temp_c - problem.min_temp_c, 0.0)
    if outside_k:
        loss += problem.limit_weight * outside_k**2
        gradient += 2 * problem.limit_weight * outside_k
        curvature += 2 * problem.limit_weight
    return loss, gradient, curvature


@helper
def add_terminal_loss(problem: Record, last: Record) -> float:
    """The last temperature counts for `terminal_s` more. Returns what that costs."""
    if not problem.terminal_s:
        return 0.0
    loss, gradient, curvature = temp_loss(problem, last.temp_c)
    last.loss_gradient += problem.terminal_s * gradient
    last.loss_curvature += problem.terminal_s * curvature
    cost: float = problem.terminal_s * loss
    return cost


@helper
def hessian_times(intervals: Records, direction: Floats, out: Floats) -> None:
    """The exact Hessian over the free inputs, times a direction that is zero elsewhere."""
    change_k = 0.0
    for index in range(len(intervals)):
        each = intervals[index]
        out[index] = each.input_curvature * direction[index] + each.mixed_curvature * change_k
        change_k = each.by_temp * change_k + each.by_input * direction[index]
        each.temp_change_k = change_k
    costate = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        costate += each.loss_curvature * each.temp_change_k
        out[index] = each.is_free * (out[index] + each.by_input * costate)
        costate = each.by_temp * costate + each.mixed_curvature * direction[index]


@helper
def factor_preconditioner(problem: Record, intervals: Records) -> None:
    """Factor the Hessian's positive definite part over the free inputs, by a Riccati sweep."""
    least_curvature = problem.least_curvature + _LEAST_CURVATURE
    to_go = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        to_go += max(each.loss_curvature, 0.0)
        pivot = max(each.input_curvature, least_curvature) + each.by_input**2 * to_go
        each.per_pivot = each.is_free / pivot
        coupling = each.by_temp * each.by_input * to_go
        each.feedback = coupling * each.per_pivot
        to_go = each.by_temp**2 * to_go - each.feedback * coupling


@helper
def precondition(intervals: Records, vector: Floats, out: Floats) -> None:
    """Solve with that factor. `out` may be `vector`."""
    pull = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        rest = vector[index] - each.by_input * pull
        out[index] = rest * each.per_pivot
        pull = each.by_temp * pull + each.feedback * rest
    change_k = 0.0
    for index in range(len(intervals)):
        each = intervals[index]
        out[index] -= each.feedback * change_k
        change_k = each.by_temp * change_k + each.by_input * out[index]
