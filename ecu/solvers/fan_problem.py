"""Masoudi's optimal control problem (2017, equations 3.19 and 4.26-4.28), by single shooting.

With a fan velocity v held over each interval of length h:

    T' = T + h·(heating - g(v)·(T - T_air))        cost = Σ h·(ℓ(T') + γ·v²)

This file has the cost and its derivatives, all by sweeps along the horizon.
"""

import math

from hil.kernels import Floats, Record, Records, helper, records

VELOCITY_GUARD_MPS = 0.01
"""Added under the fractional power, whose slope at zero would be infinite."""
EXPONENT_CAP_K = 10.0
"""Above this the weight of equation 4.28 goes on as a parabola, so that it cannot overflow."""
_LEAST_CURVATURE = 1e-12


def interval_records(count: int) -> Records:
    """What the sweeps keep for each interval. Temperatures are those at its end."""
    return records(
        count,
        *("heating_k_per_s", "velocity_mps", "temp_c", "excess_k"),
        *("root", "cooling", "cooling_slope", "cooling_bend"),  # g(v), g' and g''
        *("loss_slope", "loss_bend"),  # h·ℓ' and h·ℓ''
        *("by_temp", "by_velocity"),  # Slopes of T' over T and over v.
        *("gradient", "velocity_bend", "mixed_bend"),
        *("is_free", "per_pivot", "feedback"),
        *("accepted_mps", "temp_change_k"),
    )


@helper
def _update_roots(intervals: Records) -> None:
    """Each velocity's power -0.2, to the last digits. `pow` would take a quarter of a solve.

    A velocity moves little between calls, so its last root is a good guess, and the binomial
    series of (1 - error)^-0.2 corrects that in a round or two.
    """
    worst = 1.0
    while worst > 1e-3:
        worst = 0.0
        for each in intervals:
            guarded_mps = each.velocity_mps + VELOCITY_GUARD_MPS
            error = 1 - guarded_mps * each.root**5
            if abs(error) < 0.5:
                tail = 11 / 125 + 44 / 625 * error
                each.root *= 1 + error * (1 / 5 + 3 / 25 * error) + error**3 * tail
                worst = max(worst, abs(error))
            else:
                each.root = guarded_mps**-0.2


@helper
def _effectiveness(units: float) -> float:
    """1 - exp(-units). With the thesis's A3 they are few, and a series is as exact and quicker."""
    if units > 0.01:
        return -math.expm1(-units)
    return units * (1 - units * (1 / 2 - units * (1 / 6 - units * (1 / 24 - units * (1 / 120)))))


@helper
def set_cooling(problem: Record, intervals: Records) -> None:
    """g(v) = A2·v^0.6·(1 - exp(-n))/n, with n = |A3|·v^-0.4 transfer units.

    This is 3.19 in effectiveness form. The thesis has n = |A3|/v, which freezes the heat transfer
    coefficient in 3.15 while it varies in 3.9, and makes g convex near zero.
    """
    _update_roots(intervals)
    transfer_units, stream_per_m = problem.transfer_units, problem.stream_per_m
    for each in intervals:
        per_guarded = each.root**5
        units = transfer_units * each.root**2
        effectiveness = _effectiveness(units)
        slope = -0.4 * units * (1 - effectiveness) * per_guarded
        bend = slope * (0.4 * units - 1.4) * per_guarded
        each.cooling = stream_per_m * each.velocity_mps * effectiveness
        each.cooling_slope = stream_per_m * (effectiveness + each.velocity_mps * slope)
        each.cooling_bend = stream_per_m * (2 * slope + each.velocity_mps * bend)


