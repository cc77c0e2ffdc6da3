"""Makes a cycle of a user's table: a speed trace, or a profile of power or current."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError, nearest
from hil.core.units import Unit
from hil.rig.cycles import resampling
from hil.rig.cycles.cycle import MAX_DURATION_S, Cycle
from hil.rig.cycles.plausibility import implausibilities, row_at
from hil.tables.choices import NONE
from hil.tables.columns import Header
from hil.tables.reader import TableFile
from hil.tables.roles import ROLES
from hil.tables.table import Column, DataTable
from hil.tables.units import Floats

_LOADS = ("power", "current")
_HILLS = ("grade", "elevation")
_LONGEST_BRIDGED_S = 600
_MOST_TYPED_ROWS = 100  # In so short a table, a long step is meant.
_WALKING_MPS = 2.0


def read_cycle(
    path: Path, speed_unit: Unit | None = None, columns: Sequence[str] | None = None
) -> tuple[Cycle, DataTable]:
    """The cycle in a file, and the table that it was made of.

    Raises:
        InputError: Naming the line or the column that cannot be used, or the option to give.
    """
    file = TableFile(path, ("time", "speed", *_HILLS, *_LOADS), columns)
    header = file.header
    _name_bare_pair(header, speed_unit)
    # Rigs rely on how these two names have always been read, which is without what is beside them.
    names = {name.lower() for name in header.names}
    is_native = {"time_s", "speed_mps"} <= names and not header.choices.keys() & ROLES.keys()
    is_native = is_native and (header.has("grade") or not header.has("elevation"))
    loads = _load(header)
    if not loads and not header.has("speed"):
        raise header.missing("speed", ". For a load profile, give power= or current= instead")
    hills, warnings = ([], []) if loads else _hills(header, is_native=is_native)
    table = file.read(["time", *(loads or ["speed"])], ["speed"] if loads else hills, speed_unit)
    time_s = table["time"]
    if not 1 <= time_s[-1] - time_s[0] <= MAX_DURATION_S:
        raise InputError(
            f"{path}: a cycle must last from 1 s to {MAX_DURATION_S:,} s, and this one lasts "
            f"{time_s[-1] - time_s[0]:,.10g} s. Check the time and its unit."
        )
    if is_native:
        grade = table.values.get("grade", np.zeros_like(time_s))
        cycle = Cycle.from_samples(time_s, table["speed"], grade)
    else:
        _refuse_long_gaps(table)
        cycle = _profile(table) if loads else _road(table, round(time_s[-1] - time_s[0]))
    warnings += [*table.form.warnings, *_bridged_gaps(table), *implausibilities(cycle, table)]
    return replace(cycle, warnings=tuple(f"{path}: {each}" for each in warnings)), table


def _name_bare_pair(header: Header, speed_unit: Unit | None) -> None:
    """Two columns without names are time and speed, once the user has given the speed's unit."""
    if [name.lower() for name in header.names] not in (["", ""], ["t", "v"]):
        return
    if header.choices.keys() & ROLES.keys():
        return
    if not speed_unit:
        raise InputError(
            f"{header.place}: nothing says what the two columns are, or their units. If they are "
            "time in seconds and speed, give --speed-unit with m/s, km/h or mph (rig key "
            "run.speed_unit). Otherwise name both, as in --column time=1:ms --column power=2:kW."
        )
    header.choices |= {"time": "1", "speed": "2"}


def _load(header: Header) -> list[str]:
    """The load to follow, if any: the one chosen, or else the only one where there is no speed."""
    loads = [role for role in _LOADS if header.choices.get(role, NONE) != NONE]
    if not loads and not header.has("speed"):
        loads = [role for role in _LOADS if header.has(role)]
        if loads and (similar := header.lookalike("speed")):
            raise InputError(
                f"{header.place}: {similar} looks like a speed. To drive it, give --column "
                f"speed={similar.number}:UNIT. To follow the {loads[0]}, give --column speed=none."
            )
    if len(loads) > 1:
        power, current = (f"--column {role}={header.find(role).index + 1}" for role in _LOADS)
        raise InputError(
            f"{header.place}: the pack can follow the power or the current, not both. "
            f"Give either {power} or {current}."
        )
    return loads


