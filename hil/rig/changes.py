"""One `[[changes]]` table, and which of a controller's settings it may name."""

import math
from typing import Self

from pydantic import Field, model_validator

from hil.bus.calibration import DIGITS, as_number, as_signals
from hil.core.errors import InputError, unknown
from hil.core.settings import Settings, validate


class Change(Settings):
    time_s: float = Field(ge=0, le=1e9)
    key: str
    value: float

    @model_validator(mode="after")
    def _check_digits(self) -> Self:
        if as_number(as_signals(self.value)) != self.value:
            raise ValueError(
                f"the bus carries {DIGITS} digits, from 1e-27 to 1e36, and not {self.value!r}"
            )
        return self

    def step(self, period_ns: int) -> int:
        """The first that has the new value."""
        return math.ceil(round(self.time_s * 1e9) / period_ns)


def tunable(settings: Settings) -> dict[str, float]:
    """Those of a controller's own keys that hold a real number."""
    return {key: value for key, value in settings if isinstance(value, float)}


def changed(settings: Settings, key: str, value: float) -> Settings:
    """The settings with this one value changed.

    Raises:
        InputError: There is no such tunable setting, or it cannot have this value.
    """
    if key not in (known := tunable(settings)):
        if not known:
            raise InputError(f"The controller has no tunable setting, so '{key}' cannot change.")
        raise unknown("tunable setting", key, known)
    return validate(type(settings), {**dict(settings), key: value}, "controller", {})
