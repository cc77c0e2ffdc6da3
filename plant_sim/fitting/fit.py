"""From logs and measured maps to a cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.core.kernels import Floats
from plant_sim.fitting import thermal
from plant_sim.fitting.electrical import OCV_SOC, Circuit, depletion_at_1c, resistance_ohm
from plant_sim.fitting.log import Log
from plant_sim.fitting.maps import Maps
from plant_sim.fitting.replay import StandSettings
from plant_sim.fitting.sampling import Sampling
from plant_sim.fitting.scale import Ruler
from plant_sim.fitting.solver import Solution, Values
from plant_sim.parts.circuit import OCV_REFERENCE_C
from plant_sim.parts.settings import CellSettings

_MOST_BRANCHES = 3
_WORTHWHILE = 0.95
_WORTHWHILE_V = 0.0005
_TOLD_SURPLUS = 0.02
_TEMPS_C = np.r_[-20:40:5, 40:61:10].astype(float)


@dataclass(frozen=True)
class Known:
    """What the user says of the cell, besides its logs."""

    maps: Maps
    capacity_ah: float | None = None
    heat_capacity_j_per_k: float | None = None
    first_soc: float | None = None
    branches: int | None = None


@dataclass(frozen=True)
class Fit:
    cell: CellSettings
    stand: StandSettings
    circuit: Circuit
    electrical: Solution
    thermal: Solution
    tried_rms_v: dict[tuple[int, bool], float]
    """By the number of RC branches, and whether there is diffusion."""

    @property
    def logs(self) -> list[Log]:
        return [each.log for each in self.circuit.samplings]

    @property
    def loaded_logs(self) -> list[Log]:
        return [log for log in self.logs if log.current_a.any()]

    @property
    def soc(self) -> Floats:
        """In every row of every log."""
        paths = (self.circuit.soc(self.electrical.values, n) for n in range(len(self.logs)))
        return np.concatenate([[], *paths])

    @property
    def temp_range_c(self) -> tuple[float, float]:
        """In which the series resistance was measured."""
        given = self.circuit.maps.resistance
        seen = [given.temps_c] if given else [log.temp_c[log.current_a != 0] for log in self.logs]
        return float(np.concatenate(seen).min()), float(np.concatenate(seen).max())

    def first_soc(self, index: int, known: Known) -> float | None:
        """As fitted, where the log's first voltage would not tell it."""
        if self.logs[index].starts_at_rest and known.first_soc is None:
            return None
        return float(np.clip(self.electrical.values[f"start{index}"][0], 0, 1))

    def remarks(self) -> list[str]:
        values = self.electrical.values
        surpluses = {n: values[f"surplus{n}"][0] for n in self.circuit.scale.recharged}
        return [
            f"{self.logs[index].name}: by its voltage, charging put in {abs(surplus):.0%} "
            f"{'more' if surplus > 0 else 'less'} than its current says. The fit allows for that, "
            "and the simulation does not."
            for index, surplus in surpluses.items()
            if abs(surplus) > _TOLD_SURPLUS
        ]


def fit_cell(logs: Sequence[Log], known: Known) -> Fit:
    """The circuit grows while that pays. Then it and the heat balance are fitted in turn, twice,
    since the entropic slope is in both."""
    maps, samplings = known.maps, [Sampling(log) for log in logs]
    ruler = Ruler(logs, known.capacity_ah, known.first_soc, maps.ocv)
    entropic = np.interp(OCV_SOC, *maps.entropic) if maps.entropic else np.zeros(len(OCV_SOC))
    circuit = Circuit(samplings, ruler.guess(), maps, entropic)
    electrical = circuit.fit({})
    rms_v = {(0, False): electrical.rms}

    def refit(**changes: Any) -> tuple[Circuit, Solution]:
        changed = replace(
            circuit, scale=ruler.corrected(circuit.scale, electrical.values), **changes
        )
        start = {k: v for k, v in electrical.values.items() if not k.startswith("start")}
        if "branches" in changes:
            start = {k: v for k, v in start.items() if k.startswith(("top", "slope", "surplus"))}
        return changed, changed.fit(start)

    def grow(*, is_asked: bool = False, **changes: Any) -> bool:
        nonlocal circuit, electrical
        enough_v = min(_WORTHWHILE * electrical.rms, electrical.rms - _WORTHWHILE_V)
        if enough_v <= 0 and not is_asked:
            return False
        richer, solution = refit(**changes)
        rms_v[richer.branches, richer.has_diffusion] = solution.rms
        if is_kept := is_asked or solution.rms < enough_v:
            circuit, electrical = richer, solution
        return is_kept

    if known.branches:
        grow(is_asked=True, branches=known.branches)
    while known.branches is None and circuit.branches < _MOST_BRANCHES:
        if not grow(branches=circuit.branches + 1):
            break
    if circuit.branches:
        grow(has_diffusion=True)

    def fit_heat() -> Solution:
        values, heatings = electrical.values, []
        for index, sampling in enumerate(samplings):
            soc = circuit.soc(values, index)
            heatings.append(thermal.Heating(sampling, soc, circuit.lost_v(values, index, soc)))
        capacity_ah = float(np.exp(values["capacity"][0]))
        return thermal.fit(heatings, capacity_ah, known.heat_capacity_j_per_k, maps.entropic)

    line = thermal.entropic_line(fit_heat().values, maps.entropic)
    circuit, electrical = refit(entropic_v_per_k=np.interp(OCV_SOC, *line))
    heat = fit_heat()
    cell = _cell(circuit, electrical.values, heat.values)
    return Fit(cell, _stand(heat.values), circuit, electrical, heat, rms_v)


