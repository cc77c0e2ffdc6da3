"""What builds up slowly under load and fades at rest: RC branches, and diffusion in the electrodes.

Both are optional. A pack with neither has None for its record, and Numba compiles all this out.
"""

import math
from typing import Any

import numpy as np

from hil.core.kernels import Record, Records, helper
from plant_sim.parts.grids import (
    SOC_GRID,
    TEMP_GRID_C,
    bilinear,
    linear,
    locate,
    locate_temp,
    on_grid,
)
from plant_sim.parts.settings import MOST_BRANCHES, MOST_NODES, CellSettings, PackSettings

_SETTLED = 1e-15
_FIELDS: list[Any] = [
    ("branches", "i8"),
    ("time_constants_s", "f8", MOST_BRANCHES),
    ("gains", "f8", MOST_BRANCHES),
    ("tafel_v", "f8", MOST_BRANCHES),
    ("branch_v", "f8", (MOST_NODES, MOST_BRANCHES)),
    ("tables_ohm", "f8", (MOST_BRANCHES, len(SOC_GRID), len(TEMP_GRID_C))),
    ("diffusion_s", "f8"),
    ("diffusion_gain", "f8"),
    ("depletion_per_a", "f8", len(TEMP_GRID_C)),
    ("ocv_v", "f8", len(SOC_GRID)),
    # The two that the circuit reads: how far the surface's SOC is below the mean, and the voltage
    # that each node loses to all of this.
    ("depletion", "f8"),
    ("node_v", "f8", MOST_NODES),
]


def at_rest(cell: CellSettings, pack: PackSettings, step_s: float) -> Record | None:
    """The record that `circuit.draw` and `relax` take as `slow`."""
    if not cell.rc and not cell.diffusion:
        return None
    slow = np.zeros(1, np.dtype(_FIELDS, align=True))[0]
    cells = pack.series / pack.nodes
    for index, branch in enumerate(cell.rc or ()):
        slow["branches"] += 1
        slow["time_constants_s"][index] = branch.time_constant_s
        slow["gains"][index] = -math.expm1(-step_s / branch.time_constant_s)
        slow["tafel_v"][index] = (branch.tafel_v or 0) * cells
        scale = on_grid(cell.soc, cell.temp_c, branch.resistance_scale or cell.resistance_scale)
        slow["tables_ohm"][index] = branch.resistance_ohm * scale * cells / pack.parallel
    slow["diffusion_s"] = math.inf
    if cell.diffusion:
        slow["diffusion_s"] = cell.diffusion.time_constant_s
        slow["diffusion_gain"] = -math.expm1(-step_s / cell.diffusion.time_constant_s)
        at_1c = np.interp(TEMP_GRID_C, cell.temp_c, cell.diffusion.depletion_at_1c)
        slow["depletion_per_a"] = at_1c / (cell.capacity_ah * pack.parallel)
        slow["ocv_v"] = np.interp(SOC_GRID, cell.soc, cell.ocv_v) * cells
    return slow


@helper
def set_step(slow: Record | None, step_s: float) -> None:
    """Make `relax` take steps of another length."""
    if slow is not None:
        slow.diffusion_gain = -math.expm1(-step_s / slow.diffusion_s)
        for branch in range(slow.branches):
            slow.gains[branch] = -math.expm1(-step_s / slow.time_constants_s[branch])


@helper
def rest(slow: Record | None) -> None:
    if slow is not None:
        slow.depletion = 0.0
        for node in range(MOST_NODES):
            slow.node_v[node] = 0.0
            for branch in range(slow.branches):
                slow.branch_v[node, branch] = 0.0


@helper
def _towards(value: float, wanted: float, gain: float) -> float:
    """A lag that ends at its goal, never in slow subnormal numbers."""
    return value + gain * (wanted - value) if abs(wanted - value) > _SETTLED else wanted


@helper
def relax(slow: Record | None, state: Record, nodes: Records) -> None:
    """One step, at the state's current.

    The electrodes' surface runs ahead of their mean SOC by a lagged multiple of the current, and
    has the open-circuit voltage of that SOC. A branch tends to I·R, or with a Tafel voltage b to
    b·asinh(I·R / b), which is the Butler-Volmer equation of a symmetric reaction.
    """
    if slow is not None:
        current_a, last = state.pack_current_a, len(SOC_GRID) - 1
        column, past_column = locate_temp(state.pack_temp_c, len(TEMP_GRID_C))
        wanted = current_a * linear(slow.depletion_per_a, column, past_column)
        slow.depletion = _towards(slow.depletion, wanted, slow.diffusion_gain)
        row, past_row = locate(state.soc * last, last + 1)
        diffusion_v = linear(slow.ocv_v, row, past_row)
        surface = (state.soc - slow.depletion) * last
        row, past_row = locate(surface, last + 1)
        diffusion_v -= linear(slow.ocv_v, row, surface - row)  # Straight on past the map's ends.
        for node in range(len(nodes)):
            column, past_column = locate_temp(nodes[node].temp_c, len(TEMP_GRID_C))
            total_v = diffusion_v
            for branch in range(slow.branches):
                ohm = bilinear(slow.tables_ohm[branch], row, past_row, column, past_column)
                wanted, tafel_v = current_a * ohm, slow.tafel_v[branch]
                if tafel_v:
                    wanted = tafel_v * math.asinh(wanted / tafel_v)
                branch_v = _towards(slow.branch_v[node, branch], wanted, slow.gains[branch])
                slow.branch_v[node, branch] = branch_v
                total_v += branch_v
            slow.node_v[node] = total_v
