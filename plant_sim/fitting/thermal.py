"""Heat capacity, heat transfer and entropic heat from the logs' temperature.

C·dT/dt = I·(Voc - V) - I·T·dVoc/dT - G·(T - ambient - offset), read through a lagging sensor.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hil.core.kernels import Floats
from plant_sim.fitting import solver
from plant_sim.fitting.maps import Line
from plant_sim.fitting.sampling import Lag, Sampling, places_among
from plant_sim.fitting.solver import Misfit, Prior, Solution, Values, about, curve
from plant_sim.parts.circuit import ZERO_C_IN_K

ENTROPIC_SOC = np.linspace(0, 1, 11)
V_PER_MV = 1e-3
J_PER_K_PER_AH = 17.0
"""Of a usual lithium-ion cell: 1 J/g/K, at 210 Wh/kg."""
_LEAST_RMS_K = 0.02
_SOAKED_K = 1.5
_NUDGE = 1e-5


@dataclass(frozen=True)
class Heating:
    """One log, with the charge and the loss of voltage that the circuit has in each row."""

    sampling: Sampling
    soc: Floats
    lost_v: Floats


def entropic_line(values: Values, given: Line | None) -> Line:
    return given or Line(ENTROPIC_SOC, values["entropic"] * V_PER_MV)


def fit(
    heatings: Sequence[Heating],
    capacity_ah: float,
    heat_capacity_j_per_k: float | None,
    entropic: Line | None,
) -> Solution:
    usual_j_per_k = heat_capacity_j_per_k or J_PER_K_PER_AH * capacity_ah
    logs = [each.sampling.log for each in heatings]
    firsts_k = [log.temp_c[0] - log.ambient_c[0] for log in logs if log.starts_at_rest]
    offsets_k = [each for each in firsts_k if abs(each) < _SOAKED_K]
    priors: dict[str, Prior] = {
        "heat_capacity": about(np.log(usual_j_per_k), 1e-6 if heat_capacity_j_per_k else 0.7),
        "cooling": about(np.log(1000.0), 1.5, low=np.log(20.0)),
        "offset": about(float(np.median(offsets_k)), 0.2) if offsets_k else about(0.0, 1.0),
        "sensor": about(np.log(5.0), 1.0, np.log(0.1), np.log(60.0)),
    }
    if entropic is None:
        priors["entropic"] = curve(0.0, 0.1, ENTROPIC_SOC, 0.4)

    def misfits(values: Values) -> Iterator[Misfit]:
        return (_misfit(values, each, entropic) for each in heatings)

    return solver.solve(misfits, priors, {}, _LEAST_RMS_K)


def _misfit(values: Values, heating: Heating, entropic: Line | None) -> Misfit:
    log, rows = heating.sampling.log, heating.sampling.rows
    reversible_a_k = -log.current_a * (log.temp_c + ZERO_C_IN_K)
    entropic_v_per_k = np.interp(heating.soc, *entropic_line(values, entropic))
    heat_w = log.current_a * heating.lost_v + reversible_a_k * entropic_v_per_k

    def lags(tried: Values) -> tuple[Lag, Lag, float]:
        cell_s, sensor_s, j_per_k = (
            float(np.exp(tried[name][0])) for name in ("cooling", "sensor", "heat_capacity")
        )
        return Lag(log, cell_s), Lag(log, sensor_s), cell_s / j_per_k

    def rise_k(tried: Values) -> Floats:
        cell, sensor, k_per_w = lags(tried)
        settled_c = log.ambient_c + tried["offset"] + k_per_w * heat_w
        sensed_k: Floats = sensor.of(cell.of(settled_c - log.temp_c[0]))[rows]
        return sensed_k

    def gradients() -> Values:
        columns = {
            name: (rise_k(values | {name: values[name] + _NUDGE}) - risen_k) / _NUDGE
            for name in ("heat_capacity", "cooling", "offset", "sensor")
        }
        if entropic is None:
            cell, sensor, k_per_w = lags(values)
            drive_k, places = (
                reversible_a_k * V_PER_MV * k_per_w,
                places_among(ENTROPIC_SOC, heating.soc),
            )
            drives_k = (
                drive_k * np.maximum(1 - np.abs(places - knot), 0)
                for knot in range(len(ENTROPIC_SOC))
            )
            columns["entropic"] = np.column_stack([sensor.of(cell.of(k))[rows] for k in drives_k])
        return columns

    risen_k = rise_k(values)
    return log.temp_c[0] + risen_k - log.temp_c[rows], heating.sampling.weights, gradients
