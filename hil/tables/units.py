"""Finds the unit in a heading or a cell, however it is spelt, and converts from it."""

import functools
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hil.core.units import UNITS, Unit

Floats = NDArray[np.float64]


def of(*quantities: str) -> tuple[Unit, ...]:
    """The units of these quantities that a table may have."""
    return tuple(unit for each in quantities for unit in UNITS[each] if unit.pattern)


def to_standard(values: Floats, unit: Unit) -> Floats:
    """An angle is that of a road, and becomes its rise over run."""
    with np.errstate(over="ignore"):
        scaled = (values - unit.zero) * unit.size
    is_angle = any(unit.pattern == each.pattern for each in UNITS["angle"])
    return np.tan(np.clip(scaled, -1.5, 1.5)) if is_angle else scaled


def turned(unit: Unit) -> Unit:
    """With the other sign."""
    return unit._replace(name=f"-{unit.name}", size=-unit.size)


@functools.lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """`vehicleSpeed_km/h` gives vehicle, speed, km, per, h."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("Â°", "°"))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).replace("/", " per ")
    return tuple(re.findall(r"[^\W_]+|[%‰°]", text.lower()))


def find_unit(text: str, units: Iterable[Unit]) -> Unit | None:
    """The one that the whole text spells."""
    spelt = "".join(word for word in words(text) if word != "in")
    return next((unit for unit in units if re.fullmatch(unit.pattern, spelt)), None)


def listed(units: Iterable[Unit]) -> str:
    *others, last = (unit.name for unit in units)
    return f"{', '.join(others)} or {last}"
