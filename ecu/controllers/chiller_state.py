"""Where the plans of `economic-mpc` and `two-layer` start from."""

import math
from typing import Self

from ecu.problems.chiller_settings import EconomicSettings
from hil import Sample

_LEARNT = "temp_c", "soc", "source_v", "chiller_w", "_readings", "_due_s", "_heat_w", "_drift_k"


class PackState:
    """The temperature follows the model, and is drawn to the sensor's reading over `filter_s`.

    A plan removes any excess in its first step, and one tick of a real sensor is worth seconds of
    full cooling. An error that lasts is taken for a heat that the model lacks, so it leaves no
    offset. A measurement that is not available keeps its last value.
    """

    def __init__(self, settings: EconomicSettings, period_s: float) -> None:
        self.temp_c = math.nan
        self.soc = (settings.min_soc + settings.max_soc) / 2
        self.source_v = settings.voltage_v
        self.chiller_w = 0.0
        """The last command, which the controller keeps here."""
        self._ohm, self._cop = settings.model_ohm, settings.model_cop
        self._k_per_w = period_s / settings.heat_capacity_j_per_k
        self._period_s = period_s
        self._gain = -math.expm1(-period_s / settings.filter_s) if settings.filter_s else 1.0
        self._readings = 0
        self._due_s = math.nan
        self._heat_w = self._drift_k = 0.0

    def take_over(self, earlier: Self) -> None:
        for name in _LEARNT:
            setattr(self, name, getattr(earlier, name))

    def update(self, sample: Sample) -> bool:
        """False if it starts afresh, as after a skipped step."""
        current_a, earlier_w = sample.pack_current_a, self._heat_w
        if math.isfinite(current_a):
            self._heat_w = self._ohm * current_a * current_a
        if (source_v := sample.pack_voltage_v + self._ohm * current_a) > 0:
            self.source_v = source_v
        if math.isfinite(sample.soc):
            self.soc = sample.soc

        goes_on = abs(sample.time_s - self._due_s) < self._period_s / 2
        self._due_s = sample.time_s + self._period_s
        if not goes_on:
            self.temp_c, self._readings = sample.pack_temp_c, 1
            return False
        self._readings += 1
        net_w = (earlier_w + self._heat_w) / 2 - self._cop * self.chiller_w
        self.temp_c += self._k_per_w * net_w + self._drift_k
        error_k = sample.pack_temp_c - self.temp_c
        self.temp_c += max(self._gain, 1 / self._readings) * error_k  # At first, their mean.
        self._drift_k += self._gain**2 / 4 * error_k  # Just short of ringing.
        return True
