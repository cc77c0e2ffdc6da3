"""The circuit's maps from the logs' voltage, at the temperature that was measured.

The model is that of `plant_sim.parts.circuit`, written over whole logs and with its derivatives.
Each resistance is exp(level(soc) + cold(soc)·x), where x is Arrhenius' coordinate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hil.core.kernels import Floats
from plant_sim.fitting import solver
from plant_sim.fitting.maps import Maps
from plant_sim.fitting.sampling import Lag, Sampling, places_among, shares
from plant_sim.fitting.scale import Scale
from plant_sim.fitting.solver import Misfit, Prior, Solution, Values, about, curve
from plant_sim.parts.circuit import OCV_REFERENCE_C, ZERO_C_IN_K

OCV_SOC = np.r_[0:10:1, 10:20:2, 20:90:5, 90:101:2] / 100
MAP_SOC = np.r_[0:20:4, 20:91:10, 96, 100] / 100
_USUAL_LAGS_S = (), (20.0,), (0.5, 50.0), (0.5, 15.0, 200.0)
_LAG_RANGE_S = 0.2, 600.0
_RESTED_START_WEIGHT = 0.3
_LEAST_RMS_V = 0.001
_NUDGE = 1e-5
_DIFFUSION = "depletion", "depletion_cold", "depletion_lag"


def coldness(temp_c: Floats) -> Floats:
    """0 at 25 °C and 1 at 0 °C, and linear in the inverse of the absolute temperature."""
    return (OCV_REFERENCE_C - temp_c) / OCV_REFERENCE_C * ZERO_C_IN_K / (temp_c + ZERO_C_IN_K)


def resistance_ohm(values: Values, part: int, soc: Floats, temp_c: Floats) -> Floats:
    """Part 0 is the series resistance, and the RC branches follow."""
    level, cold = (np.interp(soc, MAP_SOC, values[f"{name}{part}"]) for name in ("level", "cold"))
    return np.exp(level + cold * coldness(temp_c))


def depletion_at_1c(values: Values, temp_c: Floats) -> Floats:
    return np.exp(values["depletion"] + values["depletion_cold"] * coldness(temp_c))


@dataclass(frozen=True)
class Circuit:
    """A circuit with so many RC branches, and what is known of it besides the logs."""

    samplings: Sequence[Sampling]
    scale: Scale
    maps: Maps
    entropic_v_per_k: Floats
    """Over `OCV_SOC`."""
    branches: int = 0
    has_diffusion: bool = False

    def fit(self, start: Values) -> Solution:
        return solver.solve(self._misfits, self._priors(), start, _LEAST_RMS_V)

    def soc(self, values: Values, index: int) -> Floats:
        log = self.samplings[index].log
        charge_ah = log.charge_ah - values.get(f"surplus{index}", 0.0) * log.returned_ah
        return values[f"start{index}"][log.stretch] - charge_ah / np.exp(values["capacity"])

    def ocv_v(self, values: Values, soc: Floats) -> Floats:
        """It goes on straight past the ends, so that a start out there is pulled back."""
        knots, knots_v = self.maps.ocv or (
            OCV_SOC,
            values["top"] - _falls_v(values, OCV_SOC).sum(axis=1),
        )
        slopes = np.diff(knots_v) / np.diff(knots)
        beyond_v = (
            np.minimum(soc - knots[0], 0) * slopes[0] + np.maximum(soc - knots[-1], 0) * slopes[-1]
        )
        ocv_v: Floats = np.interp(soc, knots, knots_v) + beyond_v
        return ocv_v

    def series_ohm(self, values: Values, soc: Floats, temp_c: Floats) -> Floats:
        if self.maps.resistance:
            return self.maps.resistance.at(soc, temp_c)
        return resistance_ohm(values, 0, soc, temp_c)

    def lost_v(self, values: Values, index: int, soc: Floats) -> Floats:
        """How far the terminals are below the open-circuit voltage."""
        log = self.samplings[index].log
        surface = self._surface_soc(values, index, soc)
        total_v = self._series_v(values, index, surface)
        if self.has_diffusion:
            total_v += self.ocv_v(values, soc) - self.ocv_v(values, surface)
        for part in range(1, self.branches + 1):
            lag = Lag(log, float(np.exp(values[f"lag{part}"][0])))
            total_v += lag.of(self._drive_v(values, index, surface, part)[0])
        return total_v

    def _surface_soc(self, values: Values, index: int, soc: Floats) -> Floats:
        if not self.has_diffusion:
            return soc
        log = self.samplings[index].log
        rate = log.current_a / np.exp(values["capacity"])
        lag = Lag(log, float(np.exp(values["depletion_lag"][0])))
        return soc - lag.of(rate * depletion_at_1c(values, log.temp_c))

    def _series_v(self, values: Values, index: int, soc: Floats) -> Floats:
        log = self.samplings[index].log
        factor = np.where(log.current_a < 0, np.exp(values["charge"]), 1)
        return log.current_a * factor * self.series_ohm(values, soc, log.temp_c)

    def _drive_v(self, values: Values, index: int, soc: Floats, part: int) -> tuple[Floats, Floats]:
        """What a branch's voltage tends to, and its gradient in the logarithm of its resistance."""
        log = self.samplings[index].log
        linear_v = log.current_a * resistance_ohm(values, part, soc, log.temp_c)
        if f"tafel{part}" not in values:
            return linear_v, linear_v
        tafel_v = np.exp(values[f"tafel{part}"])
        ratio = linear_v / tafel_v
        return tafel_v * np.arcsinh(ratio), linear_v / np.sqrt(1 + ratio**2)

    def _voltage_v(self, values: Values, index: int, soc: Floats, rows: np.ndarray) -> Floats:
        warmer_k = self.samplings[index].log.temp_c[rows] - OCV_REFERENCE_C
        warmer_v = warmer_k * np.interp(soc[rows], OCV_SOC, self.entropic_v_per_k)
        voltage_v: Floats = (
            self.ocv_v(values, soc[rows]) + warmer_v - self.lost_v(values, index, soc)[rows]
        )
        return voltage_v

    def _misfits(self, values: Values) -> Iterator[Misfit]:
        return (self._misfit(values, index) for index in range(len(self.samplings)))

    def _misfit(self, values: Values, index: int) -> Misfit:
        sampling = self.samplings[index]
        log, rows, weights = sampling.log, sampling.rows, sampling.weights
        if log.starts_at_rest:  # A check takes its charge from this row, so it must be right.
            weights = weights + _RESTED_START_WEIGHT * (rows == 0)
        soc = self.soc(values, index)
        voltage_v = self._voltage_v(values, index, soc, rows)

        def gradients() -> Values:
            by_soc = (self._voltage_v(values, index, soc + _NUDGE, rows) - voltage_v) / _NUDGE
            stretches = np.arange(log.stretch[-1] + 1)
            columns = {
                f"start{index}": by_soc[:, None] * (log.stretch[rows, None] == stretches),
            }
            for name in (
                *self.scale.free_names(index),
                *(_DIFFUSION if self.has_diffusion else ()),
            ):
                nudged = values | {name: values[name] + _NUDGE}
                nudged_v = self._voltage_v(nudged, index, self.soc(nudged, index), rows)
                columns[name] = (nudged_v - voltage_v) / _NUDGE
            surface = self._surface_soc(values, index, soc)
            if "top" in values:
                columns["top"], columns["slope"] = (
                    np.ones(len(rows)),
                    -_falls_v(values, surface[rows]),
                )
            return columns | self._resistance_gradients(values, index, surface)

        return voltage_v - log.voltage_v[rows], weights, gradients

    def _resistance_gradients(self, values: Values, index: int, soc: Floats) -> Values:
        log, rows = self.samplings[index].log, self.samplings[index].rows
        places, cold = places_among(MAP_SOC, soc), coldness(log.temp_c)
        series_v = self._series_v(values, index, soc)[rows]
        columns = {"charge": -series_v * (log.current_a[rows] < 0)}
        if "level0" in values:
            columns["level0"] = -series_v[:, None] * shares(places[rows], len(MAP_SOC))
            columns["cold0"] = columns["level0"] * cold[rows, None]
        for part in range(1, self.branches + 1):
            time_constant_s = float(np.exp(values[f"lag{part}"][0]))
            lag, slower = Lag(log, time_constant_s), Lag(log, time_constant_s * (1 + _NUDGE))
            drive_v, slope_v = self._drive_v(values, index, soc, part)
            columns[f"level{part}"] = -lag.by_knot(slope_v, places, len(MAP_SOC), rows)
            columns[f"cold{part}"] = -lag.by_knot(slope_v * cold, places, len(MAP_SOC), rows)
            columns[f"lag{part}"] = (lag.of(drive_v) - slower.of(drive_v))[rows] / _NUDGE
            if f"tafel{part}" in values:
                columns[f"tafel{part}"] = lag.of(slope_v - drive_v)[rows]
        return columns

    def _priors(self) -> dict[str, Prior]:
        """Wide, and smooth over the charge except near empty, where cells change quickly."""
        scale = self.scale
        priors = scale.priors() | {"charge": about(0.0, 0.3)}
        if not self.maps.ocv:
            middles = (OCV_SOC[1:] + OCV_SOC[:-1]) / 2
            priors["top"] = about(scale.top_v, 0.5)
            priors["slope"] = curve(np.log(scale.top_v / 5), 2.0, middles, 3 * _liveliness(middles))
        level = np.log(scale.resistance_ohm)
        for part in range(bool(self.maps.resistance), self.branches + 1):
            lively = _liveliness(MAP_SOC)
            priors[f"level{part}"] = curve(level - 0.7 * bool(part), 2.0, MAP_SOC, lively)
            priors[f"cold{part}"] = curve(0.6, 0.4, MAP_SOC, lively / 2)
        for part, usual_s in enumerate(_USUAL_LAGS_S[self.branches], 1):
            priors[f"lag{part}"] = about(np.log(usual_s), 1.0, *np.log(_LAG_RANGE_S))
        if self.branches > 1:  # The quickest stands for the reaction at the electrodes.
            priors["tafel1"] = about(np.log(0.2), 1.5, np.log(0.02), np.log(10))
        if self.has_diffusion:
            priors["depletion"] = about(np.log(0.03), 1.0, high=np.log(0.3))
            priors["depletion_cold"] = about(0.8, 0.5, 0.0, 1.6)
            priors["depletion_lag"] = about(np.log(100.0), 1.0, *np.log(_LAG_RANGE_S))
        return priors


def _liveliness(knots: Floats) -> Floats:
    return np.interp((knots[1:] + knots[:-1]) / 2, [0.1, 0.3], [4.0, 1.0])


def _falls_v(values: Values, soc: Floats) -> Floats:
    """For each SOC, how far the voltage falls to it within each interval. It cannot rise."""
    widths = np.diff(OCV_SOC)
    lowest, highest = np.r_[np.zeros(len(widths) - 1), -np.inf], np.r_[np.inf, widths[1:]]
    falls_v: Floats = np.clip(OCV_SOC[1:] - soc[:, None], lowest, highest) * np.exp(values["slope"])
    return falls_v
