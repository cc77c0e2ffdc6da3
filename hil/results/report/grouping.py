"""Which columns of `signals.csv` share a panel, judged by their names and sizes alone."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core import units

_LINES_PER_PANEL = 5
_SIZE_RATIO = 12
"""A line that is smaller than its neighbour by more than this looks flat beside it."""
_SHARES = ("duty", "fraction", "share", "soc")


def is_flag(column: str, values: NDArray[Any]) -> bool:
    return is_discrete(column, values) and bool(((values == 0) | (values == 1)).all())


def is_discrete(column: str, values: NDArray[Any]) -> bool:
    """Whether it is a mode or a flag: whole numbers without a unit."""
    if _kind(column) != column or values.dtype.kind != "f":
        return False
    return bool((values == np.round(values)).all() and np.isfinite(values).all())


def groups(columns: Iterable[str], signals: Mapping[str, NDArray[Any]]) -> list[list[str]]:
    """Each has a few columns of one unit and a like size. Numbered ones stay together."""
    kinds: dict[str, dict[str, list[str]]] = {}
    for column in columns:
        kind = _kind(column)
        # Temperatures are all of a size, so they go by subject: the cabin's, the coolant's.
        subject = re.sub(r"\d+", "", column.partition("_")[0] if kind == "°C" else column)
        kinds.setdefault(kind, {}).setdefault(subject, []).append(column)
    found: list[list[str]] = []
    for kind, families in kinds.items():
        sized = [
            (1.0 if kind == "°C" else max(_size(signals[each]) for each in family), family)
            for family in families.values()
        ]
        largest = None
        for size, family in sorted(sized, key=lambda each: -each[0]):
            fits = largest is not None and (size * _SIZE_RATIO >= largest or not size)
            if fits and len(found[-1]) + len(family) <= _LINES_PER_PANEL:
                found[-1] += family
            else:
                found.append(list(family))
                largest = size
    return found


def common_name(columns: list[str]) -> units.Named:
    """For the axis of a group."""
    first = units.split(columns[0])
    return units.quantity(first.unit) if first.unit else units.Named(_kind(columns[0]), "")


def _kind(column: str) -> str:
    """Its unit, or that it is a share of one, or else the column itself."""
    last = column.rpartition("_")[2]
    if last in _SHARES:
        return "state of charge" if last == "soc" else "share" if last == column else last
    return units.split(column).unit or column


def _size(values: NDArray[Any]) -> float:
    return float(np.abs(values).max(initial=0, where=np.isfinite(values)))