def _hills(header: Header, *, is_native: bool) -> tuple[list[str], list[str]]:
    """The role that gives the road's slope, if any does, and a warning if one is passed over."""
    chosen = [role for role in _HILLS if header.choices.get(role, NONE) != NONE]
    if len(chosen) > 1:
        raise InputError("--column gives both grade and elevation. Keep one.")
    if chosen:
        return chosen, []
    for role in _HILLS:
        if header.has(role):
            column = header.column(header.candidates(role)[0])
            if not is_native or _is_like_grade(column):
                return [role], []
            return [], [_flat(role, column)]
    for role in _HILLS:
        if similar := header.lookalike(role):
            if is_native and not _is_like_grade(similar):
                return [], [_flat(role, similar)]
            # Passing over a near miss would drive a mountain route as a flat one.
            raise InputError(
                f"{header.place}: {similar} looks like the {role}. If it is, give --column "
                f"{role}={similar.number}:UNIT; if not, --column {role}=none."
            )
    return [], []


def _is_like_grade(column: Column) -> bool:
    name = column.name.lower()
    return "grade" in name or nearest("grade", [name]) is not None


def _flat(role: str, column: Column) -> str:
    cure = f"To use it, give --column {role}={column.number}"
    return f"The road is flat, because {column} is not used. {cure}."


def _road(table: DataTable, duration_s: int) -> Cycle:
    time_s, edges_s = table["time"] - table["time"][0], np.arange(duration_s + 1.0)
    speed_mps = resampling.edge_speeds_mps(time_s, table["speed"], duration_s)
    grade: Floats = np.zeros(duration_s)
    if "grade" in table:
        grade = np.interp(edges_s[1:] - 0.5, time_s, table["grade"])
    elif "elevation" in table:
        along_m = resampling.distances_m(time_s, table["speed"])
        edges_m = resampling.distances_m(edges_s, speed_mps)
        sines = resampling.rises_per_m(along_m, table["elevation"], edges_m)
        grade = np.tan(np.arcsin(np.clip(sines, -0.9, 0.9)))
        if np.abs(grade).max() > ROLES["grade"].highest:
            raise InputError(
                f"{table.place(row_at(table, np.abs(grade)))}: the elevation near here gives "
                f"a grade over {ROLES['grade'].highest:.0%}. Correct it or its unit, or "
                "give --column elevation=none."
            )
    return Cycle(speed_mps[:-1], speed_mps[1:], grade)


def _profile(table: DataTable) -> Cycle:
    cycle = Cycle.from_profile(table["time"], *map(table.values.get, _LOADS))
    if "speed" not in table:
        return cycle
    road = _road(table, cycle.duration_s)  # The wind still cools.
    return replace(road, power_w=cycle.power_w, current_a=cycle.current_a)


def _followed(table: DataTable) -> str:
    return next((role for role in _LOADS if role in table), "speed")


def _blind_gaps(table: DataTable) -> NDArray[np.intp]:
    """The rows after which a log has a gap that is neither a rest nor a steady stretch."""
    role, rows = _followed(table), table.gaps()
    before, after = table[role][rows], table[role][rows + 1]
    if role == "speed":
        is_busy = np.maximum(before, after) > _WALKING_MPS
    else:
        is_busy = np.abs(before) > 0.01 * np.abs(table[role]).max()
    return np.compress(is_busy & (before != after) & (len(table.lines) > _MOST_TYPED_ROWS), rows)


def _refuse_long_gaps(table: DataTable) -> None:
    """A logger that was off overnight must not add a night's driving."""
    role, rows, steps_s = _followed(table), _blind_gaps(table), np.diff(table["time"])
    for row in rows[steps_s[rows] > _LONGEST_BRIDGED_S][:1]:
        raise InputError(
            f"{table.place(row + 1)}: time jumps by {steps_s[row]:,.0f} s while the {role} is not "
            f"zero. Correct the time, or add rows that say what happened: a {role} of 0 at both "
            "ends of a stop, or the same value at both ends of a steady stretch."
        )


def _bridged_gaps(table: DataTable) -> list[str]:
    """A warning, if there are any."""
    role, gaps, steps_s = _followed(table), _blind_gaps(table), np.diff(table["time"])
    if not gaps.size:
        return []
    how = "a straight line" if role == "speed" else "the last value"
    return [
        f"Gaps in the {role} were bridged with {how}: {steps_s[gaps].sum():,.0f} s in all, "
        f"the first after line {table.lines[gaps[0]]}."
    ]
