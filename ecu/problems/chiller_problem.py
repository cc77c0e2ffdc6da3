"""The problems of Amini 2018: a chiller's share u of its range moves temperature and charge.

    T' = T + h·(R·I² - cop·P)/C        SOC' = SOC - h·I/capacity        I = I(load + P(u))
    cost = Σ price·P + weight·(x - target)² + hinges(x)                 x is each T' and SOC'

The single layer (10) and the scheduler (13, 14) have a price and hinges. The pilot has targets.
A hinge is a soft limit. It is nothing on one side, and on the other rises as a parabola over its
`width` and then as a line. Voltage and resistance keep their values over the horizon.
"""

import math

import numpy as np

from hil.core.kernels import Floats, Record, Records, helper, record_type, records

TEMP, SOC = 0, 1
"""The points of step i are 2·i + TEMP and 2·i + SOC."""
PEAK_SHARE = 0.9
"""Of the pack's peak power, where the current's gradient is infinite. No load counts for more."""
_HINGES_PER_STEP = 5


def workspace(steps: int) -> tuple[Records, Records, Records]:
    """The steps, the states at their ends, and the unknowns: each u, then one for each hinge."""
    stages = records(steps, "load_w", "ripple_a2", "curvature")
    points = records(
        2 * steps,
        *("value", "target", "weight"),
        *("line_gradient", "line_cost"),  # The hinges that every plan passes, as one line.
        *("by_input", "input_curvature"),  # Its derivatives over the u of its own step.
        *("gradient", "curvature", "pull", "feedback", "change"),
    )
    floats = (
        *("limit", "weight", "width"),  # The weight is negative for a lower limit.
        *("value", "room", "gradient", "low", "high"),
        *("per_value", "per_room", "stiffness", "give", "low_aim", "high_aim", "force"),
        *("change", "low_change", "high_change"),
    )
    kinds = record_type(point="u8", **dict.fromkeys(floats, "f8"))
    return stages, points, np.zeros((1 + _HINGES_PER_STEP) * steps, kinds)


@helper
def set_loads(problem: Record, stages: Records, load_w: Floats) -> None:
    """Each step's mean load, and the I² that its changes within the step add."""
    step_s, source_v = problem.step_s, problem.source_v
    most_w = PEAK_SHARE * source_v**2 / (4 * problem.resistance_ohm)
    most_w -= problem.least_w + problem.span_w
    for index in range(len(stages)):
        start_s, end_s = index * step_s, (index + 1) * step_s
        mean_w = mean_w2 = 0.0
        for second in range(int(start_s), min(math.ceil(end_s), len(load_w))):
            share = (min(second + 1.0, end_s) - max(float(second), start_s)) / step_s
            power_w = min(load_w[second], most_w)
            mean_w += share * power_w
            mean_w2 += share * power_w * power_w
        stages[index].load_w = mean_w
        stages[index].ripple_a2 = (mean_w2 - mean_w * mean_w) / source_v**2


@helper
def simulate(problem: Record, stages: Records, points: Records, inputs: Records) -> None:
    """Equations 4 to 9, or with `is_simplified` 11 and 12 in place of 4."""
    source_v, ohm, span_w = problem.source_v, problem.resistance_ohm, problem.span_w
    k_per_w, soc_per_a = problem.step_s * problem.k_per_j, problem.step_s * problem.soc_per_as
    per_v, per_ohm = 1 / source_v, 1 / ohm
    temp_c, soc = problem.temp_c, problem.soc
    for index in range(len(stages)):
        stage, temp, charge = stages[index], points[2 * index + TEMP], points[2 * index + SOC]
        chiller_w = problem.least_w + span_w * inputs[index].value
        power_w = stage.load_w + chiller_w
        # Derivatives are over the power. The current that heats may differ from the other.
        if problem.is_simplified:
            heating_a, heating_gradient, heating_curvature = power_w * per_v, per_v, 0.0
            curvature = 2 * ohm * per_v**3
            current_a, gradient = (
                heating_a + curvature * power_w**2 / 2,
                per_v + curvature * power_w,
            )
        else:
            root_v = math.sqrt(source_v * source_v - 4 * ohm * power_w)
            heating_a = current_a = (source_v - root_v) * per_ohm / 2
            heating_gradient = gradient = 1 / root_v
            heating_curvature = curvature = 2 * ohm * gradient**3
        temp_c += k_per_w * (ohm * (heating_a**2 + stage.ripple_a2) - problem.cop * chiller_w)
        soc -= soc_per_a * current_a
        temp.value, charge.value = temp_c, soc
        temp.by_input = k_per_w * span_w * (2 * ohm * heating_a * heating_gradient - problem.cop)
        square_curvature = 2 * (heating_gradient**2 + heating_a * heating_curvature)
        temp.input_curvature = k_per_w * span_w**2 * ohm * square_curvature
        charge.by_input = -soc_per_a * span_w * gradient
        charge.input_curvature = -soc_per_a * span_w**2 * curvature


@helper
def set_hinges(problem: Record, points: Records, hinges: Records) -> int:
    """List the limits that the plan decides on, from the points of u = 0. Returns their number.

    IOCH's ε (14, 15) is solved for: it is the least of δ and the room below the upper limit, and
    what remains of γ·(δ - ε)² is a hinge that starts δ below that limit.
    """
    temp_weight, soc_weight = problem.temp_limit_weight, problem.soc_limit_weight
    ioch_weight = min(2 * problem.ioch_weight * problem.excess_k, temp_weight)
    ioch_width_k = ioch_weight / (2 * problem.ioch_weight) if ioch_weight else 0.0
    for point in points:
        point.line_gradient = point.line_cost = 0.0
    count = 0
    for state, limit, weight, width in (
        (TEMP, problem.max_temp_c - problem.excess_k, ioch_weight, ioch_width_k),
        (TEMP, problem.max_temp_c, temp_weight - ioch_weight, 0.0),
        (TEMP, problem.min_temp_c, -temp_weight, 0.0),
        (SOC, problem.max_soc, soc_weight, 0.0),
        (SOC, problem.min_soc, -soc_weight, 0.0),
    ):
        up = down = 0.0
        for index in range(state, len(points) if weight else 0, 2):
            point = points[index]
            # How far any plan can move it. Twice Taylor's term allows for the curvature's change.
            gradient, curvature = weight * point.by_input, weight * point.input_curvature
            up += max(gradient + max(curvature, 0.0), 0.0)
            down += min(gradient + min(curvature, 0.0), 0.0)
            past = weight * (point.value - limit)
            if past + down >= abs(weight) * width:
                point.line_gradient += weight
                point.line_cost -= weight * limit + abs(weight) * width / 2
            elif past + up > 0:
                hinge = hinges[count]
                hinge.point, hinge.limit, hinge.weight, hinge.width = index, limit, weight, width
                count += 1
    return count
