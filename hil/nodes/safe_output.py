"""What either node applies when no controller is in command.

The first line that holds decides, for each actuator:

    the pack is hot, and it would heat it                   its minimum
    the pack is hot                                         its `over_temp`
    it would heat a warm pack, or cool a cool one           its minimum
    otherwise                                               its `safe`
"""

from collections.abc import Mapping
from typing import Any

from hil.rig.schema import Rig

RELEASE_K = 2.0
"""How far back from a limit the pack must be for that limit to let go."""


class SafeOutput:
    """`readings` are the measurements by name, for the temperatures of the media."""

    def __init__(self, rig: Rig) -> None:
        self._actuators = rig.actuators
        safety = rig.safety
        self._hot_c = safety.over_temp_c - RELEASE_K
        self._warm_c = min(safety.safe_high_c, self._hot_c - RELEASE_K)
        self._cool_c = max(safety.safe_low_c, safety.under_temp_c)
        self.reset()

    def reset(self) -> None:
        """A controller is in command again."""
        self._is_hot = self._is_warm = self._is_cool = False

    def command(self, temp_c: float, readings: Mapping[str, Any]) -> dict[str, float]:
        """Once hot, a pack is cooled until it is no longer warm, since `temp_c` may be a guess."""
        self._is_hot = temp_c >= self._hot_c or (self._is_hot and temp_c > self._warm_c)
        self._is_warm = temp_c >= self._warm_c - self._is_warm * RELEASE_K
        self._is_cool = temp_c <= self._cool_c + self._is_cool * RELEASE_K
        if self._is_hot:
            return self.full_cooling(temp_c, readings)
        command = {}
        for name, actuator in self._actuators.items():
            sign = actuator.cooling_sign_at(temp_c, readings)
            is_harmful = (sign > 0 and self._is_cool) or (sign < 0 and self._is_warm)
            command[name] = actuator.min if is_harmful else actuator.safe
        return command

    def full_cooling(self, temp_c: float, readings: Mapping[str, Any]) -> dict[str, float]:
        """The answer to an over-temperature."""
        command = {}
        for name, actuator in self._actuators.items():
            full = actuator.max if actuator.over_temp is None else actuator.over_temp
            command[name] = actuator.min if actuator.cooling_sign_at(temp_c, readings) < 0 else full
        return command
