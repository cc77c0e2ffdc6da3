"""Plays the simulated pack's heat into a dummy cell."""

from hil.core.errors import Warn
from plant_sim.physical.settings import HeaterSettings
from plant_sim.physical.wire import FULL_DUTY

_S_PER_H = 3600.0


class Heater:
    """The heat is scaled by the ratio of the heat capacities, so both warm at the same rate.

    Heat below zero or above the heater's power is not played, and is not made up for later.
    """

    SIGNALS = ("heater_wanted_w", "heater_power_w", "heater_shortfall_wh")

    def __init__(self, settings: HeaterSettings, pack_heat_capacity_j_per_k: float) -> None:
        self._scale = settings.dummy_heat_capacity_j_per_k / pack_heat_capacity_j_per_k
        self._full_power_w = settings.full_power_w
        self._wanted_w = self._power_w = self._shortfall_wh = 0.0
        self._wanted_j = self._span_s = 0.0
        self._rounded_off = 0.0
        self._is_saturated = False

    def signals(self) -> tuple[float, ...]:
        return self._wanted_w, self._power_w, self._shortfall_wh

    def advance(self, span_s: float, pack_heat_w: float, reported_duty: int) -> None:
        self._wanted_w = self._scale * pack_heat_w
        self._power_w = self._full_power_w * reported_duty / FULL_DUTY
        self._shortfall_wh += (self._wanted_w - self._power_w) * span_s / _S_PER_H
        self._wanted_j += self._wanted_w * span_s
        self._span_s += span_s

    def next_duty(self, warn: Warn) -> int:
        """For the mean heat since the last call. What rounding leaves out goes into the next."""
        mean_w = self._wanted_j / self._span_s
        self._wanted_j = self._span_s = 0.0
        was_saturated, self._is_saturated = self._is_saturated, mean_w > self._full_power_w
        if self._is_saturated and not was_saturated:
            warn("heater_saturated", f"the dummy cell needs more than {self._full_power_w:g} W")
        share = min(max(mean_w / self._full_power_w, 0), 1)
        duty, self._rounded_off = divmod(FULL_DUTY * share + self._rounded_off, 1)
        return min(int(duty), FULL_DUTY)
