"""The two neural networks: what goes into them, and how a kernel runs them."""

import math
from typing import Any

import numpy as np

from ecu.problems.cabin.settings import Network
from hil.core.kernels import Floats, helper

Arrays = tuple[Floats, Floats, Floats, Floats]
"""A network's input range and its two layers, and room for its inputs."""

J, U, Z = 0, 1, 2
SETTLING_S = 60.0
"""In which the flow network is to remove a temperature error."""
LEAST_COOLER_K = 1.0
"""Air that is not this much cooler than the cells is not worth blowing."""


def arrays(network: Network) -> Arrays:
    """With four outputs, which `run` can keep in registers. Spare ones are zero."""
    lowest, highest = np.array(network.lowest), np.array(network.highest)
    ranges = np.column_stack([lowest, 2 / (highest - lowest)])
    output = np.pad(network.output, [(0, 4 - network.OUTPUTS), (0, 0)])
    hidden = np.array(network.hidden)
    for each in (ranges, hidden, output):
        each.flags.writeable = False
    return ranges, hidden, output, np.zeros(network.INPUTS)


def apply(network: Network, inputs: Floats) -> Floats:
    """What `run` gives, for a column of inputs at a time and outside the control loop."""
    ranges, hidden, output, _ = arrays(network)
    scaled = np.clip((inputs.T - ranges[:, 0]) * ranges[:, 1] - 1, -1, 1)
    sums = scaled @ hidden[:, :-1].T + hidden[:, -1]
    return np.asarray(sums / np.sqrt(1 + sums**2) @ output[:, :-1].T + output[:, -1]).T[
        : network.OUTPUTS
    ]


@helper
def flow_inputs(bias_k: Any, mean_c: Any, air_c: Any, heat_w: Any) -> tuple[Any, ...]:
    """Equation 14's. The flow that is needed goes with the inverse of the air's coolness."""
    return bias_k, mean_c, 1 / (mean_c - air_c), heat_w


@helper
def predictor_inputs(
    mean_c: Any, air_c: Any, root_flow: Any, heat_w: Any, mode: Any
) -> tuple[Any, ...]:
    """Equation 13's, and the mode. The flow's square root spreads out the usual, small flows."""
    return mean_c, mean_c - air_c, root_flow, heat_w, 1.0 * (mode == U) - 1.0 * (mode == Z)


@helper
def run(network: Arrays, inputs: tuple[float, ...]) -> tuple[float, float, float, float]:
    """A hidden unit is x / sqrt(1 + x²): like tanh, but cheaper."""
    ranges, hidden, output, scaled = network
    width, units = len(inputs), len(hidden)
    for row in range(width):
        scaled[row] = min(max((inputs[row] - ranges[row, 0]) * ranges[row, 1] - 1, -1.0), 1.0)
    first, second = output[0, units], output[1, units]
    third, fourth = output[2, units], output[3, units]
    for unit in range(units):
        total = hidden[unit, width]
        for row in range(width):
            total += hidden[unit, row] * scaled[row]
        activity = total / math.sqrt(1 + total * total)
        first += output[0, unit] * activity
        second += output[1, unit] * activity
        third += output[2, unit] * activity
        fourth += output[3, unit] * activity
    return first, second, third, fourth
