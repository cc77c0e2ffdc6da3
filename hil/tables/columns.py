"""Which column plays which role, and in what unit. Where that is in doubt, the user is asked."""

import difflib
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from hil.core.errors import InputError
from hil.core.units import Unit
from hil.tables.choices import NONE, parse_unit
from hil.tables.layout import Layout
from hil.tables.roles import ROLES, read_heading, resembles
from hil.tables.table import Column, quoted
from hil.tables.units import find_unit, listed, words

_MOST_LISTED = 20


@dataclass(frozen=True)
class Found:
    index: int
    unit: Unit | None
    """None if neither the user nor the header gives one."""
    is_unit_chosen: bool = False
    is_plain: bool = False
    """Whether its name says that it is a ratio."""
    odd_unit: str = ""
    """What stands where its unit should, and is none."""


class Header:
    """The names of a table's columns, and the user's choices among them."""

    def __init__(self, path: Path, layout: Layout, choices: dict[str, str]) -> None:
        self.names = layout.names
        self.choices = choices
        self.place = f"{path}, line {layout.header.line}" if layout.header else f"{path}"
        self._layout = layout

    def column(self, index: int, unit: str = "") -> Column:
        return Column(index + 1, self.names[index], unit)

    def candidates(self, role: str) -> list[int]:
        """The columns whose names fit the role best, of those that the user gave no other."""
        kind = ROLES[role]
        free = self._free(role)
        if usual := [index for index in free if self.names[index].lower() == kind.usual]:
            return usual
        named = [index for index in free if read_heading(self._title(index), kind).names_role]
        if role == "time":  # Loggers often give the time both as a count and by the clock.
            counted = [index for index in named if read_heading(self._title(index), kind).unit]
            return counted or named or self.dates()
        return named

    def dates(self) -> list[int]:
        names = [words(name)[:1] for name in self.names]
        return [index for index, name in enumerate(names) if name in (("date",), ("datum",))]

    def has(self, role: str) -> bool:
        chosen = self.choices.get(role)
        return chosen != NONE and bool(chosen or self.candidates(role))

    def lookalike(self, role: str) -> Column | None:
        """A column that may play the role, though its name is not one that is trusted."""
        kind = ROLES[role]
        for index in () if role in self.choices else self._free(role):
            title = self._title(index)
            others = (each for name, each in ROLES.items() if name != role)
            if any(read_heading(title, other).names_role for other in others):
                continue
            alike = [word for word in words(title) if word[0] == role[0]]
            is_misspelt = role in title.lower() or difflib.get_close_matches(role, alike, 1, 0.75)
            if is_misspelt or resembles(title, kind):
                return self.column(index)
        return None

    def find(self, role: str) -> Found:
        """The column that plays the role. Raises InputError if none does, or several could."""
        if self.choices.get(role, NONE) != NONE:
            index, unit = self._chosen(role)
            return Found(index, unit, is_unit_chosen=True) if unit else self._as_headed(index, role)
        indices = self.candidates(role) if self.has(role) else []
        if not indices:
            raise self.missing(role)
        if len(indices) > 1:
            both = " and ".join(str(self.column(index)) for index in indices[:_MOST_LISTED])
            count = "two" if len(indices) == 2 else "several"
            raise InputError(
                f"{self.place}: {count} columns could be the {role}: {both}. "
                f"Choose, as in --column {role}={indices[0] + 1}."
            )
        return self._as_headed(indices[0], role)

    def missing(self, role: str, otherwise: str = "") -> InputError:
        similar = self.lookalike(role)
        cure = f"Give --column {role}=NAME:UNIT, with a column's name or number"
        if similar:
            cure = f"If it is {similar}, give --column {role}={similar.number}:UNIT"
        return InputError(
            f"{self.place}: no column of {role} among {self._listing()}. {cure}; "
            f"UNIT is {listed(ROLES[role].units)}{otherwise}."
        )

    def _listing(self) -> str:
        if not self._layout.header:
            first = next(
                row for row in self._layout.grid.head if row.line >= self._layout.first_line
            )
            return f"{len(self.names)} without names, which start {quoted('  '.join(first.cells))}"
        shown = [f"{number} {quoted(name)}" for number, name in enumerate(self.names, 1) if name]
        return ", ".join(shown[:_MOST_LISTED]) + (", ..." if len(shown) > _MOST_LISTED else "")

    def _title(self, index: int) -> str:
        """The name with its cell of the row of units."""
        unit = self._layout.units[index].strip("()[]{} ")
        return f"{self.names[index]} ({unit})" if words(unit) else self.names[index]

    def _free(self, role: str) -> list[int]:
        others = (text for key, text in self.choices.items() if key in ROLES and key != role)
        taken = {index for text in others for index in self._named(text)[0]}
        return [index for index in range(len(self.names)) if index not in taken]

    def _named(self, choice: str) -> tuple[list[int], str]:
        """The columns that `NAME[:UNIT]` stands for, and the unit. A name may have a colon."""
        name, colon, unit = choice.rpartition(":")
        for text, rest in ((choice, ""), (name.strip(), unit))[: 1 + len(colon)]:
            if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(self.names):
                return [int(text) - 1], rest
            # As it is written, then in any letter case, then less its unit in brackets.
            for fits in (
                [each == text for each in self.names],
                [_squashed(each) == _squashed(text) for each in self.names],
                [_squashed(re.split(r"[(\[]", each)[0]) == _squashed(text) for each in self.names],
            ):
                if text and any(fits):
                    return [index for index, is_same in enumerate(fits) if is_same], rest
        return [], unit

    def _chosen(self, role: str) -> tuple[int, Unit | None]:
        option = f"--column {role}={self.choices[role]}"
        indices, unit = self._named(self.choices[role])
        if len(indices) != 1:
            fault = "fits several columns" if indices else "fits no column"
            raise InputError(
                f"{self.place}: {option} {fault} among {self._listing()}. Give a name or a number."
            )
        return indices[0], parse_unit(unit, role, option) if unit else None

    def _as_headed(self, index: int, role: str) -> Found:
        kind, below = ROLES[role], self._layout.units[index]
        heading = read_heading(self.names[index], kind)
        unit = find_unit(below, kind.units)
        if words(below) and heading.unit and unit != heading.unit and (unit or role != "time"):
            raise InputError(
                f"{self.place}: {self.column(index)} has {quoted(below)} in the row of units. "
                f"Say which holds, as in --column {role}={index + 1}:{heading.unit.name}."
            )
        odd_unit = below if words(below) else heading.remark
        unit = unit or heading.unit
        return Found(
            index, unit, False, heading.is_plain and not odd_unit, "" if unit else odd_unit
        )


def _squashed(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name).lower())
