"""What a run shows in the terminal: progress on standard error, the result on standard output."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich import box, progress
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from hil.launch.session import ProgressListener
from hil.nodes.recorder import TIMING_COLUMNS, Batch
from hil.results.report import run_summary
from hil.results.report.document import Document
from hil.results.run import Run
from hil.rig.schema import Rig
from hil.tools.panel.opening import PanelProcess

_REDRAW_EVERY_S = 0.1
_TURNAROUND = TIMING_COLUMNS.index("turnaround_us")
_ALWAYS_SHOWN = ("fault_start", "fault_end", "plant_restarted", "setting_answered", "order_refused")
_OUTCOME_STYLES = {"pass": "bold green", "done": "bold", "aborted": "bold yellow"}


def console(*, stderr: bool = False) -> Console:
    """One that takes nothing in a user's text for markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


class Progress(ProgressListener):
    """A bar with the pack's temperature and the turnaround, and the first mishap of each kind."""

    def __init__(self, rig: Rig, panel: PanelProcess | None = None) -> None:
        self._panel = panel
        self._rig = rig
        self._console = console(stderr=True)
        self._bar = progress.Progress(
            progress.BarColumn(bar_width=None),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.TimeRemainingColumn(),
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("compiling, or loading from the cache", total=None)
        self._columns: list[str] = []
        self._steps = 0
        self._readings = {"time": "", "temp": "", "turnaround": ""}
        self._redrawn_s = 0.0
        self._bar.start()

    def say(self, sentence: str) -> None:
        self._console.print(sentence, soft_wrap=True)

    def say_last(self, sentence: str) -> None:
        self.close()
        super().say_last(sentence)

    def start(self, folder: Path, outlines: dict[str, dict[str, Any]]) -> None:
        plant = outlines.get("plant", {})
        self._columns = plant.get("columns", [])
        self.say(f"Recording to {folder}.")
        if len(outlines) == 1:
            node, peer = ("plant", "an ECU") if plant else ("ECU", "a plant")
            bus = self._rig.bus
            limit = "" if bus.ecu_keeps_running and not plant else f" {bus.peer_timeout_s:g} s"
            self.say(f"The {node} is ready, and waits{limit} for {peer}.")
        self._bar.update(self._task, total=plant.get("steps"), description="waiting", refresh=True)

    def admit(self, socket_path: Path) -> None:
        if self._panel is not None:
            self.say(f"The panel is at {self._panel.start(socket_path)}")

    def show(self, batch: Batch) -> None:
        for event in batch.events:
            if event.get("count") == 1 or event["kind"] in _ALWAYS_SHOWN:
                self.say(f"{event['time_s']:g} s, {event['node']}: {event['detail']}.")
        if batch.signals:
            self._steps += len(batch.signals)
            row = dict(zip(self._columns, batch.signals[-1], strict=True))
            self._readings["time"] = f"{row['time_s']:5.0f} s"
            self._readings["temp"] = f"pack {row['pack_temp_c']:5.1f} °C"
        if batch.timing and math.isfinite(last_us := batch.timing[-1][_TURNAROUND]):
            self._readings["turnaround"] = f"turnaround {last_us:5.0f} µs"
        text = "  ".join(filter(None, self._readings.values()))
        if text and time.monotonic() - self._redrawn_s > _REDRAW_EVERY_S:
            self._redrawn_s = time.monotonic()
            self._bar.update(self._task, completed=self._steps, description=text, refresh=True)

    def close(self) -> None:
        self._bar.stop()


def table(headings: tuple[str, ...], *, numbers: bool) -> Table:
    """A table in the style of all our output. With `numbers`, all but the first column are."""
    rest = [Column(each, justify="right" if numbers else "left") for each in headings[1:]]
    first = Column(headings[0], no_wrap=True)
    return Table(first, *rest, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def print_numbers(headings: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> None:
    """A table after an empty line, unless it has no rows."""
    if rows:
        shown = table(headings, numbers=True)
        for row in rows:
            shown.add_row(*row)
        console().print("", shown)


def print_document(document: Document) -> None:
    out = console()
    out.print(f"\n{document.title}", style="bold", soft_wrap=True)
    for each in document.tables:
        shown = table(each.headings, numbers=not each.is_words)
        shown.columns[0].no_wrap, shown.show_lines = not each.is_words, each.is_words
        for column in shown.columns:
            column.overflow = "fold"
        for row in each.rows:
            shown.add_row(*row)
        out.print("", each.title, shown, sep="\n")
    out.print("", *document.remarks, sep="\n", soft_wrap=True)


def print_result(run: Run) -> None:
    out = console()
    word = run_summary.word(run)
    out.print(f"\n{word.upper()}", style=_OUTCOME_STYLES.get(word, "bold red"), end=" ")
    out.print(run_summary.scenario(run), soft_wrap=True)
    for sentence in run_summary.notices(run):
        out.print(sentence, style="yellow", soft_wrap=True)
    if rows := run_summary.requirement_rows(run):
        verdicts = table(run_summary.REQUIREMENT_HEADINGS, numbers=False)
        for verdict, *rest in rows:
            verdicts.add_row(Text(verdict, "green" if verdict == "pass" else "bold red"), *rest)
        out.print("", verdicts)
    print_numbers(run_summary.FAULT_HEADINGS, run_summary.fault_rows(run))
    print_numbers(("KPI", "Value"), run_summary.kpi_rows(run))
    print_numbers(run_summary.TIME_HEADINGS, run_summary.timing_rows(run))
    out.print()
    for sentence in run_summary.remarks(run):
        out.print(sentence)
    for sentence in run_summary.warnings(run):
        out.print(f"Warning: {sentence}", style="yellow")
    report = run.folder / "report.html"
    out.print(f"Report: {report}" if report.exists() else f"Folder: {run.folder}", soft_wrap=True)
