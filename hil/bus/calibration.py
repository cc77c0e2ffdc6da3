"""How a setting's name and any number travel in a frame."""

import binascii
import math
from collections.abc import Mapping
from enum import IntEnum

DIGITS = 6
OBSERVER_MODULUS = 1 << 12
"""Of the name's ID and the step in ObserverState."""
_EXPONENTS = range(-32, 32)


class CalibrationResult(IntEnum):
    """The ECU's answer to a change, numbered as on the wire."""

    ACCEPTED = 0
    UNKNOWN = 1
    REFUSED = 2


def name_id(key: str) -> int:
    """CRC-16/XMODEM of its name, so that the plant needs no list of the ECU's settings."""
    return binascii.crc_hqx(key.encode(), 0)


def as_signals(value: float) -> dict[str, float]:
    """To `DIGITS` decimal digits. What is too large or no number is not available."""
    if math.isfinite(value):
        digits, _, power = f"{value:.{DIGITS - 1}e}".partition("e")
        exponent = int(power) - (DIGITS - 1)
        if exponent in _EXPONENTS:
            return {"mantissa": int(digits.replace(".", "")), "exponent": exponent}
    return {"mantissa": 0 if abs(value) < 1 else math.nan, "exponent": 0}


def as_number(signals: Mapping[str, float]) -> float:
    mantissa = signals["mantissa"]
    return mantissa if math.isnan(mantissa) else float(f"{mantissa:.0f}e{signals['exponent']:.0f}")
