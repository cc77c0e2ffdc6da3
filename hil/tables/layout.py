"""Finds the table in a grid: its header, its row of units, and its rows of data."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hil.core.errors import InputError
from hil.tables.grid import Grid, Row, count_values, is_value
from hil.tables.roles import ROLES, is_unit, read_heading
from hil.tables.table import Form, quoted
from hil.tables.units import words

_RULE = re.compile(r"[-=_:+| ]*[-=_]{3}[-=_:+| ]*")
_COMMENT = re.compile(r"(#|//)(?!#{2}|[A-Z/0]+[!?]|N/A|NV$)")  # Not a spreadsheet's error.
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|max|maximum|min|minimum)\b.*",
    re.IGNORECASE,
)
_DAMAGED = re.compile(r"[-+]?\d+\D{1,3}\d")
_LONGEST_HEADER = 2000


@dataclass(frozen=True)
class Layout:
    grid: Grid
    names: list[str]
    """Empty texts, if there is no header."""
    units: list[str]
    header: Row | None
    unit_row: Row | None
    score: int
    """How many of the names are known."""
    first_line: int
    """Where the data may start."""

    def new_form(self) -> Form:
        return Form(
            self.grid.encoding,
            self.grid.separator,
            self.grid.sheet,
            header_line=self.header.line if self.header else None,
            unit_line=self.unit_row.line if self.unit_row else None,
        )

    def data(self, used: Collection[int], path: Path, form: Form) -> Iterator[Row]:
        """The rows of data, each with a cell under every name. `form` learns of the others.

        Raises:
            InputError: A row does not fit the header, or text interrupts the data.
        """
        width, probe = len(self.names), min(used)
        headers = [row for row in (self.header, self.unit_row) if row]
        repeats = [row.cells for row in headers]
        # A row may leave out a remark at its end. One that lacks a number may have slipped.
        body = [row.cells for row in self.grid.head if row.line >= self.first_line][:50]
        numeric = [
            index
            for index in range(width)
            if 2 * sum(index < len(cells) and is_value(cells[index]) for cells in body) > len(body)
        ]
        fewest = 0 if self.grid.sheet is not None else max([*used, *numeric]) + 1
        below: list[Row] = []
        for row in self.grid.rows():
            line, cells = row
            is_usual = len(cells) > probe and cells[probe][-1:].isdigit()
            is_plain = is_usual and len(cells) == width and cells[0][:1].isdigit()
            if is_plain and line >= self.first_line and not below:
                yield row
            elif not any(cells):
                form.skip("empty", line)
            elif line < self.first_line:
                if row not in headers:
                    form.skip("above the table", line)
            elif _COMMENT.match(cells[0]) and (probe == 0 or not is_usual):
                form.skip("comment", line)
            elif not is_usual and cells in repeats:
                form.skip("the header again", line)
            elif _is_remark(cells, used):
                if _is_rule(cells):
                    form.skip("rule", line)
                else:
                    below.append(row)
            elif below:
                text = quoted(" ".join(filter(None, below[0].cells)))
                raise InputError(
                    f"{path}, line {below[0].line}: {text} is not a row of numbers. "
                    "Remove it, or start it with #."
                )
            elif len(cells) < fewest or any(cells[width:]):
                raise self._misfit(row, path)
            else:
                cells += [""] * (width - len(cells))
                yield row
        for row in below:
            form.skip("below the table", row.line)

    def _misfit(self, row: Row, path: Path) -> InputError:
        count = max(len(_trimmed(row.cells)), min(len(row.cells), len(self.names)))
        cure = "Correct the line"
        if self.grid.separator == "comma" and count > len(self.names):
            cure = "If numbers have commas in them, save the file with semicolons between cells"
        among = "under {} column names" if self.header else "in a table of {} columns"
        cells = f"{count} cell{'s' * (count != 1)} {among.format(len(self.names))}"
        return InputError(f"{path}, line {row.line}: {cells}. {cure}.")


def find_layout(grid: Grid) -> Layout | None:
    """None if the grid has neither a known header nor rows of numbers."""
    rows = [row for row in grid.head if not _is_rule(row.cells)]
    counts = [count_values(row.cells) for row in rows]
    best: Layout | None = None
    has_data_since = False
    for index, row in enumerate(rows):
        has_data_since |= counts[index] >= 2
        is_known = {"time_s", "speed_mps"} <= {cell.lower() for cell in row.cells}
        if (counts[index] < 2 or is_known) and (not best or row is not best.unit_row):
            layout = _under(grid, row, rows[index + 1 : index + 12])
            # Of two that are as good, take the one nearer to the first rows of data.
            if layout.score >= max(2, best.score + has_data_since if best else 0):
                best, has_data_since = layout, False
    return best or _by_shape(grid, rows, counts)


def _under(grid: Grid, header: Row, after: Sequence[Row]) -> Layout:
    """The layout if this row is the header."""
    unit_row = after[0] if after and _is_unit_row(after[0].cells) else None
    data = [_trimmed(row.cells) for row in after if count_values(row.cells) >= 2]
    names = _trimmed(header.cells)
    if grid.separator == "spaces" and names[0] in ("#", "%", "//"):
        names = names[1:]
    width = Counter(map(len, data)).most_common(1)[0][0] if data else len(names)
    if len(names) != width and (len(names) == 1 or grid.separator == "spaces"):
        names = _resplit(" ".join(names), width) or names
    elif grid.separator != "spaces":  # Columns without a name count too.
        names = header.cells if grid.sheet is None else names + [""] * (width - len(names))
    units = [*(unit_row.cells if unit_row else ()), *[""] * len(names)][: len(names)]
    texts = [f"{name} ({unit})" for name, unit in zip(names, units, strict=True)]
    score = sum(
        any(read_heading(text, role).names_role for text in texts) for role in ROLES.values()
    )
    return Layout(grid, names, units, header, unit_row, score, (unit_row or header).line + 1)


def _by_shape(grid: Grid, rows: list[Row], counts: list[int]) -> Layout | None:
    """For unknown names, or none: the data starts at the first row that is like most others."""
    shapes = [tuple(map(is_value, _trimmed(row.cells))) for row in rows]
    common = Counter(shape for shape in shapes if sum(shape) >= 2).most_common(1)
    if not common:
        return None
    shape = common[0][0]
    start = shapes.index(shape)
    # A damaged row of data is not a title.
    while start and counts[start - 1] and (shapes[start - 1][0] or not shape[0]):
        start -= 1
    for back in (2, 1):
        if start >= back and not counts[start - back]:
            layout = _under(grid, rows[start - back], rows[start - back + 1 : start + 10])
            is_title = len(_trimmed(layout.names)) < 2 or (
                grid.separator == "spaces" and len(layout.names) != len(shape)
            )
            if not is_title and (back == 1 or layout.unit_row):
                return layout
    blank = [""] * max(len(shape), len(rows[start].cells) if grid.sheet is None else 0)
    return Layout(grid, blank, blank, None, None, 0, rows[start].line)


def _resplit(text: str, width: int) -> list[str] | None:
    """Headings that were run together, as in `Test Time, secs Target Speed, mph`."""
    if len(text) > _LONGEST_HEADER:
        return None
    at_units = [""]
    at_words: list[str] = []
    for piece in text.split():
        is_its_unit = bool(at_units[-1]) and (is_unit(piece) or piece[0] in "([")
        at_units[-1] += f" {piece}"
        at_words.append(f"{at_words.pop()} {piece}" if is_its_unit else piece)
        if is_its_unit or piece[-1] in ")]" or ("_" in piece and is_unit(piece.split("_")[-1])):
            at_units.append("")
    for pieces in (at_units, at_words, *(text.split(mark) for mark in ";,")):
        names = [piece.strip(" ,;") for piece in pieces if piece]
        if len(names) == width:
            return names
    return None


def _is_unit_row(cells: list[str]) -> bool:
    others = [cell for cell in cells if cell != "1" and words(cell)]
    known = sum(map(is_unit, others))
    is_dashes = not others and "1" not in cells
    return is_dashes or (known > cells.count("1") and not count_values(others))


def _is_remark(cells: list[str], used: Collection[int]) -> bool:
    """Whether it is words, or a row of totals. A damaged row of numbers is neither."""
    first = next(filter(None, cells))
    if _SUMMARY.fullmatch(first):
        return not all(index < len(cells) and is_value(cells[index]) for index in used)
    return not count_values(cells) and not _DAMAGED.match(" ".join(cells)[:200].strip())


def _is_rule(cells: list[str]) -> bool:
    return _RULE.fullmatch("".join(cells)[:200]) is not None and any(len(c) > 2 for c in cells)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]
