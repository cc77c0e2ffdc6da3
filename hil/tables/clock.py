"""Time stamps, with or without a date, as seconds from the first one."""

import contextlib
import re
from datetime import datetime

import numpy as np

from hil.core.units import Unit
from hil.tables.table import Cells, Form
from hil.tables.units import Floats

_DAY_S = 86_400
_LONGEST_CELL = 60
_STAMP = re.compile(
    r"(?:(?P<date>.{5,}?)(?:T|,?\s+|_))??(?P<first>\d{1,5}):(?P<second>[0-5]?\d)"
    r"(?::(?P<third>[0-5]?\d|60))?(?P<fraction>[.,]\d+)?\s*(?:(?P<half>[AaPp])\.?[Mm]\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_min>\d\d)?)?"
)
_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}")
_ORDERS = {
    "year first": ("%Y %m %d", "%Y%m%d", "%Y %b %d"),
    "day first": ("%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y", "%d %B %Y"),
    "month first": ("%m %d %Y", "%m %d %y", "%b %d %Y", "%B %d %Y"),
    "year first, in two digits": ("%y %m %d",),
}


def is_stamp(text: str) -> bool:
    match = _match(text)
    return match is not None and (not match["date"] or _is_any_date(match["date"]))


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


def parse_stamps(cells: Cells, unit: Unit | None, form: Form) -> Floats:
    """Seconds from the first stamp. `unit` is that of the last field in a bare `12:30`.

    Raises:
        InputError: A cell is no time stamp, or could be read in two ways.
    """
    seconds, dates = [], []
    turn_s = _DAY_S
    kind = None
    for row, text in enumerate(cells.texts):
        if not (match := _match(text + " 0:00:00" if is_date(text) else text)):
            raise cells.error(row, "is not a time like 14:30:05 or 2025-01-31 14:30:05. Correct it")
        first, second = int(match["first"]), int(match["second"])
        is_bare = not (match["third"] or match["date"] or match["half"])
        kind = kind or (bool(match["date"]), bool(match["sign"]) or text.endswith(("Z", "UTC")))
        if kind != (bool(match["date"]), bool(match["sign"]) or text.endswith(("Z", "UTC"))):
            raise cells.error(
                row, "differs from the first row in its date or zone. Write all alike"
            )
        if match["half"]:
            first = first % 12 + 12 * (match["half"] in "Pp")
        if is_bare and not match["fraction"] and (not unit or unit.name not in ("s", "min")):
            option = f"--column time={cells.column.number}"
            raise cells.error(
                row, f"may be mm:ss or hh:mm. Give {option}:s for the first, or {option}:min"
            )
        if is_bare and (match["fraction"] or (unit and unit.name == "s")):
            time_s, turn_s = 60.0 * first + second, 3600
        else:
            time_s = 3600.0 * first + 60 * second + int(match["third"] or 0)
        if match["fraction"]:
            time_s += float("." + match["fraction"][1:])
        if match["sign"]:
            ahead_s = 3600 * int(match["zone_h"]) + 60 * int(match["zone_min"] or 0)
            time_s -= ahead_s if match["sign"] == "+" else -ahead_s
        seconds.append(time_s)
        dates.append(match["date"])
    times_s = np.array(seconds)
    if dates[0]:
        times_s = _dated(times_s, dates, cells, form)
    else:  # The clock starts again at midnight, or on the hour if it shows no hours.
        steps_s = np.diff(times_s, prepend=times_s[0])
        has_turned = (steps_s > -turn_s) & (steps_s < -turn_s * 23 / 24)
        times_s += turn_s * np.cumsum(has_turned)
    return np.asarray(np.round(times_s - times_s[0], 6))


def _match(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(text) if ":" in text and len(text) <= _LONGEST_CELL else None


def _dated(times_s: Floats, dates: list[str], cells: Cells, form: Form) -> Floats:
    """Of the orders that fit every date, that which makes time rise and the log shortest."""
    days: dict[str, dict[str, int]] = {order: {} for order in _ORDERS}
    distinct = dict.fromkeys(dates)
    if len(distinct) == 1:
        return times_s
    for date in distinct:
        found = {order: day for order in days if (day := _day(date, order))}
        if not found:
            raise cells.error(dates.index(date), "has no date like the others. Write 2025-01-31")
        days = {order: days[order] for order in found}
        for order, day in found.items():
            days[order][date] = day
    readings = {
        order: times_s + _DAY_S * (np.array([day[date] for date in dates]) - day[dates[0]])
        for order, day in days.items()
    }
    # One wrong date must be reported as such, and not explained by another order.
    best = min(readings, key=lambda order: float(np.abs(np.diff(readings[order])).sum()))
    if any(not np.array_equal(readings[best], other) for other in readings.values()):
        form.warnings.append(f"The dates were read {best}, which makes the log shortest.")
    return np.asarray(readings[best])


def _is_any_date(text: str) -> bool:
    return is_date(text) or any(_day(text, order) for order in _ORDERS)


def _day(date: str, order: str) -> int | None:
    fields = " ".join(re.findall(r"[^\W_]+", date))
    for pattern in _ORDERS[order]:
        with contextlib.suppress(ValueError):
            return datetime.strptime(fields, pattern).toordinal()
    return None
