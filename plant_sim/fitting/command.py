"""The two halves of `hil fit`, which finds this module by its entry point."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pydantic import Field, ValidationError

from hil.core.errors import InputError
from hil.core.settings import Settings, validate
from hil.results.report.document import Document, Table
from hil.rig.cell_file import cell_text, read_cell_file
from hil.tools.fit import Answer, FitRequest
from plant_sim.fitting import pages
from plant_sim.fitting.fit import Fit, Known, fit_cell
from plant_sim.fitting.identifiability import unidentified
from plant_sim.fitting.log import Log
from plant_sim.fitting.reading import read_logs, read_maps
from plant_sim.fitting.replay import CellReplay, StandSettings, replay
from plant_sim.parts.settings import CellSettings

EXAMPLE_RIG = "rav4-ev"
"""The rig in the command that `hil fit` suggests for trying the cell."""
_POOR_V, _POOR_K = 0.05, 1.0
_BEYOND_V, _BEYOND_K, _BEYOND_SOC = 0.03, 5.0, 0.04
_SHORTEST_COOLING_S = 10.0
_OVER_RATED = 1.2
_HIGHEST_C_RATE = 300


class FitNotes(Settings):
    logs: list[str] = Field(default_factory=list)
    maps: list[str] = Field(default_factory=list)
    temp_range_c: list[float] | None = Field(None, min_length=2, max_length=2)
    unidentified: list[str] = Field(default_factory=list)


class CellFile(Settings):
    cell: CellSettings
    stand: StandSettings
    fit: FitNotes = FitNotes()


def fit(request: FitRequest) -> Answer:
    """Fit a cell to the user's logs and maps.

    Raises:
        InputError: A file cannot be used, or the files together say too little.
    """
    logs, (maps, remarks) = read_logs(request), read_maps(request)
    known = Known(
        maps,
        request.capacity_ah,
        request.heat_capacity_j_per_k,
        request.first_soc,
        request.branches,
    )
    fitted = _fitted(logs, known)
    notes = FitNotes(
        logs=[log.name for log in logs],
        maps=[path.name for path in request.maps],
        temp_range_c=[round(each, 1) for each in fitted.temp_range_c],
        unidentified=unidentified(fitted, known),
    )
    runs = [
        replay(fitted.cell, fitted.stand, log, fitted.first_soc(index, known))
        for index, log in enumerate(logs)
    ]
    remarks += [sentence for log in logs for sentence in log.remarks] + fitted.remarks()
    if poor := [run.log.name for run in runs if run.rmse_v > _POOR_V or run.rmse_k > _POOR_K]:
        remarks.append(
            f"The model is more than {1000 * _POOR_V:g} mV or {_POOR_K:g} K RMS from "
            f"{', '.join(poor)}. See the plots."
        )

    document = Document("A cell from its " + ("logs" if logs else "maps"), remarks)
    pages.add_cell(document, fitted)
    pages.add_replays(document, "The plant's model on the logs that it was fitted to", runs)
    pages.add_maps(document, fitted)
    rows = [tuple(each.split(": ", 1)) for each in notes.unidentified]
    document.tables.append(
        Table("What the data could not identify", ("What", "Why"), rows, is_words=True)
    )
    tables = CellFile(cell=fitted.cell, stand=fitted.stand, fit=notes).model_dump(exclude_none=True)
    results = {
        **{key: each for key, each in tables["cell"].items() if isinstance(each, float)},
        "rc_branches": fitted.circuit.branches,
        "has_diffusion": fitted.circuit.has_diffusion,
        **tables["stand"],
        "logs": [pages.errors(run) for run in runs],
        "unidentified": notes.unidentified,
        "remarks": remarks,
    }
    return Answer(results, document, cell_text(**tables))


def _fitted(logs: list[Log], known: Known) -> Fit:
    maps = known.maps
    if logs and not any(np.ptp(log.voltage_v) for log in logs):
        raise InputError("The voltage never changes in these logs. Check which column it is.")
    if logs and not any(np.ptp(log.charge_ah) > 1e-6 for log in logs):
        raise InputError("No current flows in these logs. Check which column is the current.")
    if not logs and not (maps.ocv and maps.resistance and known.capacity_ah and not known.branches):
        raise InputError(
            "Without logs, a cell needs a --map of open-circuit voltage, one of resistance and "
            "--capacity-ah, and can have no --rc."
        )
    try:
        fitted = fit_cell(logs, known)
    except (ValidationError, np.linalg.LinAlgError):
        raise InputError(
            "No cell fits these data. Check that they are of one cell, that each column is what "
            "it was taken for, and --capacity-ah and --soc."
        ) from None
    if known.capacity_ah and fitted.cell.capacity_ah > _OVER_RATED * known.capacity_ah:
        start = "" if known.first_soc is None else f" from --soc {known.first_soc:g}"
        raise InputError(
            f"The logs do not fit into --capacity-ah {known.capacity_ah:g}{start}: they need "
            f"{fitted.cell.capacity_ah:.3g} Ah. Check that, and the unit of their current."
        )
    soc = fitted.soc
    if known.first_soc is not None and logs and max(-soc.min(), soc.max() - 1) > _BEYOND_SOC:
        raise InputError(
            f"From --soc {known.first_soc:g} the logs would pass empty or full. It is the first "
            "log's state of charge at its start, from 0 for empty to 1 for full."
        )
    return fitted


def check(path: Path, request: FitRequest) -> Answer:
    """With several logs, `rmse_k` and `rmse_v` are the worst of them.

    Raises:
        InputError: A file cannot be used.
    """
    stored, logs = _read(path), read_logs(request)
    for log in logs:
        if (top_a := np.abs(log.current_a).max()) > _HIGHEST_C_RATE * stored.cell.capacity_ah:
            raise InputError(
                f"{log.name} reaches {top_a:.4g} A, which no cell of {stored.cell.capacity_ah:g} "
                "Ah can carry. Check the current's unit, and that it is one cell's."
            )
    runs = [
        replay(stored.cell, stored.stand, log, None if index else request.first_soc)
        for index, log in enumerate(logs)
    ]
    remarks = []
    for index, run in enumerate(runs):
        is_soc_given = not index and request.first_soc is not None
        cautions = _cautions(stored, run, is_soc_given=is_soc_given)
        remarks += [*run.log.remarks, *(f"{run.log.name}: {each}" for each in cautions)]
    document = Document(f"{path.name}, run on current and ambient alone", remarks)
    pages.add_replays(document, "Simulated against measured", runs)
    results = {
        "rmse_k": max(run.rmse_k for run in runs),
        "rmse_v": max(run.rmse_v for run in runs),
        "logs": [pages.errors(run) for run in runs],
        "remarks": remarks,
    }
    return Answer(results, document)


def _read(path: Path) -> CellFile:
    try:
        tables = read_cell_file(path)
    except InputError as error:
        raise InputError(f"--check takes the cell file first, and then logs. {error}") from None
    try:
        stored = validate(CellFile, tables, "", {})
    except InputError as error:
        reason = str(error).replace("The rig has", "It has").partition(", or start the file")[0]
        raise InputError(f"{path}: {reason.rstrip('.')}.") from None
    if stored.cell.heat_capacity_j_per_k < _SHORTEST_COOLING_S * stored.stand.conductance_w_per_k:
        raise InputError(
            f"{path}: the cell would cool in under {_SHORTEST_COOLING_S:g} s. Check "
            "cell.heat_capacity_j_per_k and stand.conductance_w_per_k."
        )
    return stored


def _cautions(stored: CellFile, run: CellReplay, *, is_soc_given: bool) -> Iterator[str]:
    log = run.log
    if log.name in stored.fit.logs:
        yield "a log of this name was in the fit, so this is no test of prediction."
    if not is_soc_given and abs(run.errors_v[0]) > _BEYOND_V:
        yield f"it starts at {log.voltage_v[0]:.2f} V, which is beyond the cell's maps."
    elif not is_soc_given and not log.starts_at_rest:
        yield "it starts under load, so its first voltage tells the charge poorly. Give --soc."
    if np.abs(run.soc[0] - log.charge_ah / stored.cell.capacity_ah - 0.5).max() > 0.51:
        yield "it moves more charge than the model holds."
    if stored.fit.temp_range_c:
        low_c, high_c = stored.fit.temp_range_c
        if log.temp_c.min() < low_c - _BEYOND_K or log.temp_c.max() > high_c + _BEYOND_K:
            yield f"it leaves the {low_c:.0f} to {high_c:.0f} °C that the cell was fitted in."
