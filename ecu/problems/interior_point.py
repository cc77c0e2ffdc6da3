"""Mehrotra's interior-point method for `chiller_problem`, in time that grows with its steps.

A hinge is the most of b·weight·(x - limit) - |weight|·width·b²/2 over b from 0 to 1. So the plan is
a saddle point, least over each u and most over each b, and all unknowns are alike: a `value` from
0 to 1, the `room` above it, and a multiplier for each bound, `low` and `high`. A Newton step
eliminates each b, and finds the u by a Riccati sweep over the two states.

It keeps nothing between solves, so a cold start costs no more than any other.
"""

from ecu.problems.chiller_problem import SOC, TEMP, set_hinges, simulate
from ecu.solvers.merging import merged_helper
from hil.core.kernels import Record, Records, helper

_TO_BOUNDARY = 0.97
_FIRST_INPUT, _FIRST_HINGE = 0.5, 0.005


@merged_helper
def minimise(problem: Record, stages: Records, points: Records, unknowns: Records) -> None:
    """Leave the plan in the first unknowns, and its `cost`, `gap` and `iterations` in `problem`."""
    inputs = unknowns[: len(stages)]
    for each in inputs:
        each.value, each.room = 0.0, 1.0
    hinges, used = unknowns[:0], inputs
    # Pass -1 tries the idle plan, which is often the best. Pass 0 is the start from the middle.
    for iteration in range(-1, problem.max_iterations + 1):
        simulate(problem, stages, points, inputs)
        if iteration < 0:
            used = unknowns[: len(stages) + set_hinges(problem, points, unknowns[len(stages) :])]
            hinges = used[len(stages) :]
            for each in hinges:
                each.value, each.room = 0.0, 1.0
        problem.cost = _differentiate(problem, stages, points, inputs, hinges)
        problem.gap, problem.iterations = _gap(used), max(iteration, 0)
        is_close = not problem.gap > problem.tolerance * (problem.cost + problem.small_cost)
        if is_close or iteration == problem.max_iterations:
            return
        if iteration < 0:
            for index in range(len(used)):
                each = used[index]
                each.value = _FIRST_INPUT if index < len(stages) else _FIRST_HINGE
                each.room = 1 - each.value
            continue
        if iteration == 0:
            _centre(used, problem.gap / len(used))
        _step(stages, points, used, inputs, hinges)


@helper
def _differentiate(
    problem: Record, stages: Records, points: Records, inputs: Records, hinges: Records
) -> float:
    """The cost, and each unknown's gradient: for a b, that of minus the cost."""
    cost = 0.0
    for point in points:
        error = point.value - point.target
        point.gradient = 2 * point.weight * error + point.line_gradient
        cost += point.weight * error * error + (point.line_gradient * point.value + point.line_cost)
    for hinge in hinges:
        point = points[hinge.point]
        past, rounded = hinge.weight * (point.value - hinge.limit), abs(hinge.weight) * hinge.width
        point.gradient += hinge.weight * hinge.value
        hinge.gradient = rounded * hinge.value - past
        cost += past * past / (2 * rounded) if 0 < past < rounded else max(past - rounded / 2, 0.0)
    temp_costate = soc_costate = 0.0
    for index in range(len(stages) - 1, -1, -1):
        each, temp, soc = inputs[index], points[2 * index + TEMP], points[2 * index + SOC]
        temp_costate += temp.gradient
        soc_costate += soc.gradient
        each.gradient = problem.price_per_w * problem.span_w
        each.gradient += temp_costate * temp.by_input + soc_costate * soc.by_input
        curvature = temp_costate * temp.input_curvature + soc_costate * soc.input_curvature
        stages[index].curvature = max(curvature, 0.0)
        cost += problem.price_per_w * (problem.least_w + problem.span_w * each.value)
    return cost


@helper
def _gap(unknowns: Records) -> float:
    """Where the problem is convex, no plan is cheaper than this one by more."""
    gap = 0.0
    for each in unknowns:
        gap += max(each.gradient * each.value, -each.gradient * each.room)
    return gap


@helper
def _centre(unknowns: Records, product: float) -> None:
    """First multipliers, which balance the gradient and are well away from zero."""
    for each in unknowns:
        each.low = max(each.gradient, 0.0) + product
        each.high = max(-each.gradient, 0.0) + product