@helper
def _loss(problem: Record, temp_c: float) -> tuple[float, float, float]:
    """ℓ(T), its slope and its bend: 4.26 or 4.27, and the soft limits."""
    if problem.is_adaptive:
        above_k = temp_c - problem.knee_temp_c
        past_k = max(above_k - EXPONENT_CAP_K, 0.0)
        weight_bend = problem.knee_weight * math.exp(above_k - past_k)
        weight_slope = weight_bend * (1 + past_k)
        weight = problem.base_weight + weight_slope + weight_bend * past_k**2 / 2
        loss = weight * temp_c**2
        slope = (weight_slope * temp_c + 2 * weight) * temp_c
        bend = (weight_bend * temp_c + 4 * weight_slope) * temp_c + 2 * weight
    else:
        error_k = temp_c - problem.target_temp_c
        loss, slope = problem.temp_weight * error_k**2, 2 * problem.temp_weight * error_k
        bend = 2 * problem.temp_weight
    outside_k = max(temp_c - problem.max_temp_c, 0.0) + min(temp_c - problem.min_temp_c, 0.0)
    if outside_k:
        loss += problem.limit_weight * outside_k**2
        slope += 2 * problem.limit_weight * outside_k
        bend += 2 * problem.limit_weight
    return loss, slope, bend


@helper
def simulate(problem: Record, intervals: Records, temp_c: float, air_c: float) -> float:
    """The cost of the velocities that `set_cooling` last saw."""
    step_s = problem.interval_s
    cost = 0.0
    for each in intervals:
        each.excess_k = temp_c - air_c
        temp_c += step_s * (each.heating_k_per_s - each.cooling * each.excess_k)
        loss, slope, bend = _loss(problem, temp_c)
        each.temp_c, each.loss_slope, each.loss_bend = temp_c, step_s * slope, step_s * bend
        cost += step_s * (loss + problem.velocity_weight * each.velocity_mps**2)
    return cost


@helper
def differentiate(problem: Record, intervals: Records) -> None:
    """After `simulate`: the gradient by an adjoint sweep, and the pieces of the Hessian."""
    step_s = problem.interval_s
    effort_bend = 2 * step_s * problem.velocity_weight
    costate = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        costate += each.loss_slope
        each.by_temp = 1 - step_s * each.cooling
        each.by_velocity = -step_s * each.cooling_slope * each.excess_k
        each.gradient = effort_bend * each.velocity_mps + each.by_velocity * costate
        each.velocity_bend = effort_bend - costate * step_s * each.cooling_bend * each.excess_k
        each.mixed_bend = -costate * step_s * each.cooling_slope
        costate *= each.by_temp


@helper
def hessian_times(intervals: Records, direction: Floats, out: Floats) -> None:
    """The exact Hessian over the free velocities, times a direction that is zero elsewhere."""
    change_k = 0.0
    for index in range(len(intervals)):
        each = intervals[index]
        out[index] = each.velocity_bend * direction[index] + each.mixed_bend * change_k
        change_k = each.by_temp * change_k + each.by_velocity * direction[index]
        each.temp_change_k = change_k
    costate = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        costate += each.loss_bend * each.temp_change_k
        out[index] = each.is_free * (out[index] + each.by_velocity * costate)
        costate = each.by_temp * costate + each.mixed_bend * direction[index]


@helper
def factor_preconditioner(problem: Record, intervals: Records) -> None:
    """Factor the Hessian's positive definite part over the free velocities, by a Riccati sweep."""
    least_bend = 2 * problem.interval_s * problem.velocity_weight + _LEAST_CURVATURE
    to_go = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        to_go += max(each.loss_bend, 0.0)
        pivot = max(each.velocity_bend, least_bend) + each.by_velocity**2 * to_go
        each.per_pivot = each.is_free / pivot
        coupling = each.by_temp * each.by_velocity * to_go
        each.feedback = coupling * each.per_pivot
        to_go = each.by_temp**2 * to_go - each.feedback * coupling


@helper
def precondition(intervals: Records, vector: Floats, out: Floats) -> None:
    """Solve with that factor. `out` may be `vector`."""
    pull = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        rest = vector[index] - each.by_velocity * pull
        out[index] = rest * each.per_pivot
        pull = each.by_temp * pull + each.feedback * rest
    change_k = 0.0
    for index in range(len(intervals)):
        each = intervals[index]
        out[index] -= each.feedback * change_k
        change_k = each.by_temp * change_k + each.by_velocity * out[index]
