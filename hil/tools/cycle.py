"""How a cycle's files are read, and what the cycle comes to."""

from typing import Any

import numpy as np

from hil.rig.cycles.cycle import Cycle
from hil.tables.table import DataTable


def figures_of(cycle: Cycle) -> dict[str, float]:
    """The totals and the extremes of a cycle."""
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


def reading_of(read: DataTable) -> dict[str, Any]:
    """What the reader made of a file: its form, its columns, its gaps and skipped lines."""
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
