"""The rules of a table whose rows follow each other in time."""

from dataclasses import replace

import numpy as np

from hil.core.errors import InputError
from hil.tables.table import DataTable

LONGEST_FILLED_S = 10.0
_HELD = ("power", "current")


def in_order(table: DataTable) -> DataTable:
    """With time strictly rising.

    A cell tester writes two rows at the moment when its load changes. The later one is kept.

    Raises:
        InputError: Time runs backwards or stands still.
    """
    time_s = table["time"]
    steps_s = np.diff(time_s)
    is_same = steps_s == 0
    is_wrong = steps_s < 0
    if "speed" in table:
        is_wrong |= is_same
    is_wrong[1:] |= is_same[1:] & is_same[:-1]
    if is_wrong.any():
        row = int(is_wrong.argmax()) + 1
        cure = "Sort the rows, or put each run in a file of its own"
        if steps_s[row - 1] == 0:
            cure = "Remove the row, or save the time with more digits"
        raise InputError(
            f"{table.place(row)}: time goes from {time_s[row - 1]:.13g} s to {time_s[row]:.13g} s. "
            f"It must rise. {cure}."
        )
    is_kept = np.append(~is_same, True)
    for line in table.lines[~is_kept].tolist():
        table.form.skip("the next row has the same time", line)
    values = {role: each[is_kept] for role, each in table.values.items()}
    return replace(table, values=values, lines=table.lines[is_kept])


def filled(table: DataTable) -> DataTable:
    """With short runs of empty cells bridged, as a log needs whose channels differ in rate.

    Raises:
        InputError: A run is long, or the table has no time to bridge it by.
    """
    values = dict(table.values)
    for role, each in table.values.items():
        is_empty = np.isnan(each)
        if not is_empty.any():
            continue
        empty, full = np.flatnonzero(is_empty), np.flatnonzero(~is_empty)
        column = table.columns[role]
        if role == "time" or "time" not in table:
            raise InputError(f"{table.place(empty[0])}: {column} is empty. Fill or remove the row.")
        time_s = table["time"]
        after = np.searchsorted(full, empty)
        bounds_s = np.concatenate([time_s[:1], time_s[full], time_s[-1:]])
        spans_s = bounds_s[after + 1] - bounds_s[after]
        if (long := np.flatnonzero(spans_s > LONGEST_FILLED_S)).size:
            raise InputError(
                f"{table.place(empty[long[0]])}: {column} is empty for {spans_s[long[0]]:g} s, and "
                f"at most {LONGEST_FILLED_S:g} s are bridged. Fill or remove the rows."
            )
        values[role] = each.copy()
        values[role][empty] = (
            each[full[np.maximum(after - 1, 0)]]
            if role in _HELD
            else np.interp(time_s[empty], time_s[full], each[full])
        )
        table.form.warnings.append(
            f"Empty cells in {column} were filled from their neighbours: {len(empty):,}, "
            f"the first on line {table.lines[empty[0]]}."
        )
    return replace(table, values=values)
