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
    """The record that `circuit.draw` and `relax` take as `polarisation`."""
    if not cell.rc and not cell.diffusion:
        return None
    polarisation = np.zeros(1, np.dtype((np.record, np.dtype(_FIELDS, align=True))))[0]
    cells = pack.series / pack.nodes
    for index, branch in enumerate(cell.rc or ()):
        polarisation["branches"] += 1
        polarisation["time_constants_s"][index] = branch.time_constant_s
        polarisation["gains"][index] = -math.expm1(-step_s / branch.time_constant_s)
        polarisation["tafel_v"][index] = (branch.tafel_v or 0) * cells
        scale = on_grid(cell.soc, cell.temp_c, branch.resistance_scale or cell.resistance_scale)
        polarisation["tables_ohm"][index] = branch.resistance_ohm * scale * cells / pack.parallel
    polarisation["diffusion_s"] = math.inf
    if cell.diffusion:
        polarisation["diffusion_s"] = cell.diffusion.time_constant_s
        polarisation["diffusion_gain"] = -math.expm1(-step_s / cell.diffusion.time_constant_s)
        at_1c = np.interp(TEMP_GRID_C, cell.temp_c, cell.diffusion.depletion_at_1c)
        polarisation["depletion_per_a"] = at_1c / (cell.capacity_ah * pack.parallel)
        polarisation["ocv_v"] = np.interp(SOC_GRID, cell.soc, cell.ocv_v) * cells
    return polarisation


@helper
def set_step(polarisation: Record | None, step_s: float) -> None:
    """Make `relax` take steps of another length."""
    if polarisation is not None:
        polarisation.diffusion_gain = -math.expm1(-step_s / polarisation.diffusion_s)
        for branch in range(polarisation.branches):
            polarisation.gains[branch] = -math.expm1(
                -step_s / polarisation.time_constants_s[branch]
            )


@helper
def rest(polarisation: Record | None) -> None:
    if polarisation is not None:
        polarisation.depletion = 0.0
        for node in range(MOST_NODES):
            polarisation.node_v[node] = 0.0
            for branch in range(polarisation.branches):
                polarisation.branch_v[node, branch] = 0.0


@helper
def _towards(value: float, wanted: float, gain: float) -> float:
    """A lag that ends at its goal, never in slow subnormal numbers."""
    return value + gain * (wanted - value) if abs(wanted - value) > _SETTLED else wanted


@helper
def relax(polarisation: Record | None, state: Record, nodes: Records) -> None:
    """One step, at the state's current.

    The electrodes' surface runs ahead of their mean SOC by a lagged multiple of the current, and
    has the open-circuit voltage of that SOC. A branch tends to I·R, or with a Tafel voltage b to
    b·asinh(I·R / b), which is the Butler-Volmer equation of a symmetric reaction.
    """
    if polarisation is not None:
        current_a, last = state.pack_current_a, len(SOC_GRID) - 1
        column, past_column = locate_temp(state.pack_temp_c, len(TEMP_GRID_C))
        wanted = current_a * linear(polarisation.depletion_per_a, column, past_column)
        polarisation.depletion = _towards(
            polarisation.depletion, wanted, polarisation.diffusion_gain
        )
        row, past_row = locate(state.soc * last, last + 1)
        diffusion_v = linear(polarisation.ocv_v, row, past_row)
        surface = (state.soc - polarisation.depletion) * last
        row, past_row = locate(surface, last + 1)
        diffusion_v -= linear(
            polarisation.ocv_v, row, surface - row
        )  # Straight on past the map's ends.
        for node in range(len(nodes)):
            column, past_column = locate_temp(nodes[node].temp_c, len(TEMP_GRID_C))
            total_v = diffusion_v
            for branch in range(polarisation.branches):
                ohm = bilinear(polarisation.tables_ohm[branch], row, past_row, column, past_column)
                wanted, tafel_v = current_a * ohm, polarisation.tafel_v[branch]
                if tafel_v:
                    wanted = tafel_v * math.asinh(wanted / tafel_v)
                branch_v = _towards(
                    polarisation.branch_v[node, branch], wanted, polarisation.gains[branch]
                )
                polarisation.branch_v[node, branch] = branch_v
                total_v += branch_v
            polarisation.node_v[node] = total_v
