"""The last rows of a table that grows, and lines through them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hil.bus.protocol import STATE_NAMES
from hil.results.thinning import thinned

MAX_ROWS = 100_000
_MAX_CELLS = 50 * MAX_ROWS
"""A table of more than 50 columns keeps fewer rows."""
_POINTS = 600
_CODES = {"": "nan", **{name: str(code) for code, name in enumerate(STATE_NAMES)}}

Line = dict[str, list[float | None]]


class History:
    """Its first column, times `unit_s`, is plant time."""

    def __init__(self, columns: Sequence[str], unit_s: float = 1) -> None:
        self.columns = list(columns)
        self._unit_s = unit_s
        self._most_rows = min(MAX_ROWS, _MAX_CELLS // len(columns))
        self._rows = np.empty((0, len(columns)))

    def add(self, rows: Sequence[Sequence[float | str]]) -> None:
        if rows:
            new = np.array(rows, float)
            new[:, 0] *= self._unit_s
            self._rows = np.concatenate([self._rows, new])[-self._most_rows :]

    def add_csv(self, data: bytes) -> None:
        lines = data.decode().splitlines()
        self.add([[_CODES.get(cell, cell) for cell in line.split(",")] for line in lines])

    def last(self, column: str) -> float | None:
        values = _plain(self._rows[-1:, self.columns.index(column)])
        return values[0] if values else None

    def since(self, start_s: float) -> dict[str, NDArray[np.float64]]:
        return dict(zip(self.columns, self._rows[self._rows[:, 0] >= start_s].T, strict=True))


def line(time_s: NDArray[np.float64], values: NDArray[np.float64]) -> Line:
    """Thinned, with None for each gap."""
    kept = thinned(values, _POINTS)
    return {"x": _plain(time_s[kept]), "y": _plain(values[kept])}


def _plain(values: NDArray[np.float64]) -> list[float | None]:
    return [each if each - each == 0 else None for each in values.tolist()]
