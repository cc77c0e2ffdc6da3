"""A column's name ends with its unit."""

from typing import NamedTuple

_SMALL, _CAPITAL = "bar deg g h kg km m min mm ms ppm rad rpm s", "a ah hz j k l n nm pa v w wh"
_SYMBOLS = {
    **{word: word for word in _SMALL.split()},
    **{word: word.capitalize() for word in _CAPITAL.split()},
    "c": "°C",
    "kgps": "kg/s",
    "kh": "K·h",
    "kj": "kJ",
    "kmh": "km/h",
    "kpa": "kPa",
    "kph": "km/h",
    "kw": "kW",
    "kwh": "kWh",
    "lpm": "L/min",
    "lps": "L/s",
    "m2": "m²",
    "m3": "m³",
    "m3ps": "m³/s",
    "mps": "m/s",
    "mps2": "m/s²",
    "ohm": "Ω",
    "pct": "%",
    "percent": "%",
    "us": "µs",
}
_QUANTITIES = {
    "°C": "temperature",
    "A": "current",
    "V": "voltage",
    "W": "power",
    "kW": "power",
    "Wh": "energy",
    "kWh": "energy",
    "kg/s": "flow",
    "m/s": "speed",
}


class Named(NamedTuple):
    words: str
    unit: str
    """Empty if the name ends with none that is known."""


def split(column: str) -> Named:
    """`air_flow_kgps` is the air flow in kg/s, and `loss_w_per_m2_k` the loss in W/(m² K)."""
    head, per, tail = column.partition("_per_")
    words, _, last = head.rpartition("_")
    below = tail.split("_") if per else []
    if not words or any(each not in _SYMBOLS for each in (last, *below)):
        return Named(column.replace("_", " "), "")
    divisor = " ".join(_SYMBOLS[each] for each in below)
    unit = [_SYMBOLS[last], f"({divisor})" if len(below) > 1 else divisor]
    return Named(words.replace("_", " "), "/".join(filter(None, unit)))


def quantity(unit: str) -> Named:
    """What several columns in this unit have in common."""
    return Named(_QUANTITIES.get(unit, ""), unit)
