"""Reads a user's table into named quantities in standard units."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.core.errors import InputError
from hil.core.units import Unit
from hil.tables import timeline
from hil.tables.choices import parse_choices
from hil.tables.clock import is_date, is_stamp
from hil.tables.columns import Found, Header
from hil.tables.grid import HEAD_ROWS, read_grids
from hil.tables.layout import Layout, find_layout
from hil.tables.numbers import is_missing, shown_mark
from hil.tables.quantities import Context, read_quantity
from hil.tables.roles import ROLES
from hil.tables.table import Cells, DataTable, Form, quoted


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    columns: Sequence[str] | None = None,
) -> DataTable:
    """The columns of a file that play the roles asked for.

    | role | standard unit |
    | --- | --- |
    | time | s, strictly rising; clock stamps count from the first row |
    | speed, grade, elevation | m/s, rise over run, m |
    | power, current, charge | W, A, Ah (as `ah_discharged`); positive on discharge |
    | voltage, ocv | V |
    | temperature, ambient | °C |
    | soc | 0 to 1 |
    | resistance, pulse_resistance | ohm, at the start and at the end of a pulse |
    | pulse_length | s |
    | entropic | V/K, the slope of the open-circuit voltage with temperature |

    Args:
        path: Delimited text, or an .xlsx workbook.
        required: Roles that it must have.
        optional: Roles that are read if it has them.
        columns: The user's choices, each `ROLE=NAME[:UNIT]`. NAME may be a number from 1, and
            a unit such as `-A` turns the sign. Choices for roles not asked for are passed over.

    The result's `form.warnings` are sentences that the user should see.

    Raises:
        InputError: Naming the line or the column that cannot be used, and the cure.
    """
    return TableFile(path, (*required, *optional), columns).read(required, optional)


class TableFile:
    """A file whose header has been found, for callers that choose their roles by what it has."""

    def __init__(self, path: Path, roles: Sequence[str], columns: Sequence[str] | None) -> None:
        """`roles` are all that may be asked for. The user's choices for others are passed over."""
        chosen = parse_choices(columns).items()
        choices = {key: text for key, text in chosen if key in roles or key not in ROLES}
        self.path = path
        self._layout = _find_table(path, choices.get("sheet"))
        self.header = Header(path, self._layout, choices)

    def read(
        self, required: Sequence[str], optional: Sequence[str] = (), speed_unit: Unit | None = None
    ) -> DataTable:
        """As `read_table`. `speed_unit` is for a speed that has none."""
        header, form = self.header, self._layout.new_form()
        roles = [*required, *(role for role in optional if header.has(role))]
        found = {role: header.find(role) for role in roles}
        for role in optional:
            if role not in found and (similar := header.lookalike(role)):
                form.warnings.append(
                    f"The {role} was not found. If it is {similar}, give "
                    f"--column {role}={similar.number}:UNIT."
                )
        if not found:
            raise header.missing(optional[0])
        cells = self._cells(found, form)
        for role, each in list(cells.items()):
            if all(map(is_missing, each.texts)):
                if role in required or role in header.choices or len(cells) == 1:
                    raise InputError(
                        f"{header.place}: the {role}, {each.column}, has no values. Fill it, or "
                        f"choose another with --column {role}=NAME."
                    )
                form.warnings.append(f"The {role}, {each.column}, has no values.")
                del cells[role]
        marks = {mark for each in cells.values() if (mark := shown_mark(each.texts))}
        context = Context(form, header.place, header.choices.get("decimal"), marks, speed_unit)
        table = DataTable(self.path, {}, {}, np.array(next(iter(cells.values())).lines), form)
        # Speed comes first, since the option that gives its unit settles that of time too.
        for role in sorted(cells, key=lambda role: role != "speed"):
            table.values[role], unit = read_quantity(role, cells[role], found[role], context)
            table.columns[role] = replace(cells[role].column, unit=unit)
        used = {column.number - 1 for column in table.columns.values()}
        form.unused = [header.column(i) for i in range(len(header.names)) if i not in used]
        return timeline.filled(timeline.in_order(table) if "time" in table else table)

    def _cells(self, found: dict[str, Found], form: Form) -> dict[str, Cells]:
        roles: dict[int, str] = {}
        for role, each in found.items():
            if (other := roles.setdefault(each.index, role)) != role:
                raise InputError(
                    f"{self.header.place}: {self.header.column(each.index)} cannot be both the "
                    f"{other} and the {role}. Choose another with --column {role}=NAME."
                )
        dates = [index for index in self.header.dates() if index not in roles][:1]
        texts: dict[int, list[str]] = {index: [] for index in (*roles, *dates)}
        lines = []
        for line, row in self._layout.data(roles, self.path, form):
            lines.append(line)
            for index, column in texts.items():
                column.append(row[index])
        if not lines:
            raise InputError(f"{self.header.place}: there are no rows of numbers under the header.")
        if dates and "time" in found:
            days, times = texts[dates[0]], texts[found["time"].index]
            if is_date(days[0]) and is_stamp(f"{days[0]} {times[0]}"):
                times[:] = map(" ".join, zip(days, times, strict=True))
        return {
            role: Cells(self.path, self.header.column(index), texts[index], lines)
            for index, role in roles.items()
        }


def _find_table(path: Path, sheet: str | None) -> Layout:
    grids = read_grids(path)
    names = [grid.sheet for grid in grids if grid.sheet is not None]
    if sheet and names:
        grids = [grid for grid in grids if str(grid.sheet).lower() == sheet.lower()]
        if not grids:
            sheets = ", ".join(map(quoted, names))
            raise InputError(f"{path} has no sheet {quoted(sheet)}. Choose from {sheets}.")
    layouts = [layout for grid in grids if (layout := find_layout(grid))]
    layouts = [layout for layout in layouts if layout.score] or layouts
    if len(layouts) > 1:
        sheets = ", ".join(quoted(str(layout.grid.sheet)) for layout in layouts)
        raise InputError(f"{path} has tables on sheets {sheets}. Give --column sheet=NAME.")
    if layouts:
        return layouts[0]
    rows = [row for grid in grids for row in grid.head[:2]]
    if not rows:
        raise InputError(f"{path} is empty.")
    raise InputError(
        f"{path} has no table in its first {HEAD_ROWS} rows: line {rows[-1].line} reads "
        f"{quoted(' '.join(rows[-1].cells))}. It needs a column for each quantity, at least two, "
        "with commas, semicolons, tabs or spaces between them, and not a whole row in one cell."
    )
