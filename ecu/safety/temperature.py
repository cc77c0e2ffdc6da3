"""Whether a reading of the pack's temperature can be believed."""

import math

from hil.core.clock import NS_PER_S
from hil.core.errors import Warn
from hil.rig.schema import SafetySettings, SensorSettings

_BUS_RESOLUTION_K = 0.01
_JUMP_MARGIN_K = 1.0
_JUMP_SIGMAS = 8  # The difference of two readings passes this once in 65 million.
_FALSE_STUCK_CHANCE = 1e-9
_LEAST_STUCK_S = 30.0
_STUCK_K = 5.0  # Half of what the pack may move unnoticed. The rest is for the balance's errors.
_STUCK_PAST_RESOLUTION_K = 2.0
_RECKON_AFTER_NS = 5 * NS_PER_S


def stuck_after_s(sensor: SensorSettings, period_s: float) -> float:
    """How long a healthy sensor could hold one value by chance: for ever, if it has no noise."""
    half_bin_k = max(sensor.resolution_k, _BUS_RESOLUTION_K) / 2
    chance_same = math.erf(half_bin_k / (math.sqrt(2) * sensor.noise_k)) if sensor.noise_k else 1
    if chance_same == 1:
        return math.inf
    readings = math.ceil(math.log(_FALSE_STUCK_CHANCE) / math.log(chance_same))
    return max(readings * period_s, _LEAST_STUCK_S)


class TemperatureCheck:
    """Rejects a reading that is absent, stuck, or further from the last than a pack can move.

    The allowed change grows with the time since the last good reading. So one false value that
    got through cannot shut out the true ones, and a lasting offset is believed in the end.

    A reading is stuck if noise should have changed it by now, or the pack's heat balance should.
    """

    def __init__(
        self, safety: SafetySettings, sensor: SensorSettings, period_s: float, warn: Warn
    ) -> None:
        self.estimate_c = math.nan
        """The last good reading. A pack moves little within a time-out."""
        self.reckoned_c = math.nan
        """That reading when it first came, moved on by the caller's heat balance."""
        self._warn = warn
        self._jump_k = _JUMP_MARGIN_K + _JUMP_SIGMAS * sensor.noise_k + sensor.resolution_k
        self._k_per_ns = safety.max_temp_rate_k_per_s / NS_PER_S
        self._stuck_ns = (safety.stuck_after_s or stuck_after_s(sensor, period_s)) * NS_PER_S
        self._stuck_k = max(_STUCK_K, sensor.resolution_k + _STUCK_PAST_RESOLUTION_K)
        self._previous_c = math.nan
        self._is_contradicted = False
        self._changed_ns = self._good_ns = self._moved_ns = 0

    def wants_reckoning(self, time_ns: int) -> bool:
        """Whether `reckoned_c` matters yet. While the reading keeps moving, it does not."""
        return time_ns - self._moved_ns >= _RECKON_AFTER_NS

    def usable_c(self, time_ns: int, reading_c: float) -> float | None:
        """The reading, or None with a warning."""
        if reading_c != self._previous_c:
            self._previous_c, self._changed_ns = reading_c, time_ns
        if reading_c != reading_c:
            self._warn("no_temperature", "the pack's temperature is not available")
            return None
        if time_ns - self._changed_ns >= self._stuck_ns:
            self._warn("stuck_temperature", f"the pack's temperature stays at {reading_c:g} °C")
            return None
        allowed_k = self._jump_k + self._k_per_ns * abs(time_ns - self._good_ns)
        if abs(reading_c - self.estimate_c) > allowed_k:
            jump = f"from {self.estimate_c:g} to {reading_c:g} °C"
            self._warn("implausible_temperature", f"the pack's temperature jumped {jump}")
            return None
        if reading_c != self.estimate_c:
            self.reckoned_c, self._moved_ns, self._is_contradicted = reading_c, time_ns, False
        elif self._is_contradicted or abs(self.reckoned_c - reading_c) > self._stuck_k:
            self._is_contradicted = True  # Until it moves: the safe output turns the pack round.
            self._warn(
                "stuck_temperature",
                f"the pack's temperature stays at {reading_c:g} °C, while its current and the "
                f"commands imply {self.reckoned_c:.1f} °C",
            )
            return None
        self.estimate_c, self._good_ns = reading_c, time_ns
        return reading_c
