"""A file as rows of cells: delimited text, or the sheets of a workbook."""

import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hil.core.errors import InputError
from hil.core.textfile import decode, read_bytes
from hil.tables.clock import is_date, is_stamp
from hil.tables.numbers import is_number
from hil.tables.roles import ROLES, read_heading
from hil.tables.workbook import read_sheets

if TYPE_CHECKING:
    from _csv import Reader

HEAD_ROWS = 500
"""The header is looked for in this many rows that are not empty."""

_TELLING_ROWS = 50
_LONGEST_LINE = 100_000
_SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "spaces": " "}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"MATLAB ": "a MATLAB file",
    b"MDF     ": "an MDF file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
    b"<?xml": "an XML file",
}


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Without the spaces around them."""


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Iterator[Row]]
    """Starts from the top at each call."""
    encoding: str
    separator: str | None = None
    sheet: str | None = None

    @functools.cached_property
    def head(self) -> list[Row]:
        return list(itertools.islice((row for row in self.rows() if any(row.cells)), HEAD_ROWS))


def read_grids(path: Path) -> list[Grid]:
    """One for a text file, and one for each sheet of a workbook. The content tells which it is."""
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        sheets = read_sheets(raw, path).items()
        return [
            Grid(functools.partial(_numbered, rows), "xlsx", sheet=name) for name, rows in sheets
        ]
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"{path} is {kind}. Save the table as CSV or as plain .xlsx.")
    text, encoding = decode(raw, path, "cp1252")
    text = text.replace("\ufeff", "")  # Files that were joined keep their byte-order marks.
    if long := re.search(rf"^.{{{_LONGEST_LINE}}}.", text, re.MULTILINE):
        line = text.count("\n", 0, long.start()) + 1
        raise InputError(
            f"{path}, line {line}: longer than the limit of {_LONGEST_LINE:,} characters. "
            "Give each sample a row of its own."
        )
    head = "".join(itertools.islice(filter(str.strip, _lines(text)), HEAD_ROWS))
    separator = max(_SEPARATORS, key=lambda name: _merit(head, name))
    return [Grid(functools.partial(_split, text, separator, path), encoding, separator)]


@functools.lru_cache(maxsize=4096)
def is_value(text: str) -> bool:
    return is_number(text) or is_stamp(text) or is_date(text)


def count_values(cells: list[str]) -> int:
    return sum(map(is_value, cells))


def _numbered(rows: Callable[[], Iterator[list[str]]]) -> Iterator[Row]:
    return itertools.starmap(Row, enumerate(rows(), 1))


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _cells(lines: Iterator[str], separator: str) -> "Reader":
    if separator == "spaces":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=_SEPARATORS[separator], skipinitialspace=True)


def _merit(head: str, separator: str) -> tuple[bool, int]:
    """Whether it gives a header beyond doubt, and how much of the text it turns into values."""
    if _SEPARATORS[separator] not in head and (separator != "spaces" or "\t" not in head):
        return False, -1
    has_header, length, rows = False, 0, 0
    for line in _lines(head):
        try:
            cells = [cell.strip() for cell in next(_cells(iter([line]), separator), [])]
        except csv.Error:
            continue
        if not rows and not has_header and len(cells) >= 2:
            has_header = sum(map(_is_whole_heading, cells)) >= 2
        values = [cell for cell in cells if is_value(cell)]
        if len(values) >= 2:
            length += sum(map(len, values))
            if (rows := rows + 1) == _TELLING_ROWS:
                break
    # Spaces also stand beside other separators, and within headings.
    return has_header and separator != "spaces", length


def _is_whole_heading(text: str) -> bool:
    if text[:1].isdigit():
        return False
    headings = (read_heading(text, role) for role in ROLES.values())
    return any(each.names_role and each.unit for each in headings)


def _split(text: str, separator: str, path: Path) -> Iterator[Row]:
    reader = _cells(_lines(text), separator)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _has_swallowed_rows(cells, separator):
                raise csv.Error("it takes in the rows below")
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a quotation mark is not closed, or a cell is far too long. "
            "Correct the line."
        ) from None


def _has_swallowed_rows(cells: list[str], separator: str) -> bool:
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    pieces = ([each.strip() for each in line.split(_SEPARATORS[separator])] for line in inner)
    return any(count_values(each) >= 2 for each in pieces)
