"""What either node applies when no controller is in command.

The first line that holds decides, for each actuator:

    the pack is hot, and it would heat it                   its minimum
    the pack is hot                                         its `over_temp`
    it would heat a warm pack, or cool a cool one           its minimum
    otherwise                                               its `safe`
"""

from collections.abc import Mapping

import numpy as np

from hil.core.kernels import Floats, Record, Records, helper, record
from hil.rig.actuator_table import actuator_records, cooling_sign
from hil.rig.schema import Rig, SafetySettings

RELEASE_K = 2.0
"""How far back from a limit the pack must be for that limit to let go."""


def safe_output_record(safety: SafetySettings) -> Record:
    hot_c = safety.over_temp_c - RELEASE_K
    return record(
        hot_c=hot_c,
        warm_c=float(min(safety.safe_high_c, hot_c - RELEASE_K)),
        cool_c=float(max(safety.safe_low_c, safety.under_temp_c)),
        **dict.fromkeys(("is_hot", "is_warm", "is_cool"), 0),
    )


@helper
def release(safe: Record) -> None:
    """A controller is in command again."""
    safe.is_hot = safe.is_warm = safe.is_cool = 0


@helper
def safe_output(
    safe: Record, actuators: Records, temp_c: float, readings: Floats, command: Floats
) -> None:
    """Once hot, a pack is cooled until it is no longer warm, since `temp_c` may be a guess."""
    safe.is_hot = temp_c >= safe.hot_c or (safe.is_hot != 0 and temp_c > safe.warm_c)
    safe.is_warm = temp_c >= safe.warm_c - safe.is_warm * RELEASE_K
    safe.is_cool = temp_c <= safe.cool_c + safe.is_cool * RELEASE_K
    if safe.is_hot:
        full_cooling(actuators, temp_c, readings, command)
        return
    for index in range(len(actuators)):
        actuator = actuators[index]
        sign = cooling_sign(actuator, temp_c, readings)
        is_harmful = (sign > 0 and safe.is_cool != 0) or (sign < 0 and safe.is_warm != 0)
        command[index] = actuator.lowest if is_harmful else actuator.safe


@helper
def full_cooling(actuators: Records, temp_c: float, readings: Floats, command: Floats) -> None:
    """The answer to an over-temperature."""
    for index in range(len(actuators)):
        actuator = actuators[index]
        would_heat = cooling_sign(actuator, temp_c, readings) < 0
        command[index] = actuator.lowest if would_heat else actuator.over_temp


class SafeOutput:
    """The same for the plant, which runs it as Python: its steps seldom need it."""

    def __init__(self, rig: Rig) -> None:
        self._names = list(rig.actuators)
        self._media = [each.medium for each in rig.actuators.values() if each.medium]
        self._actuators = actuator_records(rig.actuators, self._media)
        self._safe, self._is_in_use = safe_output_record(rig.safety), False

    def release(self) -> None:
        if self._is_in_use:
            release(self._safe)
            self._is_in_use = False

    def command(self, temp_c: float, readings: Mapping[str, float]) -> dict[str, float]:
        """`readings` are the measurements by name, for the temperatures of the media."""
        media_c = np.array([readings.get(name, np.nan) for name in self._media])
        command, self._is_in_use = np.zeros(len(self._names)), True
        safe_output(self._safe, self._actuators, temp_c, media_c, command)
        return dict(zip(self._names, command.tolist(), strict=True))
