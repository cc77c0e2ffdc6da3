"""From the board's counts to physical values, and from commands to its duties."""

import math

import numpy as np

from plant_sim.physical.settings import InputSettings, OutputSettings
from plant_sim.physical.wire import FULL_DUTY, SUPPLY_COUNTS

_ZERO_C_IN_K = 273.15
_RATED_K = _ZERO_C_IN_K + 25
_RAIL_SHARE = 0.02
"""This near to ground or the supply, a thermistor is shorted or open. The firmware agrees."""


class Thermistor:
    """An NTC from the pin to ground, under a resistor to the supply: R = R25·exp(B/T - B/T25)."""

    def __init__(self, settings: InputSettings) -> None:
        assert settings.series_ohm
        assert settings.resistance_at_25_c_ohm
        assert settings.beta_k
        self._series_over_rated = settings.series_ohm / settings.resistance_at_25_c_ohm
        self._beta_k = settings.beta_k

    def value(self, counts: int) -> float:
        """In °C, or NaN if it is shorted or open."""
        share = counts / SUPPLY_COUNTS
        if not _RAIL_SHARE < share < 1 - _RAIL_SHARE:
            return math.nan
        over_rated = self._series_over_rated * share / (1 - share)
        per_k = 1 / _RATED_K + math.log(over_rated) / self._beta_k
        return 1 / per_k - _ZERO_C_IN_K if per_k > 0 else math.nan


class CalibrationCurve:
    """Straight lines between points. Two points make a linear sensor."""

    def __init__(self, settings: InputSettings, supply_v: float) -> None:
        self._counts = np.array(settings.voltage_v) * SUPPLY_COUNTS / supply_v
        self._values = np.array(settings.value)

    def value(self, counts: int) -> float:
        """NaN beyond the table's ends."""
        return float(np.interp(counts, self._counts, self._values, math.nan, math.nan))


Input = Thermistor | CalibrationCurve


def make_input(settings: InputSettings, supply_v: float) -> Input:
    return (
        Thermistor(settings)
        if settings.kind == "thermistor"
        else CalibrationCurve(settings, supply_v)
    )


def counts_at(cell: Input, temp_c: float) -> int | None:
    """The most counts that read as this hot or hotter, or None if the input cannot read it."""
    found = next((n for n in range(SUPPLY_COUNTS, 0, -1) if cell.value(n) >= temp_c), None)
    return None if found is None or math.isnan(cell.value(found + 1)) else found


def duty(output: OutputSettings, command: float) -> int:
    return round(FULL_DUTY * float(np.interp(command, output.command, output.duty)))
