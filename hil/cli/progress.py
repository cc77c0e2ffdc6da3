"""The progress bars of a run and of a sweep, on standard error."""

import math
import time
from pathlib import Path
from typing import Any

from rich import progress

from hil.cli.terminal import console
from hil.launch.session import ProgressListener
from hil.nodes.recorder import TIMING_COLUMNS, Batch
from hil.rig.schema import Rig
from hil.tools.panel.opening import PanelProcess

_REDRAW_EVERY_S = 0.1
_TURNAROUND = TIMING_COLUMNS.index("turnaround_us")
_ALWAYS_SHOWN = ("fault_start", "fault_end", "plant_restarted", "setting_answered", "order_refused")
_SWEEP_REDRAW_EVERY_S, _SWEEP_LOG_EVERY_S = 0.2, 5.0


class RunProgress(ProgressListener):
    """A bar with the pack's temperature and the turnaround, and the first warning of each kind."""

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
        if len(batch.signals):
            self._steps += len(batch.signals)
            row = dict(zip(self._columns, batch.signals[-1], strict=True))
            self._readings["time"] = f"{row['time_s']:5.0f} s"
            self._readings["temp"] = f"pack {row['pack_temp_c']:5.1f} °C"
        if len(batch.timing) and math.isfinite(last_us := batch.timing[-1][_TURNAROUND]):
            self._readings["turnaround"] = f"turnaround {last_us:5.0f} µs"
        text = "  ".join(filter(None, self._readings.values()))
        if text and time.monotonic() - self._redrawn_s > _REDRAW_EVERY_S:
            self._redrawn_s = time.monotonic()
            self._bar.update(self._task, completed=self._steps, description=text, refresh=True)

    def close(self) -> None:
        self._bar.stop()


class SweepProgress:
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
        elif self._console.is_terminal and waited_s > _SWEEP_REDRAW_EVERY_S:
            self._bar.update(self._task, completed=done, description=doing, refresh=True)
        elif not self._console.is_terminal and done > self._done:
            is_tenth = stage == "running" and 10 * done // total > 10 * self._done // total
            if not (is_tenth or waited_s > _SWEEP_LOG_EVERY_S):
                return
            self.say(f"{done:,}/{total:,} {doing}")
        else:
            return
        self._stage, self._done, self._shown_s = stage, done, time.monotonic()

    def close(self) -> None:
        if self._console.is_terminal:  # Elsewhere it would leave an empty line.
            self._bar.stop()
