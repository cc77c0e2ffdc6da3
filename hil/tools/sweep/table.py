"""A sweep's one table. Nothing in it depends on when, where or in what order the cases ran."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from hil.core.system import file_name
from hil.rig import plugins
from hil.rig.requirements import KPIS
from hil.tools.sweep.axes import as_text, is_number
from hil.tools.sweep.plan import CONTROLLER, CYCLE, SweepPlan
from hil.tools.sweep.result import CaseResult
from hil.tools.sweep.rigs import Rigs

Row = dict[str, Any]
"""By column, with None for an empty cell."""
COLUMN_NAMES = {CONTROLLER: "controller", CYCLE: "cycle"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def rows(plan: SweepPlan, rigs: Rigs, results: Sequence[CaseResult]) -> list[Row]:
    needs = rigs.needs[min(rigs.needs)]
    cycle = "+".join(map(file_name, needs.cycle.split("+")))
    usual: Row = {CONTROLLER: plugins.short_name(needs.controller), CYCLE: cycle}
    usual |= {axis.key: None for axis in plan.axes}
    has_samples = any(axis.is_random for axis in plan.axes)
    return [
        {
            "case": number,
            **({"sample": case.sample} if has_samples else {}),
            **{COLUMN_NAMES.get(key, key): value for key, value in (usual | case.values).items()},
            "outcome": result.outcome,
            **{name: result.kpi.get(name) for name in KPIS},
            "unmet_requirements": "; ".join(result.unmet),
            "failed_checks": " ".join(result.failed_checks),
            "notices": " ".join(result.notices),
            "ecu_mishaps": " ".join(f"{kind}={count}" for kind, count in result.mishaps.items()),
            "error": result.error,
            "command": plan.command(case),
        }
        for number, (case, result) in enumerate(zip(plan.cases, results, strict=True), 1)
    ]


def as_csv(table: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, table[0]))
    writer.writerows(map(_cell, row.values()) for row in table)
    return text.getvalue()


def _cell(value: Any) -> str:
    """A spreadsheet would take some text for a formula, unless it starts with an apostrophe."""
    if value is None or is_number(value):
        return "" if value is None else str(value)
    text = value if isinstance(value, str) else as_text(value)
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
