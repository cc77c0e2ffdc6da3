"""Maps on even grids, which a kernel reads without a search."""

import numpy as np

from hil.core.kernels import Floats, helper

LOWEST_TEMP_C = -40.0
TEMP_STEP_K = 1.0
TEMP_GRID_C = np.arange(LOWEST_TEMP_C, 120.5, TEMP_STEP_K)
SOC_GRID = np.linspace(0, 1, 101)


def on_grid(soc: list[float], temp_c: list[float], rows: list[list[float]]) -> Floats:
    """A map with a row for each `temp_c`, over `SOC_GRID` and `TEMP_GRID_C`."""
    by_soc = np.array([np.interp(SOC_GRID, soc, row) for row in rows]).T
    return np.array([np.interp(TEMP_GRID_C, temp_c, line) for line in by_soc])


@helper
def locate(position: float, points: int) -> tuple[int, float]:
    """The grid point at or below a position, and how far past it that is. The ends are held."""
    position = min(position, points - 1.0) if position > 0.0 else 0.0
    index = min(int(position), points - 2)
    return index, position - index


@helper
def locate_temp(temp_c: float, points: int) -> tuple[int, float]:
    return locate((temp_c - LOWEST_TEMP_C) / TEMP_STEP_K, points)


@helper
def linear(line: Floats, index: int, past: float) -> float:
    # Unsigned, so that Numba leaves out its handling of negative indices.
    here, there = line[np.uint64(index)], line[np.uint64(index + 1)]
    value: float = here + past * (there - here)
    return value


@helper
def bilinear(table: Floats, row: int, past_row: float, column: int, past_column: float) -> float:
    below = linear(table[np.uint64(row)], column, past_column)
    return below + past_row * (linear(table[np.uint64(row + 1)], column, past_column) - below)
