"""From the unit of a signal in their DBC to that of ours."""

from hil.core import units

Line = units.Line


def conversion(theirs: str, ours: str, full_scale: float | None) -> Line | None:
    """None if it is not known. A percentage is of `full_scale`, unless ours is a share too."""
    line = units.conversion(theirs, ours)
    if line is None and full_scale is not None and units.symbol(theirs) == "%":
        return full_scale / 100, 0
    return line
