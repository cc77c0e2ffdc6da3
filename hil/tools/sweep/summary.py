"""A sweep's table in short, the same for the terminal and the report."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hil.results.report.document import Document, Table
from hil.rig.requirements import KPIS
from hil.tools.sweep import plots
from hil.tools.sweep.axes import as_text
from hil.tools.sweep.plan import SweepPlan
from hil.tools.sweep.result import CaseResult
from hil.tools.sweep.rigs import Tables
from hil.tools.sweep.table import COLUMN_NAMES, Row

USUAL_KPIS = ("thermal_energy_wh", "temp_cost", "max_temp_c")
_RANKS = {"min": 0, "p5": 5, "median": 50, "p95": 95, "max": 100}
_LISTED = 5
_MAX_GROUPS = 24


def counts(table: Sequence[Row]) -> dict[str, int]:
    found = Counter(row["outcome"] for row in table)
    return {outcome: found[outcome] for outcome in ("pass", "fail", "error", "pending")}


def spreads(table: Sequence[Row]) -> dict[str, dict[str, float]]:
    """Of each KPI, over the cases that were judged."""
    found = {}
    for name in KPIS:
        values = np.array([row[name] for row in _judged(table)], float)
        if len(values := values[np.isfinite(values)]):
            ranked = np.percentile(values, list(_RANKS.values())).tolist()
            found[name] = dict(zip(_RANKS, (float(f"{x:.7g}") for x in ranked), strict=True))
    return found


def document(
    plan: SweepPlan,
    rig: Tables,
    table: Sequence[Row],
    results: Sequence[CaseResult],
    asked: Sequence[str],
    warnings: Iterable[str],
) -> Document:
    """`asked` are the KPIs to plot, if not the usual. The best cases have least of the first."""
    # As a single run does, a case passes only if a requirement was judged.
    good = "pass" if rig["requirements"] else "done"
    words = {good if word == "pass" else word: count for word, count in counts(table).items()}
    tally = ", ".join(f"{count:,} {word}" for word, count in words.items() if count)
    made = Document(f"Sweep of {rig['name']}: {tally}")
    columns = [COLUMN_NAMES.get(axis.key, axis.key) for axis in plan.axes]
    values = (
        f"{axis.text}, {len(axis.values):,} draws" if axis.is_random else axis.text
        for axis in plan.axes
    )
    made.add_table("What was varied", ("Key", "Values"), zip(columns, values, strict=True))
    varied = [each for each in columns if len({repr(row[each]) for row in table}) > 1]
    judged = _judged(table)
    absent = [name for name in KPIS if judged and all(row[name] is None for row in judged)]
    kpis = [name for name in dict.fromkeys(asked) if name not in absent]
    kpis = kpis or [name for name in USUAL_KPIS if name not in absent]
    rows = ((name, *map(_figure, each.values())) for name, each in spreads(table).items())
    made.add_table("KPIs of the cases that ended with no failed check", ("KPI", *_RANKS), rows)
    heading = "Passed" if rig["requirements"] else "Done"
    _add_groups(
        made, table, [each for each in varied if each in COLUMN_NAMES.values()], kpis, heading
    )
    _add_best(made, table, varied, kpis, heading)
    unmet = ((number, name) for number, each in enumerate(results, 1) for name in each.unmet)
    _add_commonest(made, "Requirements not met", "Requirement", unmet)
    errors = ((row["case"], row["error"]) for row in table if row["error"])
    _add_commonest(made, "Errors and failed checks", "Cause", errors)
    noticed = ((number, kind) for number, each in enumerate(results, 1) for kind in each.notices)
    _add_commonest(made, "Notices", "Notice", noticed)
    made.remarks += warnings
    made.remarks += [
        f"The plant has no signal for {name}, so it is not plotted."
        for name in absent
        if name in asked
    ]
    if troubled := sum(bool(row["ecu_mishaps"]) for row in judged):
        made.remarks.append(
            f"The ECU counted warnings in {troubled:,} of the cases, so its "
            "safe states had a part in them. See the table's ecu_mishaps."
        )
    if any("timing" in each for each in rig["requirements"]):
        made.remarks.append(
            "Requirements on timing are not judged, since they need the wall clock: use `hil run`. "
            "A case that has no others fails."
        )
    if len(judged) > plots.MAX_CASES:
        made.remarks.append(f"Plots show points for {plots.MAX_CASES:,} cases picked at random.")
    made.remarks.append("Each row of table.csv ends with the command that repeats its case.")
    drawn = [column for column, axis in zip(columns, plan.axes, strict=True) if axis.is_random]
    made.plots = plots.figures(judged, varied, kpis, drawn)
    return made


def _judged(table: Sequence[Row]) -> list[Row]:
    return [row for row in table if row["outcome"] in ("pass", "fail") and not row["error"]]


def _figure(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "-" if value is None else as_text(value)


def _add_groups(
    made: Document, table: Sequence[Row], by: list[str], kpis: Sequence[str], good: str
) -> None:
    groups: dict[str, list[Row]] = {}
    for row in table if by else ():
        groups.setdefault(", ".join(str(row[each]) for each in by), []).append(row)
    rows = []
    for name, members in groups.items() if len(groups) <= _MAX_GROUPS else ():
        spread, passed = spreads(members), f"{counts(members)['pass']:,} of {len(members):,}"
        rows.append((name, passed, *(_figure(spread.get(kpi, {}).get("median")) for kpi in kpis)))
    made.add_table(f"Medians by {' and '.join(by)}", ("", good, *kpis), rows)


def _add_best(
    made: Document, table: Sequence[Row], varied: list[str], kpis: Sequence[str], good: str
) -> None:
    passed = [row for row in table if row["outcome"] == "pass" and row[kpis[0]] is not None]
    best = sorted(passed, key=lambda row: row[kpis[0]])[:3]
    rows = [(name, *(_figure(row[name]) for row in best)) for name in (*varied, *kpis) if best]
    headings = ("", *(f"case {row['case']}" for row in best))
    made.add_table(f"{good} with the least {kpis[0]}", headings, rows)


def _add_commonest(
    made: Document, title: str, heading: str, found: Iterable[tuple[int, str]]
) -> None:
    cases: dict[str, list[int]] = {}
    for number, text in found:
        cases.setdefault(text, []).append(number)
    ranked = sorted(cases.items(), key=lambda item: -len(item[1]))
    rows: list[tuple[str, ...]] = [
        (text, f"{len(each):,}", str(each[0])) for text, each in ranked[:_LISTED]
    ]
    if rows:
        more = f": {_LISTED} of {len(ranked):,}" if len(ranked) > _LISTED else ""
        made.tables.append(Table(title + more, (heading, "Cases", "First"), rows, is_words=True))
