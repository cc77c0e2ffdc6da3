"""What the NMPC's problems share: the heating, the trip's end, and Masoudi's temperature cost."""

import math

from ecu.circuit import drawn_current_a
from hil.core.kernels import Floats, Record, Records, helper

EXPONENT_CAP_K = 10.0
"""Above this the weight of equation 4.28 goes on as a parabola, so that it cannot overflow."""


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
def count_until_trip_ends(problem: Record, stages: Records, time_s: float) -> None:
    """Temperatures after that cost nothing. A trip that lasts longer than was said has no end."""
    if not problem.trip_s:
        return
    left_s = problem.trip_s - time_s if time_s < problem.trip_s else math.inf
    interval_s, inputs = problem.interval_s, problem.inputs
    for index in range(len(stages) // inputs):
        last = stages[(index + 1) * inputs - 1]
        last.weight_s = min(max(left_s - interval_s * index, 0.0), interval_s)
    problem.terminal_s = min(max(left_s - problem.horizon_s, 0.0), problem.most_terminal_s)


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
