"""Turns a column's cells into a quantity in its standard unit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError
from hil.core.units import Unit
from hil.tables.clock import is_stamp, parse_stamps
from hil.tables.columns import Found
from hil.tables.numbers import parse_numbers, reads_either_way, shown_mark
from hil.tables.roles import ROLES
from hil.tables.table import Cells, Form, quoted
from hil.tables.units import Floats, find_unit, listed, to_standard

_UNIX_TIME_S = (1e9, 4e9)  # From 2001 to 2096.
_FEW_ROWS = 100


@dataclass(frozen=True)
class Context:
    """What is known from outside a column."""

    form: Form
    place: str
    """Of the header."""
    chosen_mark: str | None
    marks_shown: set[str]
    """The decimal marks of all columns that leave no doubt."""
    speed_unit: Unit | None


def read_quantity(role: str, cells: Cells, found: Found, context: Context) -> tuple[Floats, str]:
    """The values, NaN where a cell is empty, and the name of the unit that they were in.

    Raises:
        InputError: A cell is no number or is out of range, or the unit is not known.
    """
    if role == "time" and sum(map(is_stamp, cells.texts[:3])) * 2 > len(cells.texts[:3]):
        return parse_stamps(cells, found.unit, context.form), "clock"
    mark = context.chosen_mark or _decimal_mark(role, cells, found, context)
    if mark == "comma":
        context.form.decimal_mark = mark
    written, units_in_cells = parse_numbers(cells, mark)
    unit = _unit_in_cells(role, cells, found, written, units_in_cells) or found.unit
    if role == "speed" and unit and context.speed_unit not in (None, unit):
        context.form.warnings.append(
            f"The speed is in {unit.name}. --speed-unit applies only where no unit is given."
        )
    unit = unit or _implied_unit(role, written, found, context)
    if not unit:
        raise _ask_for_unit(role, cells, found, written, context)
    values = to_standard(written, unit)
    if (outside := np.flatnonzero(_is_outside(values, role))).size:
        row, kind = outside[0], ROLES[role]
        raise InputError(
            f"{cells.path}, line {cells.lines[row]}: {_label(cells)} = {written[row]:g}, read as "
            f"{unit.name}, gives a {role} outside {kind.lowest:g} to {kind.highest:g} "
            f"({kind.units[0].name}). Correct it, or give the unit with "
            f"--column {role}={cells.column.number}:UNIT, where UNIT is {listed(kind.units)}."
        )
    if unit.name == "d":  # A spreadsheet's count of days is no finer than this.
        values = np.round(values - values[0], 3)
    return values, unit.name


def _label(cells: Cells) -> str:
    return quoted(cells.column.name)[1:-1] or str(cells.column)


def _is_outside(values: Floats, role: str) -> NDArray[np.bool_]:
    return (values < ROLES[role].lowest) | (values > ROLES[role].highest)


def _decimal_mark(role: str, cells: Cells, found: Found, context: Context) -> str:
    if mark := shown_mark(cells.texts):
        return mark
    marked = (row for row, text in enumerate(cells.texts) if "." in text or "," in text)
    row = next((row for row in marked if reads_either_way(cells.texts[row])), None)
    if row is None:
        return "point"
    as_decimal, as_thousands = ("point", "comma")[:: 1 if "." in cells.texts[row] else -1]
    if context.marks_shown == {as_decimal}:
        return as_decimal
    if found.unit:
        large = to_standard(parse_numbers(cells, as_thousands)[0], found.unit)
        if _is_outside(large, role).any():
            return as_decimal
    if context.marks_shown == {as_thousands}:
        return as_thousands
    # A point is decimal unless something hints otherwise: semicolons, or 950 beside 1.050.
    has_hundreds = any(len(text) == 3 and text.isdigit() for text in cells.texts)
    separator = context.form.separator
    is_suspect = separator == "semicolon" or (separator != "comma" and has_hundreds)
    if as_decimal == "point" and not context.marks_shown and not is_suspect:
        return as_decimal
    raise cells.error(
        row,
        f"has a {as_decimal} that may mark decimals or thousands. "
        "Give --column decimal=point or --column decimal=comma",
    )


def _unit_in_cells(
    role: str, cells: Cells, found: Found, written: Floats, texts: dict[int, str]
) -> Unit | None:
    """The one unit that stands after the numbers, if any does."""
    if not texts:
        return None
    known = {text: find_unit(text, ROLES[role].units) for text in set(texts.values())}
    unit = found.unit or known[next(iter(texts.values()))]
    for row, text in texts.items():
        if not (own := known[text]):
            raise cells.error(row, f"is not a {role} in {listed(ROLES[role].units)}. Correct it")
        if unit and own.name != unit.name.removeprefix("-"):
            raise cells.error(row, f"is not in {unit.name}, as the column is. Keep to one unit")
    if not found.unit:
        for row in np.flatnonzero(np.nan_to_num(written)).tolist():
            if row not in texts:
                raise cells.error(row, "has no unit, as other cells do. Write all alike")
    return unit


def _implied_unit(role: str, written: Floats, found: Found, context: Context) -> Unit | None:
    """For a column that states none."""
    kind = ROLES[role]
    if role == "speed":
        return None if found.odd_unit else context.speed_unit
    if found.is_plain or (role == "grade" and not np.nan_to_num(written).any()):
        return kind.units[0]
    if role != "time" or found.odd_unit or len(written) < 2:
        return None
    for unit in ROLES["time"].units[:2]:
        if _UNIX_TIME_S[0] < written[0] * unit.size < _UNIX_TIME_S[1]:
            context.form.warnings.append(f"The time has no unit, and is Unix time in {unit.name}.")
            return unit
    # Whoever gives --speed-unit is told that time is in seconds, but steps of 100 are not.
    step = np.median(np.abs(np.diff(written)))
    if context.speed_unit and (
        0.05 <= step <= 5 or (len(written) <= _FEW_ROWS and 1 <= step < 100)
    ):
        context.form.warnings.append("The time has no unit, and was taken to be in seconds.")
        return ROLES["time"].units[0]
    return None


def _ask_for_unit(
    role: str, cells: Cells, found: Found, written: Floats, context: Context
) -> InputError:
    fault = f"the unknown unit {quoted(found.odd_unit)}" if found.odd_unit else "no unit"
    option = f"--column {role}={cells.column.number}:UNIT"
    if role == "speed" and not found.odd_unit:
        option = "--speed-unit UNIT (rig key run.speed_unit), which takes a bare time as seconds"
    return InputError(
        f"{context.place}: the {role}, {cells.column}, has {fault}. It runs from "
        f"{np.nanmin(written):.10g} to {np.nanmax(written):.10g} in {len(written):,} rows. "
        f"Give {option}; UNIT is {listed(ROLES[role].units)}."
    )
