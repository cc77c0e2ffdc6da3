"""A fit or a check as tables and plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.results.report.document import Document
from hil.results.report.overlays import curves, over_time
from plant_sim.fitting.fit import Fit
from plant_sim.fitting.replay import CellReplay

_SHOWN_TEMPS_C = -10, 0, 10, 25, 40


def errors(run: CellReplay) -> dict[str, Any]:
    """For `--json`."""
    return {
        "log": run.log.name,
        "rmse_k": run.rmse_k,
        "rmse_v": run.rmse_v,
        "max_error_k": float(np.abs(run.errors_k).max()),
        "max_error_v": float(np.abs(run.errors_v).max()),
        "initial_soc": float(run.soc[0]),
    }


def add_replays(document: Document, title: str, runs: Sequence[CellReplay]) -> None:
    rows = [
        (
            each["log"],
            f"{each['initial_soc']:.2f}",
            f"{each['rmse_k']:.2f}",
            f"{each['max_error_k']:.2f}",
            f"{1000 * each['rmse_v']:.1f}",
            f"{1000 * each['max_error_v']:.0f}",
        )
        for each in map(errors, runs)
    ]
    document.add_table(title, ("Log", "First SOC", "RMS, K", "Max, K", "RMS, mV", "Max, mV"), rows)
    for run in runs:
        log, kept = run.log, run.log.is_measured
        lines = {"measured": (log.temp_c, log.voltage_v), "simulated": (run.temp_c, run.voltage_v)}
        figure = over_time(
            {
                name: {"time_s": log.time_s[kept], "temp_c": temp_c[kept], "volts": volts[kept]}
                for name, (temp_c, volts) in lines.items()
            },
            ("temp_c", "volts"),
        )
        layout = figure["layout"]
        layout["xaxis"]["title"]["text"] = "time, s"
        layout["yaxis"] |= {"title": {"text": "temperature, °C"}, "domain": [0.53, 1]}
        layout["yaxis2"] |= {"title": {"text": "voltage, V"}, "domain": [0, 0.47]}
        document.plots[log.name] = figure


def add_cell(document: Document, fit: Fit) -> None:
    cell, stand = fit.cell, fit.stand
    rows = [
        ("capacity", f"{cell.capacity_ah:.4g} Ah"),
        ("heat capacity", f"{cell.heat_capacity_j_per_k:.3g} J/K"),
        ("series resistance", f"{1000 * cell.resistance_ohm:.3g} mΩ"),
        *(
            (f"RC branch of {each.time_constant_s:.3g} s", f"{1000 * each.resistance_ohm:.3g} mΩ")
            for each in cell.rc or ()
        ),
    ]
    if cell.diffusion:
        depletion = np.interp(25, cell.temp_c, cell.diffusion.depletion_at_1c)
        rows.append(
            (f"diffusion of {cell.diffusion.time_constant_s:.3g} s", f"{depletion:.3f} SOC at 1C")
        )
    document.add_table("The cell, at 25 °C and half charge", ("Quantity", "Value"), rows)
    if fit.logs:
        rows = [
            ("heat transfer", f"{stand.conductance_w_per_k:.3g} W/K"),
            ("sensor above ambient, at rest", f"{stand.ambient_offset_k:.2f} K"),
            ("sensor's lag", f"{stand.sensor_time_constant_s:.3g} s"),
        ]
        document.add_table("The test stand", ("Quantity", "Value"), rows)
        kept = fit.circuit.branches, fit.circuit.has_diffusion
        rows = [
            (
                f"{kind[0]}{' and diffusion' * kind[1]}{': kept' * (kind == kept)}",
                f"{1000 * rms_v:.1f}",
            )
            for kind, rms_v in fit.tried_rms_v.items()
        ]
        document.add_table("Circuits tried", ("RC branches", "RMS of the fit, mV"), rows)


def add_maps(document: Document, fit: Fit) -> None:
    cell = fit.cell

    def line(values: Any) -> list[tuple[float, float]]:
        return list(zip(cell.soc, np.round(values, 4).tolist(), strict=True))

    total_mohm = sum(
        1000 * each.resistance_ohm * np.array(each.resistance_scale)
        for each in (cell, *(cell.rc or ()))
    )
    shown = {int(np.abs(np.subtract(cell.temp_c, each)).argmin()) for each in _SHOWN_TEMPS_C}
    by_temp = {f"{cell.temp_c[row]:g} °C": line(np.array(total_mohm)[row]) for row in sorted(shown)}
    resistance = curves(by_temp, "SOC", "mΩ")
    resistance["layout"]["yaxis"]["type"] = "log"
    document.plots |= {
        "Open-circuit voltage": curves({"25 °C": line(cell.ocv_v)}, "SOC", "V"),
        "Series and RC resistances together": resistance,
        "dOCV/dT": curves({"": line(1000 * np.array(cell.entropic_v_per_k))}, "SOC", "mV/K"),
    }
