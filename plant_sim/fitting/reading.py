"""From the user's tables to logs and maps."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.core.errors import InputError
from hil.core.kernels import Floats
from hil.tables.reader import read_table
from hil.tables.table import DataTable
from hil.tools.fit import FitRequest
from plant_sim.fitting.log import Log, from_samples
from plant_sim.fitting.maps import Line, Maps, Surface
from plant_sim.parts.circuit import OCV_REFERENCE_C

_FEWEST_ROWS = 10
_LONGEST_S = 1e7
_CELL_V = 0.3, 6.0
_STEEPEST_V_PER_K = 0.005
_MOST_MAP_TEMPS = 30
_MAP_ROLES = "ocv", "entropic", "resistance", "pulse_resistance"


def read_logs(request: FitRequest) -> list[Log]:
    """Each is named by its file, with the folder where two files have one name.

    Raises:
        InputError: One is no log of a single cell.
    """
    names = [path.name for path in request.logs]
    return [
        _read_log(path, path.name if names.count(path.name) == 1 else str(path), request)
        for path in request.logs
    ]


def _read_log(path: Path, name: str, request: FitRequest) -> Log:
    required = "time", "current", "voltage", "temperature"
    try:
        table = read_table(path, required, ("ambient", "charge"), request.columns)
    except InputError as error:
        raise InputError(f"{error}{_map_hint(path)}") from None
    time_s = table["time"]
    if len(time_s) < _FEWEST_ROWS:
        raise InputError(f"{path} has {len(time_s)} rows, and a log needs {_FEWEST_ROWS} or more.")
    if not 1 <= (duration_s := time_s[-1] - time_s[0]) <= _LONGEST_S:
        raise InputError(
            f"{path} lasts {duration_s:.3g} s, and a log must last from 1 to {_LONGEST_S:.0e} s. "
            "Check the unit of its time."
        )
    _check_voltage(table, "voltage")
    if "ambient" in table:
        ambient_c = table["ambient"]
    elif request.ambient_c is not None:
        ambient_c = np.full(len(time_s), request.ambient_c)
    else:
        raise InputError(
            f"{path} has no ambient temperature. Name its column with --column ambient=NAME:C, "
            "or give the chamber's setting, as in --ambient-c 25."
        )
    counter_ah = table.values.get("charge")
    measured = table["current"], table["voltage"], table["temperature"]
    log = from_samples(name, time_s, *measured, ambient_c, counter_ah)
    warnings = (f"{name}: {each}" for each in table.form.warnings)
    return replace(log, remarks=(*warnings, *log.remarks))


def _map_hint(path: Path) -> str:
    with contextlib.suppress(InputError):
        table = read_table(path, ("soc",), ("time", *_MAP_ROLES))
        if "time" not in table and any(role in table for role in _MAP_ROLES):
            return " If it is a map over the state of charge, give it with --map."
    return ""


def _check_voltage(table: DataTable, role: str) -> None:
    is_wrong = (table[role] < _CELL_V[0]) | (table[role] > _CELL_V[1])
    if is_wrong.any():
        row = int(is_wrong.argmax())
        cure = (
            "For a pack, divide the voltage by the cells in series and the current by those in "
            "parallel; else check the unit"
            if is_wrong.all()
            else "Remove the rows in which the sensor failed"
        )
        raise InputError(f"{table.place(row)}: {table[role][row]:g} V is not one cell's. {cure}.")


def read_maps(request: FitRequest) -> tuple[Maps, list[str]]:
    """The maps, and a sentence on each.

    Raises:
        InputError: A file holds no map, or one that another file holds.
    """
    tables: dict[str, DataTable] = {}
    for path in request.maps:
        # A log's choice of a temperature column is not meant for a map without one.
        columns = [
            c for c in request.columns if not (request.logs and c.startswith("temperature="))
        ]
        table = read_table(path, ("soc",), (*_MAP_ROLES, "temperature"), columns)
        if not (roles := [role for role in _MAP_ROLES if role in table]):
            raise InputError(
                f"{path} has no map beside its SOC. Name one with --column ROLE=NAME:UNIT, where "
                f"ROLE is one of {', '.join(_MAP_ROLES)}."
            )
        for role in roles:
            if tables.setdefault(role, table) is not table:
                raise InputError(f"{tables[role].path} and {path} both map the {role}. Give one.")
    # RC branches from logs make up the rest of a pulse. Without logs the series resistance must.
    kinds = ["resistance", "pulse_resistance"][:: 1 if request.logs else -1]
    ohmic = next((role for role in kinds if role in tables), None)
    maps = Maps(
        _ocv(tables["ocv"]) if "ocv" in tables else None,
        _entropic(tables["entropic"]) if "entropic" in tables else None,
        _resistance(tables[ohmic], ohmic) if ohmic else None,
    )
    return maps, [
        f"{table.path.name}: its {table.columns[role].name} is taken as it is."
        for role, table in tables.items()
        if role in ("ocv", "entropic", ohmic)
    ]


def _lines(table: DataTable, role: str) -> dict[float, Line]:
    """By temperature, to the nearest kelvin. Rows of the same SOC are averaged."""
    temps_c = table.values.get("temperature", np.full(len(table[role]), OCV_REFERENCE_C)).round()

    def line(soc: Floats, values: Floats) -> Line:
        knots, groups = np.unique(soc, return_inverse=True)
        return Line(knots, np.bincount(groups, values) / np.bincount(groups))

    return {
        float(each): line(table["soc"][temps_c == each], table[role][temps_c == each])
        for each in np.unique(temps_c)
    }


def _reference_line(table: DataTable, role: str) -> Line:
    lines = _lines(table, role)
    return lines[min(lines, key=lambda temp_c: abs(temp_c - OCV_REFERENCE_C))]


def _ocv(table: DataTable) -> Line:
    _check_voltage(table, "ocv")
    line = _reference_line(table, "ocv")
    if line.values[-1] <= line.values[0]:
        raise InputError(
            f"{table.path}: the open-circuit voltage must rise with the state of charge. "
            "If the column is a depth of discharge, take it from 1."
        )
    return line


def _entropic(table: DataTable) -> Line:
    if (steepest := np.abs(table["entropic"])).max() > _STEEPEST_V_PER_K:
        raise InputError(
            f"{table.place(int(steepest.argmax()))}: {steepest.max():g} V/K is more than any "
            "cell's dOCV/dT. Check the unit."
        )
    return _reference_line(table, "entropic")


def _resistance(table: DataTable, role: str) -> Surface:
    if table[role].min() <= 0:
        raise InputError(f"{table.place(int(table[role].argmin()))}: a resistance must be above 0.")
    if len(lines := _lines(table, role)) > _MOST_MAP_TEMPS:
        raise InputError(
            f"{table.path} has {len(lines)} temperatures, and a map takes up to "
            f"{_MOST_MAP_TEMPS}. Give each row its chamber's setting."
        )
    return Surface(np.array(list(lines)), list(lines.values()))
