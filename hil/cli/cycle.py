"""`hil cycle`."""

from typing import Annotated, Any

import typer

from hil.cli.options import Columns, Json, SpeedUnit
from hil.cli.terminal import console, print_json, table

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


def command(
    expression: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A text or .xlsx table, or anything for --cycle."),
    ],
    speed_unit: SpeedUnit = None,
    columns: Columns = None,
    as_json: Json = False,
) -> None:
    """Show how a trip or a load profile is read, and what it comes to."""
    from hil.rig.cycles.catalog import load_parts, whole
    from hil.tools.cycle import figures_of, reading_of

    parts = load_parts(expression, speed_unit, columns)
    cycle = whole(parts)
    figures = figures_of(cycle)
    tables = {part.name: part.table for part in parts if part.table}
    files = [reading_of(each) for each in tables.values()]
    if as_json:
        print_json({**figures, "files": files, "warnings": cycle.warnings})
        return
    out = console()
    for file in files:
        _print_reading(file)
    for key, value in figures.items():
        label, pattern = _FIGURES[key]
        out.print(f"{label:18}{pattern.format(value)}")
    for sentence in cycle.warnings:
        out.print(f"\nWarning: {sentence}", style="yellow", soft_wrap=True)


def _print_reading(file: dict[str, Any]) -> None:
    from hil.tables.table import quoted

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
