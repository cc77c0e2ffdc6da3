"""A rig's own signals: `[measurements.NAME]`, and what an own actuator says beside its limits."""

import re
from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from hil.core.settings import Settings

STATE_COLUMNS = ("plant_state", "ecu_state")
"""The columns of `signals.csv` that hold words."""
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_OF_THE_BENCH = (
    *("crc", "counter", "step", "unasked", *STATE_COLUMNS, "is_ecu_heard"),
    *("time_s", "preview_w", "traffic_preview_w"),
)


def _check_unit(unit: str) -> str:
    if len(unit) > 32 or not unit.isprintable() or set(unit) & set('"\\'):
        raise ValueError("a unit has at most 32 characters, and no quote or backslash")
    return unit


Unit = Annotated[str, AfterValidator(_check_unit)]
Resolution = Annotated[float, Field(ge=1e-12, le=1e12)]


class Measurement(Settings):
    """A value that the plant sends in each step, beside those of the project's DBC."""

    unit: Unit = ""
    min: float
    max: float
    resolution: Resolution

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        return self


def bad_name(names: Iterable[object]) -> str | None:
    """Why the first of these cannot name a signal in a DBC, a CSV file and a `Sample`, if so."""
    for name in names:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            return f"{name!r:.70} is not a letter followed by up to 63 letters, digits and '_'"
        if name in _OF_THE_BENCH:
            return f"'{name}' is a name that the bench uses itself"
    return None
