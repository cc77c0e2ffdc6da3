"""Warns of a trip that is possible, but more often the sign of a wrong unit, sign or cell."""

from collections.abc import Iterator

import numpy as np

from hil.rig.cycles.cycle import Cycle
from hil.tables.roles import ROLES
from hil.tables.table import DataTable
from hil.tables.units import Floats

_KMH_PER_MPS = 3.6
# US06, the hardest of the built-in cycles, has 129 km/h, 3.8 m/s² and braking at 3.1 m/s².
_FASTEST_MPS = 200.5 / _KMH_PER_MPS
_QUICKEST_MPS2 = 7.0
_HARDEST_BRAKING_MPS2 = 12.0
_STEEPEST_GRADE = 0.2
_HIGHEST_ROAD_M = 6000.0
_LONGEST_DRIVE_S = 86_400
_HEAVIEST_LOADS = {"power": (1.5e6, "W"), "current": (3000.0, "A")}


def implausibilities(cycle: Cycle, table: DataTable) -> Iterator[str]:
    """A sentence for each thing that hardly any car or road does, with what to check."""
    if "speed" in table:
        yield from _of_speed(cycle, table)
    yield from _of_road(cycle, table)
    for role in _HEAVIEST_LOADS:
        if role in table:
            yield from _of_load(role, table)


def row_at(table: DataTable, each_second: Floats) -> int:
    """The row nearest after the second with the highest value."""
    time_s = table["time"]
    return int(np.searchsorted(time_s[:-1], time_s[0] + each_second.argmax() + 0.5))


def _of_speed(cycle: Cycle, table: DataTable) -> Iterator[str]:
    speed_mps, changes_mps2 = table["speed"], cycle.end_speed_mps - cycle.start_speed_mps
    if (excess := speed_mps.max() / _FASTEST_MPS) > 1:
        yield (
            f"The speed reaches {speed_mps.max() * _KMH_PER_MPS:.0f} km/h at line "
            f"{table.lines[speed_mps.argmax()]}, which few cars do. {_cure(table, 'speed', excess)}"
        )
    excesses = np.maximum(changes_mps2 / _QUICKEST_MPS2, -changes_mps2 / _HARDEST_BRAKING_MPS2)
    if excesses.max() > 1:
        yield (
            f"The speed changes by {abs(changes_mps2[excesses.argmax()]) * _KMH_PER_MPS:.0f} km/h "
            f"in a second at line {table.lines[row_at(table, excesses)]}, which few cars can do. "
            f"{_cure(table, 'speed', excesses.max())} Check the time's unit too."
        )
    if (moving_s := np.count_nonzero(cycle.end_speed_mps)) > _LONGEST_DRIVE_S:
        yield (
            f"The car drives for {moving_s / 3600:,.0f} hours. "
            f"{_cure(table, 'time', moving_s / _LONGEST_DRIVE_S)}"
        )


def _of_road(cycle: Cycle, table: DataTable) -> Iterator[str]:
    if "grade" in table:
        role, grades = "grade", np.abs(table["grade"])
        row = int(grades.argmax())
    elif "elevation" in table:
        role, grades = "elevation", np.abs(cycle.grade)
        row = row_at(table, grades)
    else:
        return
    rises_m = np.sin(np.arctan(cycle.grade)) * (cycle.start_speed_mps + cycle.end_speed_mps) / 2
    if (excess := grades.max() / _STEEPEST_GRADE) > 1:
        yield (
            f"The grade reaches {grades.max():.0%} at line {table.lines[row]}, which few roads do. "
            f"{_cure(table, role, excess)}"
        )
    elif (height_m := np.ptp(np.cumsum(rises_m))) > _HIGHEST_ROAD_M:
        yield (
            f"The road's highest point is {height_m:,.0f} m above its lowest, which no road's is. "
            f"{_cure(table, role, height_m / _HIGHEST_ROAD_M)}"
        )


def _of_load(role: str, table: DataTable) -> Iterator[str]:
    held, (heaviest, unit) = table[role][:-1], _HEAVIEST_LOADS[role]
    row = int(np.abs(held).argmax())
    if (excess := abs(held[row]) / heaviest) > 1:
        yield (
            f"The {role} reaches {held[row]:,.0f} {unit} at line {table.lines[row]}, which is "
            f"beyond a car's pack. {_cure(table, role, excess)}"
        )
    if held @ np.diff(table["time"]) < 0:
        column = table.columns[role]
        turned = column.unit[1:] if column.unit[0] == "-" else f"-{column.unit}"
        yield (
            f"On the whole this {role} charges the pack. If it should discharge it, give "
            f"--column {role}={column.number}:{turned}."
        )


def _cure(table: DataTable, role: str, excess: float) -> str:
    """It offers the units in which a value that is `excess` times its limit would be within it."""
    column, sizes = table.columns[role], {each.name: each.size for each in ROLES[role].units}
    name = column.unit.removeprefix("-")
    sign = column.unit.removesuffix(name)
    likely = [sign + each for each, size in sizes.items() if size * excess <= sizes.get(name, 0)]
    if not likely:
        return f"Check the values in {column}."
    others = f" (or {', '.join(likely[1:])})" if likely[1:] else ""
    return (
        f"Check the values in {column}, which were read as {column.unit}. If the unit is wrong, "
        f"give --column {role}={column.number}:{likely[0]}{others}."
    )
