"""`hil cycle`, and a cycle's warnings for the commands that record no run."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.cli.terminal import console, table
from hil.rig.cycles.catalog import load_cycle, load_parts, whole
from hil.rig.cycles.cycle import Cycle
from hil.rig.schema import Rig
from hil.tables.table import DataTable, quoted

_MOST_SHOWN = 8
_FIGURES = {
    "duration_s": ("Duration", "{:,} s"),
    "distance_km": ("Distance", "{:,.3f} km"),
    "max_speed_kmh": ("Top speed", "{:.1f} km/h"),
    "climb_m": ("Climb", "{:,.0f} m"),
    "descent_m": ("Descent", "{:,.0f} m"),
    "max_grade_percent": ("Steepest grade", "{:.1f}%"),
    "energy_wh": ("Net energy drawn", "{:,.1f} Wh"),
    "max_power_w": ("Highest power", "{:,.1f} W"),
    "min_power_w": ("Lowest power", "{:,.1f} W"),
    "charge_ah": ("Net charge drawn", "{:,.3f} Ah"),
    "max_current_a": ("Highest current", "{:,.2f} A"),
    "min_current_a": ("Lowest current", "{:,.2f} A"),
}


def print_cycle(
    expression: str, speed_unit: str | None, columns: Sequence[str] | None, *, as_json: bool
) -> None:
    parts = load_parts(expression, speed_unit, columns)
    cycle = whole(parts)
    figures = _figures(cycle)
    tables = {part.name: part.table for part in parts if part.table}
    files = [_reading(each) for each in tables.values()]
    if as_json:
        print(json.dumps({**figures, "files": files, "warnings": cycle.warnings}, indent=2))
        return
    out = console()
    for file in files:
        _print_reading(file)
    for key, value in figures.items():
        label, pattern = _FIGURES[key]
        out.print(f"{label:18}{pattern.format(value)}")
    for sentence in cycle.warnings:
        out.print(f"\nWarning: {sentence}", style="yellow", soft_wrap=True)


def print_warnings(expressions: Sequence[str], rig: Rig) -> None:
    """Those of these cycles, read as the rig reads its own, on standard error."""
    cycles = [load_cycle(each, rig.run.speed_unit, rig.run.columns) for each in expressions]
    for sentence in dict.fromkeys(each for cycle in cycles for each in cycle.warnings):
        console(stderr=True).print(f"Warning: {sentence}", style="yellow", soft_wrap=True)


def _figures(cycle: Cycle) -> dict[str, float]:
    figures = {
        "duration_s": cycle.duration_s,
        "distance_km": cycle.distance_km,
        "max_speed_kmh": 3.6 * max(cycle.start_speed_mps.max(), cycle.end_speed_mps.max()),
    }
    if cycle.grade.any():
        rises_m = np.sin(np.arctan(cycle.grade)) * (cycle.start_speed_mps + cycle.end_speed_mps) / 2
        figures["climb_m"] = rises_m[rises_m > 0].sum()
        figures["descent_m"] = np.abs(rises_m[rises_m < 0]).sum()
        figures["max_grade_percent"] = 100 * np.abs(cycle.grade).max()
    for total, name, load in (
        ("energy_wh", "power_w", cycle.power_w),
        ("charge_ah", "current_a", cycle.current_a),
    ):
        if load is not None:
            figures[total] = np.nansum(load) / 3600
            figures[f"max_{name}"], figures[f"min_{name}"] = np.nanmax(load), np.nanmin(load)
    return {key: round(value, 6) + 0 for key, value in figures.items()}


def _reading(read: DataTable) -> dict[str, Any]:
    form, steps_s = read.form, np.diff(read["time"])
    columns = sorted(read.columns.items(), key=lambda item: item[1].number)
    return {
        "path": str(read.path),
        "encoding": form.encoding,
        "sheet": form.sheet,
        "separator": form.separator,
        "decimal_mark": form.decimal_mark,
        "header_line": form.header_line,
        "unit_line": form.unit_line,
        "rows": len(read.lines),
        "first_line": int(read.lines[0]),
        "last_line": int(read.lines[-1]),
        "step_s": {
            "usual": round(read.usual_step_s, 6),
            "min": round(float(steps_s.min()), 6),
            "max": round(float(steps_s.max()), 6),
        },
        "columns": {role: vars(column) for role, column in columns},
        "unused_columns": [{"number": each.number, "name": each.name} for each in form.unused],
        "gaps": [
            {"after_line": int(read.lines[row]), "length_s": round(steps_s[row], 6)}
            for row in read.gaps()
        ],
        "skipped_lines": {reason: _spans(lines) for reason, lines in form.skipped.items()},
    }


def _spans(lines: list[int]) -> list[list[int]]:
    """The first and the last of each unbroken run."""
    spans: list[list[int]] = []
    for line in lines:
        if spans and spans[-1][1] == line - 1:
            spans[-1][1] = line
        else:
            spans.append([line, line])
    return spans


def _print_reading(file: dict[str, Any]) -> None:
    step_s = file["step_s"]
    uneven = f", from {step_s['min']:g} to {step_s['max']:g} s" * (step_s["min"] != step_s["max"])
    gaps = sorted(file["gaps"], key=lambda gap: -gap["length_s"])
    skipped = [
        f"{_few([str(first) + f'-{last}' * (last > first) for first, last in spans])} ({reason})"
        for reason, spans in file["skipped_lines"].items()
    ]
    facts = {
        "File": file["path"],
        "Encoding": file["encoding"],
        "Sheet": file["sheet"] and quoted(file["sheet"]),
        "Separator": file["separator"],
        "Decimal mark": file["decimal_mark"],
        "Header": f"line {file['header_line']}" if file["header_line"] else "none",
        "Units": file["unit_line"] and f"line {file['unit_line']}",
        "Rows": f"{file['rows']:,}, on lines {file['first_line']} to {file['last_line']}",
        "Time step": f"{step_s['usual']:g} s{uneven}",
        "Gaps": _few([f"{gap['length_s']:g} s after line {gap['after_line']}" for gap in gaps]),
        "Skipped lines": "; ".join(skipped) or "none",
        "Unused columns": _few(
            [f"{each['number']} {quoted(each['name'])}" for each in file["unused_columns"]]
        ),
    }
    out = console()
    for label, fact in facts.items():
        if fact:
            out.print(f"{label:18}{fact}", soft_wrap=True)
    shown = table(("Role", "Column", "Heading", "Unit"), numbers=False)
    for role, column in file["columns"].items():
        shown.add_row(role, str(column["number"]), quoted(column["name"])[1:-1], column["unit"])
    out.print("", shown, "")


def _few(items: list[str]) -> str:
    rest = f" and {len(items) - _MOST_SHOWN:,} more" if len(items) > _MOST_SHOWN else ""
    return ", ".join(items[:_MOST_SHOWN]) + rest or "none"