@helper
def _step(
    stages: Records, points: Records, unknowns: Records, inputs: Records, hinges: Records
) -> None:
    """A predictor that aims at products of zero, then a corrector, on one factorisation."""
    total = 0.0
    for each in unknowns:
        per_both = 1 / (each.value * each.room)
        each.per_value, each.per_room = per_both * each.room, per_both * each.value
        each.stiffness = each.low * each.per_value + each.high * each.per_room
        each.low_aim = each.high_aim = 0.0
        each.force = -each.gradient
        total += each.value * each.low + each.room * each.high
    _factor(stages, points, inputs, hinges)
    length = 0.0
    for is_predictor in (True, False):
        _solve(stages, points, inputs, hinges)
        length, crossed = _follow(unknowns)
        if is_predictor:
            left = 1 - length + length * length * crossed / total
            aim = min(left, 1.0) ** 3 * total / (2 * len(unknowns))
            trust = min(2 * length, 1.0)  # A predictor that was soon blocked says little.
            for each in unknowns:
                each.low_aim = aim - trust * each.change * each.low_change
                each.high_aim = aim + trust * each.change * each.high_change
                each.force += each.low_aim * each.per_value - each.high_aim * each.per_room
    length *= _TO_BOUNDARY
    for each in unknowns:
        each.value += length * each.change
        each.room -= length * each.change
        each.low += length * each.low_change
        each.high += length * each.high_change


@helper
def _factor(stages: Records, points: Records, inputs: Records, hinges: Records) -> None:
    for point in points:
        point.curvature = 2 * point.weight
    for hinge in hinges:
        hinge.give = 1 / (hinge.stiffness + abs(hinge.weight) * hinge.width)
        points[hinge.point].curvature += hinge.weight * hinge.weight * hinge.give
    temp_temp = temp_soc = soc_soc = 0.0  # The Hessian of the cost to go.
    for index in range(len(stages) - 1, -1, -1):
        each, temp, soc = inputs[index], points[2 * index + TEMP], points[2 * index + SOC]
        temp_temp += temp.curvature
        soc_soc += soc.curvature
        with_temp = temp_temp * temp.by_input + temp_soc * soc.by_input
        with_soc = temp_soc * temp.by_input + soc_soc * soc.by_input
        later = max(with_temp * temp.by_input + with_soc * soc.by_input, 0.0)
        each.give = 1 / (each.stiffness + stages[index].curvature + later)
        temp.feedback, soc.feedback = with_temp * each.give, with_soc * each.give
        temp_temp -= temp.feedback * with_temp
        temp_soc -= temp.feedback * with_soc
        soc_soc -= soc.feedback * with_soc


@helper
def _solve(stages: Records, points: Records, inputs: Records, hinges: Records) -> None:
    """Each unknown's `change` under the forces."""
    for point in points:
        point.pull = 0.0
    for hinge in hinges:
        points[hinge.point].pull += hinge.weight * hinge.force * hinge.give
    temp_pull = soc_pull = 0.0
    for index in range(len(stages) - 1, -1, -1):
        each, temp, soc = inputs[index], points[2 * index + TEMP], points[2 * index + SOC]
        temp_pull += temp.pull
        soc_pull += soc.pull
        rest = each.force - temp.by_input * temp_pull - soc.by_input * soc_pull
        each.change = rest * each.give
        temp_pull += temp.feedback * rest
        soc_pull += soc.feedback * rest
    temp_change = soc_change = 0.0
    for index in range(len(stages)):
        each, temp, soc = inputs[index], points[2 * index + TEMP], points[2 * index + SOC]
        each.change = change = each.change - temp.feedback * temp_change - soc.feedback * soc_change
        temp.change = temp_change = temp_change + temp.by_input * change
        soc.change = soc_change = soc_change + soc.by_input * change
    for hinge in hinges:
        hinge.change = (hinge.force + hinge.weight * points[hinge.point].change) * hinge.give


@helper
def _follow(unknowns: Records) -> tuple[float, float]:
    """The multipliers' changes. Returns the longest step, and the products' second-order term."""
    length, crossed = 1.0, 0.0
    for each in unknowns:
        change = each.change
        each.low_change = low = (each.low_aim - each.low * change) * each.per_value - each.low
        each.high_change = high = (each.high_aim + each.high * change) * each.per_room - each.high
        crossed += change * (low - high)
        if each.value + length * change < 0:
            length = -each.value / change
        if each.room - length * change < 0:
            length = each.room / change
        if each.low + length * low < 0:
            length = -each.low / low
        if each.high + length * high < 0:
            length = -each.high / high
    return length, crossed
