"""A rig's actuators and readings as kernels take them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hil.core.kernels import Floats, Record, Records, helper, record_type
from hil.core.notes import name_number
from hil.rig.actuator import Actuator

ABSENT = -1
"""The place of a reading that the rig lacks. Every array of readings ends with a NaN for it."""
_ACTUATOR = record_type(
    name="i8", lowest="f8", highest="f8", safe="f8", over_temp="f8", sign="i8", medium_at="i8"
)
"""`sign` is 1 if it cools, -1 if it heats, and 0 if it moves a medium or does neither."""
_NO_MEDIUM = -2


def empty_readings(names: Sequence[str]) -> Floats:
    return np.full(len(names) + 1, np.nan)


def place_of(name: str | None, names: Sequence[str]) -> int:
    return names.index(name) if name is not None and name in names else ABSENT


def places_of(wanted: Iterable[str], names: Sequence[str]) -> NDArray[np.int64]:
    return np.array([place_of(name, names) for name in wanted], np.int64)


def actuator_records(actuators: Mapping[str, Actuator], names: Sequence[str]) -> Records:
    """`names` are those of the readings."""
    rows = [
        (
            *(name_number(name), each.min, each.max, each.safe),
            each.max if each.over_temp is None else each.over_temp,
            {"cools": 1, "heats": -1}.get(each.effect, 0),
            _NO_MEDIUM if each.medium is None else place_of(each.medium, names),
        )
        for name, each in actuators.items()
    ]
    return np.array(rows, _ACTUATOR)


@helper
def medium_c(actuator: Record, readings: Floats) -> float:
    """The temperature of what it moves. NaN if it moves nothing, or that is not measured."""
    temp_c: float = readings[max(actuator.medium_at, ABSENT)]
    return temp_c


@helper
def cooling_sign(actuator: Record, temp_c: float, readings: Floats) -> int:
    """As `Actuator.cooling_sign`, for a pack at that temperature."""
    if actuator.medium_at == _NO_MEDIUM:
        return int(actuator.sign)
    return -1 if readings[actuator.medium_at] > temp_c else 1
