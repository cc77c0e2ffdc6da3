"""Newton/GMRES with exact input bounds.

Masoudi's Newton/GMRES turns each bound into a dummy input, and so keeps it only at a zero
residual. Here a velocity that the gradient presses against a bound is held there, GMRES finds
the Newton step of the others, and a line search along its projection onto the bounds accepts it.
So every iterate is feasible and costs no more than the one before, wherever the cap stops it.
"""

import numpy as np

from ecu.solvers import fan_problem, gmres
from hil.kernels import Floats, Record, Records, helper

_GMRES_ITERATIONS = 8
_GMRES_TOLERANCE = 0.05
_SUFFICIENT_DECREASE = 1e-4
_BACKTRACKS = 25
_NEAR_BOUND_MPS = 1e-6


def workspace(intervals: int) -> tuple[Floats, Floats, Floats]:
    """The Newton step, and GMRES's workspace."""
    return np.zeros(intervals), *gmres.workspace(intervals, _GMRES_ITERATIONS)


@helper
def _hold_at_bounds(problem: Record, intervals: Records) -> None:
    for each in intervals:
        at_lowest = each.velocity_mps <= problem.lowest_mps + _NEAR_BOUND_MPS and each.gradient >= 0
        at_highest = (
            each.velocity_mps >= problem.highest_mps - _NEAR_BOUND_MPS and each.gradient <= 0
        )
        each.is_free = 0.0 if at_lowest or at_highest else 1.0


@helper
def _descent(intervals: Records, step: Floats) -> float:
    """How fast the cost falls along the step."""
    total = 0.0
    for index in range(len(step)):
        total -= intervals[index].gradient * step[index]
    return total


@helper
def _gauss_newton_step(intervals: Records, step: Floats) -> None:
    """The preconditioned gradient: always downhill, and near the Newton step."""
    for index in range(len(step)):
        step[index] = -intervals[index].gradient
    fan_problem.precondition(intervals, step, step)


@helper
def _refine(intervals: Records, step: Floats, basis: Floats, small: Floats) -> None:
    """From the Gauss-Newton step to the Newton step, by GMRES preconditioned on the left."""
    for index in range(len(step)):
        basis[0, index] = step[index]
    enough = _GMRES_TOLERANCE * gmres.start(basis, small)
    columns = 0
    while columns < len(basis) - 1:
        product = basis[columns + 1]
        fan_problem.hessian_times(intervals, basis[columns], product)
        fan_problem.precondition(intervals, product, product)
        residual = gmres.extend(basis, small, columns)
        columns += 1
        if not residual > enough:
            break
    gmres.solution(basis, small, columns, step)
    if not _descent(intervals, step) > 0:  # The Hessian is not positive definite here.
        _gauss_newton_step(intervals, step)


@helper
def _search_line(
    problem: Record, intervals: Records, step: Floats, temp_c: float, air_c: float, cost: float
) -> float:
    """Move along the projected step, halving it until the cost falls. Returns the new cost."""
    for each in intervals:
        each.accepted_mps = each.velocity_mps
    length = 1.0
    for _ in range(_BACKTRACKS):
        promised = 0.0
        for index in range(len(step)):
            each = intervals[index]
            moved_mps = each.accepted_mps + length * step[index]
            each.velocity_mps = min(max(moved_mps, problem.lowest_mps), problem.highest_mps)
            promised -= each.gradient * (each.velocity_mps - each.accepted_mps)
        new_cost = fan_problem.simulate(problem, intervals, temp_c, air_c)
        if new_cost < cost - _SUFFICIENT_DECREASE * max(promised, 0.0):
            return new_cost
        length /= 2
    for each in intervals:
        each.velocity_mps = each.accepted_mps
    return cost


@helper
def minimise(
    problem: Record,
    intervals: Records,
    step: Floats,
    basis: Floats,
    small: Floats,
    temp_c: float,
    air_c: float,
) -> None:
    """Improve the velocities from where they stand. Sets `problem.cost` and `.iterations`."""
    problem.cost = fan_problem.simulate(problem, intervals, temp_c, air_c)
    problem.iterations = 0
    while problem.iterations < problem.max_iterations:
        fan_problem.differentiate(problem, intervals)
        _hold_at_bounds(problem, intervals)
        fan_problem.factor_preconditioner(problem, intervals)
        _gauss_newton_step(intervals, step)
        if not _descent(intervals, step) > problem.tolerance * problem.cost:
            return
        _refine(intervals, step, basis, small)
        problem.iterations += 1
        cost = problem.cost
        problem.cost = _search_line(problem, intervals, step, temp_c, air_c, cost)
        if problem.cost == cost:
            return
