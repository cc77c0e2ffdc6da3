"""The two ends of a sweep: the request that is resumed, and the results that are written."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hil.core.errors import InputError
from hil.results.report.document import Document
from hil.results.summary import provenance
from hil.tools.sweep import summary, table
from hil.tools.sweep.plan import SweepRequest
from hil.tools.sweep.runner import Sweep
from hil.tools.sweep.store import FORMAT, MANIFEST, read_manifest


def stored_request(
    request: SweepRequest, out: Path | None, resume: Path
) -> tuple[SweepRequest, Path, Path]:
    """The request and the folder to resume, and the folder that their paths start from."""
    if out is not None and out.resolve() != resume.resolve():
        raise InputError("A sweep is resumed in its own folder. Leave out --out, or --resume.")
    if (stored := read_manifest(resume)) is None:
        raise InputError(f"{resume} has no {MANIFEST}, so there is no sweep to resume there.")
    if request != SweepRequest():  # The whole command again, which has to be the same.
        return request, resume, Path()
    home = Path(stored["started_in"])
    if home == Path.cwd() or not home.is_dir():
        return SweepRequest(**stored["request"]), resume, Path()
    return SweepRequest(**stored["request"]), resume.absolute(), home


def write_results(sweep: Sweep, kpis: Sequence[str]) -> tuple[Document, dict[str, Any]]:
    """Write the table and the report. Returns the report, and what `--json` prints."""
    results, path = sweep.results, sweep.store.path
    rows = table.rows(sweep.plan, sweep.rigs, results)
    sweep.store.write("table.csv", table.as_csv(rows))
    document = summary.document(
        sweep.plan, sweep.first_rig, rows, results, kpis, sweep.rigs.warnings
    )
    sweep.store.write("report.html", document.page(provenance()))
    counts = summary.counts(rows)
    outcome = "aborted" if counts["pending"] else "pass" if counts["pass"] == len(rows) else "fail"
    return document, {
        "format": FORMAT,
        "outcome": outcome,
        "cases": len(rows),
        "counts": counts,
        "kpi": summary.spreads(rows),
        "folder": str(path),
        "table": str(path / "table.csv"),
        "report": str(path / "report.html"),
    }
