"""What the data could not identify, and what stands in its place, each as `What: why.`"""

from collections.abc import Iterator

import numpy as np

from plant_sim.fitting.fit import Fit, Known
from plant_sim.fitting.thermal import J_PER_K_PER_AH

_SEVERAL_TEMPERATURES_K = 8.0
_WIDE_WINDOW = 0.25
"""Of the highest open-circuit voltage. A lithium-ion cell falls by more from full to empty."""
_ENOUGH_STEPS = 10
_SLOW_C_RATE = 0.2


def unidentified(fit: Fit, known: Known) -> list[str]:
    of_circuit = [*_of_charge(fit, known), *_of_circuit(fit)] if fit.logs else []
    return [
        *of_circuit,
        *_of_temperature(fit),
        *_of_heat(fit, known),
        f"The voltage limits: {fit.cell.min_voltage_v:g} and {fit.cell.max_voltage_v:g} V are "
        "only set wide of the data. Take them from the data sheet.",
    ]


def _of_charge(fit: Fit, known: Known) -> Iterator[str]:
    cell, soc = fit.cell, fit.soc
    low_v, high_v = cell.ocv_v[0], cell.ocv_v[-1]
    if known.maps.ocv is None and known.capacity_ah is None:
        yield (
            f"The capacity: {cell.capacity_ah:.3g} Ah lie between {high_v:.2f} and {low_v:.2f} V "
            "at rest, and the logs go no further. "
            + (
                "That is less than a whole cell's range, so give --capacity-ah, and --soc unless "
                "a log starts full."
                if high_v - low_v < _WIDE_WINDOW * high_v
                else "If those are not full and empty, give --capacity-ah and --soc."
            )
        )
    elif known.maps.ocv is None and known.first_soc is None:
        yield (
            f"Where full is: SOC 1 is the fullest state in the logs, {high_v:.2f} V at rest. "
            "If that was not full, give --soc."
        )
    elif known.capacity_ah is None and fit.electrical.sigma("capacity")[0] > 0.05:
        yield "The capacity: the logs take too little charge. Give --capacity-ah."
    if known.capacity_ah and cell.capacity_ah > 1.001 * known.capacity_ah:
        yield f"The capacity: it is raised to the {cell.capacity_ah:.3g} Ah that the logs span."
    if soc.min() > 0.05 or soc.max() < 0.95:
        yield (
            f"Anything outside SOC {soc.min():.2f} to {soc.max():.2f}: there the fitted maps "
            "only go on as they end."
        )
    whole_ah = max(
        np.ptp(log.charge_ah[log.stretch == each]) for log in fit.logs for each in set(log.stretch)
    )
    has_gaps = any(log.stretch[-1] for log in fit.logs)
    if known.maps.ocv is None and has_gaps and whole_ah < np.ptp(soc) * cell.capacity_ah / 2:
        yield (
            "The scale of charge: all else rests on it, and charge may have passed uncounted in "
            "the gaps. Add a charge counter (--column charge=NAME:Ah), or a discharge without gaps."
        )


def _of_circuit(fit: Fit) -> Iterator[str]:
    steps = sum(
        np.count_nonzero(np.abs(np.diff(log.current_a)) > 0.05 * np.abs(log.current_a).max())
        for log in fit.logs
    )
    if fit.circuit.maps.resistance is None and steps < _ENOUGH_STEPS:
        yield "The resistance: the current changes too seldom. Add pulses or a drive cycle."
    slowest_a = min(3600 * np.ptp(log.charge_ah) / log.time_s[-1] for log in fit.loaded_logs)
    if fit.circuit.maps.ocv is None and slowest_a > _SLOW_C_RATE * fit.cell.capacity_ah:
        yield (
            "The open-circuit voltage: without long rests it is hard to tell from slow "
            "polarisation, and heat may come out too low. Add a slow discharge or a pulse test."
        )
    if fit.electrical.is_assumed("charge"):
        yield "The resistance on charge: it is taken to be about that on discharge."


def _of_temperature(fit: Fit) -> Iterator[str]:
    low_c, high_c = fit.temp_range_c
    means_c = [np.average(log.temp_c, weights=log.current_a**2) for log in fit.loaded_logs]
    if fit.circuit.maps.resistance and low_c == high_c:
        yield "Series resistance against temperature: its map has one row, which holds everywhere."
    elif fit.circuit.maps.resistance:
        yield f"The series resistance outside {low_c:.0f} to {high_c:.0f} °C: the map's ends hold."
    elif np.ptp(means_c) < _SEVERAL_TEMPERATURES_K:
        yield (
            f"Resistance against temperature: the logs are all near {np.mean(means_c):.0f}"
            " °C, so that rests on a usual cell. Add a log at another ambient."
        )
    else:
        yield (
            f"The resistance outside {low_c:.0f} to {high_c:.0f} °C: it goes on by Arrhenius' law, "
            "as far as -20 and 60 °C."
        )


def _of_heat(fit: Fit, known: Known) -> Iterator[str]:
    heat = fit.thermal
    is_guessed = known.heat_capacity_j_per_k is None and heat.is_assumed("heat_capacity")
    if is_guessed:
        yield (
            f"The heat capacity: it rests on a usual {J_PER_K_PER_AH:g} J/K for each Ah. Add a log "
            "that warms the cell by some kelvin, or give --heat-capacity."
        )
    if is_guessed or heat.is_assumed("cooling"):
        yield "The stand's heat transfer: no log warms the cell and shows it settle."
    if known.maps.entropic is None and heat.is_assumed("entropic"):
        yield (
            "The entropic heat: it is kept near zero, as far as the logs allow. It takes charge "
            "and discharge, or different currents, over the same SOC."
        )
