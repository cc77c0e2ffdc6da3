"""The backward pass of dynamic programming over one temperature, on an even grid."""

import math

from hil.core.kernels import Floats, helper, kernel


@helper
def _best(
    to_go: Floats,
    place: float,
    drift: float,
    drift_per_w: float,
    fall: Floats,
    power_w: Floats,
    effort: Floats,
) -> tuple[int, float]:
    """The best command from a place on the grid, and its cost. Distances are in grid steps."""
    best, least = 0, math.inf
    for command in range(len(effort)):
        reached = place + drift + drift_per_w * power_w[command] - fall[command]
        node = min(max(int(reached), 0), len(to_go) - 2)
        cost = effort[command] + to_go[node] + (reached - node) * (to_go[node + 1] - to_go[node])
        if cost < least:
            best, least = command, cost
    return best, least


@kernel
def solve(
    to_go: Floats,
    choices: Floats,
    drifts: Floats,
    drifts_per_w: Floats,
    falls: Floats,
    power_w: Floats,
    effort: Floats,
    loss: Floats,
) -> None:
    """Fill in the best command for each stage and node, and leave the first stage's cost to go.

    `to_go` has two rows, and the result is in the first. `loss` is that of one stage at each node,
    taken half at its start and half at its end.
    """
    now, later = to_go[0], to_go[1]
    for stage in range(len(choices) - 1, -1, -1):
        for node in range(len(loss)):
            later[node] = now[node] + loss[node] / 2
        for node in range(len(loss)):
            drift, per_w = drifts[stage, node], drifts_per_w[stage, node]
            best, least = _best(later, node, drift, per_w, falls[node], power_w, effort)
            choices[stage, node], now[node] = best, least + loss[node] / 2
