"""What the user says about a file with `--column`."""

from collections.abc import Sequence

from hil.core.errors import InputError, unknown
from hil.core.units import Unit
from hil.tables.roles import ROLES
from hil.tables.table import quoted
from hil.tables.units import find_unit, listed, turned

NONE = "none"
"""In place of a column's name: the role is to be left out."""


def parse_choices(columns: Sequence[str] | None) -> dict[str, str]:
    """The text after each `=`, by role. `sheet` and `decimal` are about the whole file."""
    choices: dict[str, str] = {}
    for text in columns or ():
        key, _, value = (part.strip() for part in text.partition("="))
        key = key.lower()
        if not value:
            raise InputError(
                f"--column {quoted(text)} is not ROLE=NAME[:UNIT]. Write it as in speed=2:km/h."
            )
        if key not in (*ROLES, "sheet", "decimal"):
            raise unknown("role in --column", key, ROLES, "give sheet=NAME or decimal=comma")
        if choices.setdefault(key, value) != value:
            raise InputError(f"--column gives {key} twice. Keep one.")
    if choices.get("decimal", "point") not in ("point", "comma"):
        raise InputError("--column decimal= takes point or comma.")
    return choices


def parse_unit(text: str, role: str, option: str) -> Unit:
    """A minus before the unit turns the sign."""
    units = ROLES[role].units
    if not (unit := find_unit(text, units)):
        raise InputError(f"{option}: {quoted(text)} is no unit of {role}. Give {listed(units)}.")
    if not text.strip().startswith("-"):
        return unit
    if role not in ("power", "current", "charge", "grade", "entropic"):
        raise InputError(f"{option}: the sign of {role} cannot be turned. Leave out the minus.")
    return turned(unit)
