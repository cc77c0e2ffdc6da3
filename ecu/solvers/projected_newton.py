"""Newton/GMRES with exact input bounds, for any problem whose stages form a `chain`.

The usual Newton/GMRES turns each bound into a dummy input, and so keeps it only at a zero
residual. Here an input that the gradient presses against a bound is held there, GMRES finds
the Newton step of the others, and a line search along its projection onto the bounds accepts it.
So every iterate is feasible and costs no more than the one before, wherever the cap stops it.
"""

from collections.abc import Callable

import numpy as np

from ecu.solvers import chain, gmres
from ecu.solvers.merging import merged_helper
from hil.core.kernels import Floats, Record, Records, helper

_GMRES_ITERATIONS = 8
_GMRES_TOLERANCE = 0.05
_SUFFICIENT_DECREASE = 1e-4
_SMALL_GAIN = 1e-3
_BACKTRACKS = 25
_NEAR_BOUND = 1e-6


def workspace(intervals: int) -> Floats:
    """The Newton step and GMRES's workspace, in one array."""
    basis, small = gmres.workspace(intervals, _GMRES_ITERATIONS)
    return np.zeros((1 + len(basis) + len(small), max(intervals, small.shape[1])))


@helper
def _hold_at_bounds(problem: Record, intervals: Records) -> None:
    for each in intervals:
        at_lowest = each.input <= problem.lowest + _NEAR_BOUND and each.gradient >= 0
        at_highest = each.input >= problem.highest - _NEAR_BOUND and each.gradient <= 0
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
    chain.precondition(intervals, step, step)


@helper
def _refine(intervals: Records, step: Floats, basis: Floats, small: Floats) -> float:
    """From the Gauss-Newton step to Newton's, by left-preconditioned GMRES. Returns its descent."""
    for index in range(len(step)):
        basis[0, index] = step[index]
    enough = _GMRES_TOLERANCE * gmres.start(basis, small)
    columns = 0
    while columns < len(basis) - 1:
        product = basis[columns + 1]
        chain.hessian_times(intervals, basis[columns], product)
        chain.precondition(intervals, product, product)
        residual = gmres.extend(basis, small, columns)
        columns += 1
        if not residual > enough:
            break
    gmres.solution(basis, small, columns, step)
    descent = _descent(intervals, step)
    if descent > 0:
        return descent
    _gauss_newton_step(intervals, step)  # The Hessian is not positive definite here.
    return _descent(intervals, step)


def minimiser(
    set_cooling: Callable[[Record, Records], None],
    simulate: Callable[[Record, Records, float, float], float],
    differentiate: Callable[[Record, Records], None],
) -> Callable[[Record, Records, Floats, float, float], None]:
    """The solver for the problem that has these sweeps. They are compiled into it."""

    @helper
    def search_line(
        problem: Record, intervals: Records, step: Floats, temp_c: float, air_c: float, cost: float
    ) -> float:
        """Move along the projected step, halving it until the cost falls. Returns the new cost."""
        for each in intervals:
            each.accepted = each.input
        length = 1.0
        for _ in range(_BACKTRACKS):
            promised = 0.0
            for index in range(len(step)):
                each = intervals[index]
                moved = each.accepted + length * step[index]
                each.input = min(max(moved, problem.lowest), problem.highest)
                promised -= each.gradient * (each.input - each.accepted)
            set_cooling(problem, intervals)
            new_cost = simulate(problem, intervals, temp_c, air_c)
            if new_cost < cost - _SUFFICIENT_DECREASE * max(promised, 0.0):
                return new_cost
            length /= 2
        for each in intervals:
            each.input = each.accepted
        set_cooling(problem, intervals)
        return cost

    @merged_helper
    def minimise(
        problem: Record, intervals: Records, work: Floats, temp_c: float, air_c: float
    ) -> None:
        """Improve the inputs from where they stand. Sets `problem.cost` and `.iterations`."""
        count, split = len(intervals), _GMRES_ITERATIONS + 2
        step, basis, small = work[0, :count], work[1:split], work[split:]
        problem.cost = simulate(problem, intervals, temp_c, air_c)
        problem.iterations = 0
        while problem.iterations < problem.max_iterations:
            cost = problem.cost
            differentiate(problem, intervals)
            _hold_at_bounds(problem, intervals)
            chain.factor_preconditioner(problem, intervals)
            _gauss_newton_step(intervals, step)
            if not _descent(intervals, step) > problem.tolerance * cost:
                return
            foreseen = _refine(intervals, step, basis, small) / 2
            problem.iterations += 1
            problem.cost = search_line(problem, intervals, step, temp_c, air_c, cost)
            if problem.cost == cost:
                return
            # A small step that gained just what Newton's parabola foresaw has reached its bottom.
            is_small = foreseen < _SMALL_GAIN * cost
            if is_small and abs(cost - problem.cost - foreseen) < problem.tolerance * cost:
                return

    return minimise
