"""What reading a table gives."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError

_GAP_STEPS = 5
_SHORTEST_GAP_S = 2.0


@dataclass(frozen=True)
class Column:
    """Where a quantity was found."""

    number: int
    """From 1."""
    name: str
    unit: str
    """The file's, not the standard one."""

    def __str__(self) -> str:
        return f"column {self.number}" + (f" {quoted(self.name)}" if self.name else "")


@dataclass
class Form:
    """How a file is written, and what was made of its oddities."""

    encoding: str
    separator: str | None = None
    sheet: str | None = None
    decimal_mark: str = "point"
    header_line: int | None = None
    unit_line: int | None = None
    unused: list[Column] = field(default_factory=list)
    skipped: dict[str, list[int]] = field(default_factory=dict)
    """Lines, by the reason."""
    warnings: list[str] = field(default_factory=list)
    """A sentence for each thing that was assumed or filled in."""

    def skip(self, reason: str, line: int) -> None:
        self.skipped.setdefault(reason, []).append(line)


@dataclass(frozen=True)
class DataTable:
    """Finite numbers in standard units, by role: `table["current"]`, `"ambient" in table`."""

    path: Path
    values: dict[str, NDArray[np.float64]]
    columns: dict[str, Column]
    lines: NDArray[np.int64]
    """The line of the file that each row came from."""
    form: Form

    def __getitem__(self, role: str) -> NDArray[np.float64]:
        return self.values[role]

    def __contains__(self, role: str) -> bool:
        return role in self.values

    def place(self, row: int) -> str:
        """`log.csv, line 12`, to start a message about a row."""
        return f"{self.path}, line {self.lines[row]}"

    @property
    def usual_step_s(self) -> float:
        """The median, and of two the shorter."""
        return float(np.quantile(np.diff(self["time"]), 0.5, method="lower"))

    def gaps(self) -> NDArray[np.intp]:
        """The rows after which the time step is far longer than usual."""
        longest_s = max(_GAP_STEPS * self.usual_step_s, _SHORTEST_GAP_S)
        return np.flatnonzero(np.diff(self["time"]) > longest_s)


@dataclass(frozen=True)
class Cells:
    """A column as it is written."""

    path: Path
    column: Column
    texts: list[str]
    lines: list[int]

    def error(self, row: int, complaint: str) -> InputError:
        cell = f"{quoted(self.texts[row])} in {self.column}"
        return InputError(f"{self.path}, line {self.lines[row]}: {cell} {complaint}.")


def quoted(text: str) -> str:
    """A piece of a file, cut short and safe to print."""
    shown = "".join(each if each.isprintable() else " " for each in text[:60]).strip()
    return f"'{shown}{'...' if len(text) > 60 else ''}'"
