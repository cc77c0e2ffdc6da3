"""`hil sweep`."""

import contextlib
import json
import math
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rich import progress

from hil.cli.terminal import console, print_document
from hil.core.errors import HilError, InputError, unknown
from hil.core.system import command_line, require_linux, usable_cores
from hil.results import summary
from hil.results.report.document import Document
from hil.rig.requirements import KPIS
from hil.tools.sweep import summary as digest
from hil.tools.sweep import table
from hil.tools.sweep.plan import SweepRequest
from hil.tools.sweep.runner import Sweep
from hil.tools.sweep.store import FORMAT, MANIFEST, read_manifest

_REDRAW_EVERY_S = 0.2
_LOG_EVERY_S = 5.0


class Means(NamedTuple):
    """How the cases are run. A sweep may be resumed by other means."""

    jobs: int | None
    scheduler: str | None
    timeout_s: float | None


class _Progress:
    """A bar on a terminal. In a log, a line at each tenth, and now and then between."""

    def __init__(self) -> None:
        self._console = console(stderr=True)
        self._bar = progress.Progress(
            progress.BarColumn(bar_width=None),
            progress.MofNCompleteColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.TimeRemainingColumn(),
            console=self._console,
            auto_refresh=False,  # No thread may be drawing when a worker is forked.
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("", total=None)
        self._stage, self._done, self._shown_s = "", 0, 0.0
        self._bar.start()

    def say(self, sentence: str) -> None:
        self._console.print(sentence, soft_wrap=True)

    def show(self, doing: str, done: int, total: int) -> None:
        waited_s, stage = time.monotonic() - self._shown_s, doing.partition(",")[0]
        if stage != self._stage:
            self._bar.reset(self._task, total=total, completed=done, description=doing)
        elif self._console.is_terminal and waited_s > _REDRAW_EVERY_S:
            self._bar.update(self._task, completed=done, description=doing, refresh=True)
        elif not self._console.is_terminal and done > self._done:
            is_tenth = stage == "running" and 10 * done // total > 10 * self._done // total
            if not (is_tenth or waited_s > _LOG_EVERY_S):
                return
            self.say(f"{done:,}/{total:,} {doing}")
        else:
            return
        self._stage, self._done, self._shown_s = stage, done, time.monotonic()

    def close(self) -> None:
        if self._console.is_terminal:  # Elsewhere it would leave an empty line.
            self._bar.stop()


def run_sweep(
    request: SweepRequest,
    out: Path | None,
    resume: Path | None,
    means: Means,
    kpis: Sequence[str],
    *,
    as_json: bool,
) -> None:
    """Print what was found, however a sweep that began has ended, then exit with its status."""
    _check_options(means, kpis)
    with contextlib.ExitStack() as stack:
        if resume is not None:
            request, out, home = _stored(request, out, resume)
            stack.enter_context(contextlib.chdir(home))
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))  # A controller may print.
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, before)
        listener = stack.enter_context(contextlib.closing(_Progress()))
        jobs = means.jobs or usable_cores()
        sweep = Sweep(
            request, out, listener, jobs=jobs, scheduler=means.scheduler, may_reopen=bool(resume)
        )
        stack.callback(sweep.close)
        resumed, stopped_by = len(sweep.store.results), None
        try:
            sweep.run(means.timeout_s)
        except (KeyboardInterrupt, HilError) as error:
            stopped_by = error
            again = ["hil", "sweep", "--resume", str(sweep.store.path)]
            again += ["--scheduler", means.scheduler] if means.scheduler else []
            again += ["--timeout", f"{means.timeout_s:g}"] if means.timeout_s else []
            listener.say(f"Stopped. The finished cases are kept. To go on: {command_line(again)}")
        document, found = _write_results(sweep, list(dict.fromkeys(kpis or digest.USUAL_KPIS)))
    if as_json:
        error_text = str(stopped_by) if isinstance(stopped_by, HilError) else None
        print(json.dumps(found | {"resumed": resumed, "error": error_text}, indent=2))
    else:
        print_document(document)
        console().print(f"Table: {found['table']}\nReport: {found['report']}", soft_wrap=True)
    if stopped_by is not None:
        raise stopped_by
    if found["outcome"] != "pass":
        sys.exit(1)


def _check_options(means: Means, kpis: Sequence[str]) -> None:
    if means.jobs is not None and means.jobs < 1:
        raise InputError("--jobs must be 1 or more. Leave it out to use every core.")
    if means.timeout_s is not None and not 0 < means.timeout_s < math.inf:
        raise InputError("--timeout must be a time in seconds, above 0.")
    if means.scheduler is not None and not means.scheduler.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    if means.scheduler is not None:
        require_linux("A sweep on a Dask cluster", "leave out --scheduler")
    for name in kpis:
        if name not in KPIS:
            raise unknown("KPI for --plot", name, KPIS)


def _stored(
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


def _write_results(sweep: Sweep, kpis: Sequence[str]) -> tuple[Document, dict[str, Any]]:
    results, path = sweep.results, sweep.store.path
    rows = table.rows(sweep.plan, sweep.rigs, results)
    sweep.store.write("table.csv", table.as_csv(rows))
    document = digest.document(
        sweep.plan, sweep.first_rig, rows, results, kpis, sweep.rigs.warnings
    )
    sweep.store.write("report.html", document.page(summary.provenance()))
    counts = digest.counts(rows)
    outcome = "aborted" if counts["pending"] else "pass" if counts["pass"] == len(rows) else "fail"
    return document, {
        "format": FORMAT,
        "outcome": outcome,
        "cases": len(rows),
        "counts": counts,
        "kpi": digest.spreads(rows),
        "folder": str(path),
        "table": str(path / "table.csv"),
        "report": str(path / "report.html"),
    }
