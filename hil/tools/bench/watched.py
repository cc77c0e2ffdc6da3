"""The round trip with a panel open, beside that without.

They take turns within one run: from one run to the next, the host alone moves the median more.
"""

import contextlib
import http.client
import threading
import time
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

from hil.launch.session import ProgressListener
from hil.nodes.recorder import Batch
from hil.rig.layers import DEFAULT_RIG
from hil.tools.bench.findings import BenchResults, make_rig, scratch_run
from hil.tools.bench.plugin import Part

_RATE_HZ, _STEPS = 50, 3500
_ASK_EVERY_S, _ASKS_A_TURN = 0.5, 4


class _Panel(Protocol):
    """A panel's process. `start` returns the address of its page."""

    def start(self, socket_path: Path) -> str: ...

    def close(self, patience_s: float) -> None: ...


OpenPanel = Callable[[], _Panel]


class _Watcher(ProgressListener):
    """Opens a panel again and again, and asks it for its plots as its page does."""

    def __init__(self, open_panel: OpenPanel) -> None:
        self._open_panel = open_panel
        self.turns: list[tuple[range, range]] = []
        """The steps with a panel, and those after it without."""
        self._steps = 0

    def admit(self, socket_path: Path) -> None:
        threading.Thread(target=self._take_turns, args=(socket_path,), daemon=True).start()

    def show(self, batch: Batch) -> None:
        self._steps += len(batch.signals)

    def _take_turns(self, socket_path: Path) -> None:
        with contextlib.suppress(OSError, http.client.HTTPException):  # The run has ended.
            while socket_path.exists():
                panel = self._open_panel()
                try:
                    host = urlsplit(panel.start(socket_path)).netloc
                    _ask(host)  # It has now loaded its libraries.
                    with_it = self._turn(host)
                finally:
                    panel.close(patience_s=0)
                time.sleep(_ASK_EVERY_S)
                self.turns.append((with_it, self._turn(None)))

    def _turn(self, host: str | None) -> range:
        first = self._steps
        for _ in range(_ASKS_A_TURN):
            time.sleep(_ASK_EVERY_S)
            if host is not None:
                _ask(host)
        return range(first, self._steps)


def _ask(host: str) -> None:
    with contextlib.closing(http.client.HTTPConnection(host)) as line:
        line.request("GET", "/state?window_s=600")
        line.getresponse().read()


def part(open_panel: OpenPanel) -> Part:
    """The part of the benchmark that does this with the panels from `open_panel`."""

    def panel(findings: BenchResults) -> None:
        """Round trip with the panel open."""
        _measure(findings, open_panel)

    return panel


def _measure(findings: BenchResults, open_panel: OpenPanel) -> None:
    if findings.is_quick:
        findings.left_out.append("The round trip with a panel: it is too slow for --quick.")
        return
    settings = {"bus.spec": findings.bus, "run.speed": _RATE_HZ, "run.duration_s": _STEPS}
    watcher = _Watcher(open_panel)
    with scratch_run(make_rig(DEFAULT_RIG, settings), watcher) as run:
        times_us = run.timing["round_trip_us"]
    if not (turns := [each for each in watcher.turns if all(each)]):
        findings.left_out.append("The round trip with a panel: it did not open in time.")
        return
    with_it, without = (
        findings.add_times(f"panel.{name}.round_trip_us", times_us[[*chain(*spans)]])
        for name, spans in zip(("open", "closed"), zip(*turns, strict=True), strict=True)
    )
    findings.figures["panel.ratio"] = with_it["p50"] / without["p50"]