def _rounded(values: Floats | float, digits: int = 4) -> Any:
    return np.vectorize(lambda each: float(f"{each:.{digits}g}"))(values).tolist()


def _stand(heat: Values) -> StandSettings:
    return StandSettings(
        conductance_w_per_k=_rounded(np.exp(heat["heat_capacity"][0] - heat["cooling"][0])),
        ambient_offset_k=round(float(heat["offset"][0]), 3),
        sensor_time_constant_s=_rounded(np.exp(heat["sensor"][0]), 3),
    )


def _cell(circuit: Circuit, values: Values, heat: Values) -> CellSettings:
    """A resistance is written as its value at 25 °C and half charge, and a scale of that."""
    given = circuit.maps.resistance
    temps_c = given.temps_c if given and not circuit.branches else _TEMPS_C
    temps_c = np.union1d(temps_c, given.temps_c) if given else temps_c
    lines = [circuit.maps.ocv, circuit.maps.entropic, *(given.lines if given else ())]
    knots = np.concatenate([OCV_SOC, *(line.soc for line in lines if line)])
    knots = np.unique(knots.clip(0, 1).round(2))  # The plant's own grid is in hundredths.
    soc, temp_c = (each.ravel() for each in np.meshgrid(knots, temps_c))
    soc, temp_c = np.append(soc, 0.5), np.append(temp_c, OCV_REFERENCE_C)

    def scaled(ohms: Floats) -> dict[str, Any]:
        scale = (ohms[:-1] / ohms[-1]).reshape(len(temps_c), -1)
        return {"resistance_ohm": _rounded(ohms[-1]), "resistance_scale": _rounded(scale)}

    branches = [
        {"time_constant_s": _rounded(np.exp(values[f"lag{part}"][0]))}
        | (
            {"tafel_v": _rounded(np.exp(values[f"tafel{part}"][0]))}
            if f"tafel{part}" in values
            else {}
        )
        | scaled(resistance_ohm(values, part, soc, temp_c))
        for part in range(1, circuit.branches + 1)
    ]
    series = scaled(circuit.series_ohm(values, soc, temp_c))
    ocv_v = circuit.ocv_v(values, knots)
    seen_v = np.concatenate([ocv_v, *(each.log.voltage_v for each in circuit.samplings)])
    entropic = thermal.entropic_line(heat, circuit.maps.entropic)
    table = {
        "capacity_ah": _rounded(np.exp(values["capacity"][0]), 5),
        "heat_capacity_j_per_k": _rounded(np.exp(heat["heat_capacity"][0])),
        "min_voltage_v": _rounded(min(seen_v.min() - 0.01, 0.7 * np.median(ocv_v))),
        "max_voltage_v": _rounded(max(seen_v.max() + 0.01, 1.04 * ocv_v[-1])),
        "charge_resistance_ohm": _rounded(series["resistance_ohm"] * np.exp(values["charge"][0])),
        "soc": knots.tolist(),
        "temp_c": temps_c.tolist(),
        "ocv_v": _rounded(ocv_v, 5),
        "entropic_v_per_k": np.interp(knots, *entropic).round(7).tolist(),
        "rc": branches or None,
    }
    if circuit.has_diffusion:
        table["diffusion"] = {
            "time_constant_s": _rounded(np.exp(values["depletion_lag"][0])),
            "depletion_at_1c": _rounded(depletion_at_1c(values, temps_c)),
        }
    return CellSettings.model_validate(table | series)
