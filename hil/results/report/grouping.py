"""Which columns of `signals.csv` share a panel, judged by their names, units and sizes."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core import units
from hil.results.columns import Columns
from hil.results.report.panels import COLOURS

_LINES_PER_PANEL = 5
_SIZE_RATIO = 12
"""A line that is smaller than its neighbour by more than this looks flat beside it."""
_SHARES = ("duty", "fraction", "share", "soc")


class Grouping:
    def __init__(self, signals: Mapping[str, NDArray[Any]], declared: Columns) -> None:
        self._signals, self._declared = signals, declared

    def is_flag(self, column: str) -> bool:
        """An own measurement is none, since a lane could not show it beside what was sent."""
        is_plain = not self._declared.is_own(column) and self.is_discrete(column)
        return is_plain and bool(np.isin(self._signals[column], (0, 1)).all())

    def is_discrete(self, column: str) -> bool:
        """Whether it is a mode or a flag: whole numbers without a unit."""
        values = self._signals[column]
        if self._kind(column) != column:
            return False
        return bool((values == np.round(values)).all() and np.isfinite(values).all())

    def groups(self, columns: Iterable[str]) -> list[list[str]]:
        """Each has a few columns of one unit and a like size. Numbered ones stay together."""
        kinds: dict[str, dict[str, list[str]]] = {}
        for column in columns:
            kind = self._kind(column)
            # Temperatures are all of a size, so they go by subject: the cabin's, the coolant's.
            name = column.removeprefix("measured_")
            subject = re.sub(r"\d+", "", name.partition("_")[0] if kind == "°C" else name)
            kinds.setdefault(kind, {}).setdefault(subject, []).append(column)
        found: list[list[str]] = []
        for kind, families in kinds.items():
            sized = [
                (1.0 if kind == "°C" else max(map(self._size, family)), family)
                for family in families.values()
            ]
            largest = None
            for size, family in sorted(sized, key=lambda each: -each[0]):
                fits = largest is not None and (size * _SIZE_RATIO >= largest or not size)
                if fits and len(found[-1]) + len(family) <= _LINES_PER_PANEL:
                    found[-1] += family
                else:  # No two lines of a panel have one colour.
                    most = len(COLOURS)
                    found += [family[n : n + most] for n in range(0, len(family), most)]
                    largest = size
        return found

    def common_name(self, columns: list[str]) -> units.Named:
        """For the axis of a group."""
        unit = self._declared.named(columns[0]).unit
        return units.quantity(unit) if unit else units.Named(self._kind(columns[0]), "")

    def _kind(self, column: str) -> str:
        """Its unit, or that it is a share of one, or else the column itself."""
        unit, last = self._declared.named(column).unit, column.rpartition("_")[2]
        if last in _SHARES and not unit:
            return "state of charge" if last == "soc" else "share" if last == column else last
        return unit or column

    def _size(self, column: str) -> float:
        values = self._signals[column]
        return float(np.abs(values).max(initial=0, where=np.isfinite(values)))
