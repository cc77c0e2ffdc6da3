"""Masoudi's optimal control problem (2017, equations 3.19 and 4.26-4.28), by single shooting.

With a fan velocity v held over each interval of length h:

    T' = T + h·(heating - g(v)·(T - T_air))        cost = Σ h·(ℓ(T') + γ·v²)

This file has the cost and its derivatives, all by sweeps along the horizon.
"""

import math

from ecu.problems import nmpc_terms
from ecu.solvers import chain
from hil.core.kernels import Record, Records, helper

VELOCITY_GUARD_MPS = 0.01
"""Added under the fractional power, whose gradient at zero would be infinite."""


def interval_records(count: int) -> Records:
    """Each interval is one stage, whose input is the velocity in m/s."""
    return chain.stage_records(count, "root")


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
            guarded_mps = each.input + VELOCITY_GUARD_MPS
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
    natural_per_s = problem.natural_per_s
    for each in intervals:
        per_guarded = each.root**5
        units = transfer_units * each.root**2
        effectiveness = _effectiveness(units)
        gradient = -0.4 * units * (1 - effectiveness) * per_guarded
        curvature = gradient * (0.4 * units - 1.4) * per_guarded
        each.cooling = stream_per_m * each.input * effectiveness + natural_per_s
        each.cooling_gradient = stream_per_m * (effectiveness + each.input * gradient)
        each.cooling_curvature = stream_per_m * (2 * gradient + each.input * curvature)


@helper
def simulate(problem: Record, intervals: Records, temp_c: float, air_c: float) -> float:
    """The cost of the velocities that `set_cooling` last saw."""
    step_s = problem.interval_s
    cost = 0.0
    for each in intervals:
        each.excess_k = temp_c - air_c
        temp_c += step_s * (each.heating_k_per_s - each.cooling * each.excess_k)
        loss, gradient, curvature = nmpc_terms.temp_loss(problem, temp_c)
        weight_s = each.weight_s
        each.temp_c = temp_c
        each.loss_gradient, each.loss_curvature = weight_s * gradient, weight_s * curvature
        cost += weight_s * loss + step_s * problem.velocity_weight * each.input**2
    return cost + nmpc_terms.add_terminal_loss(problem, intervals[len(intervals) - 1])


@helper
def differentiate(problem: Record, intervals: Records) -> None:
    """After `simulate`: the gradient by an adjoint sweep, and the pieces of the Hessian."""
    step_s = problem.interval_s
    effort_curvature = 2 * step_s * problem.velocity_weight
    costate = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        costate += each.loss_gradient
        each.by_temp = 1 - step_s * each.cooling
        each.by_input = -step_s * each.cooling_gradient * each.excess_k
        each.gradient = effort_curvature * each.input + each.by_input * costate
        each.input_curvature = (
            effort_curvature - costate * step_s * each.cooling_curvature * each.excess_k
        )
        each.mixed_curvature = -costate * step_s * each.cooling_gradient
        costate *= each.by_temp
