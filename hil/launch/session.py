"""One run as the launcher sees it: its folder, its listener, and whether it was interrupted."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hil.bus.spec import BusSpec
from hil.core.system import heeded_stop_signals, signal_main_thread
from hil.nodes.recorder import Batch
from hil.results import summary
from hil.results.folder import RunFolder
from hil.results.inputs import Inputs
from hil.results.verdicts.judge import check_signals
from hil.rig.resolve import to_toml
from hil.rig.schema import Rig

_INSIST_AFTER_S = 4.0
_LISTS = {"fault_added": "faults", "change_added": "changes"}


class ProgressListener:
    """Follows a run as it goes. This one ignores it."""

    def say(self, sentence: str) -> None:
        """Something that the user should know."""

    def say_last(self, sentence: str) -> None:
        """Why this process is about to end at once. Even a listener that prints nothing must."""
        print(sentence, file=sys.stderr, flush=True)

    def start(self, folder: Path, outlines: dict[str, dict[str, Any]]) -> None:
        """The nodes are ready. The plant's outline has the `steps` and the `columns`."""

    def admit(self, socket_path: Path) -> None:
        """Panels may now call there."""

    def show(self, batch: Batch) -> None:
        """More has been recorded."""


class Session:
    """The folder is made only when the nodes are ready, so bad input leaves nothing behind."""

    def __init__(
        self, rig: Rig, bus: BusSpec, out: Path | None, listener: ProgressListener
    ) -> None:
        self.rig = rig
        self.bus = bus
        self.inputs = Inputs(rig)
        self.is_interrupted = False
        self.folder: RunFolder | None = None
        self.results: dict[str, dict[str, Any]] = {}
        """Of each node that lived to report them."""
        self._out = out
        self.listener = listener
        self._is_endless = False
        self._has_told_of_disk = False
        self._time_s = 0.0

    def start(self, outlines: dict[str, dict[str, Any]]) -> None:
        self.inputs.check_unchanged()
        rights = {role: outline["rights"] for role, outline in outlines.items()}
        warnings = [*self.rig.warnings, *outlines.get("plant", {}).get("warnings", ())]
        for sentence in warnings:
            self.listener.say(f"Warning: {sentence}")
        self.opening = summary.opening(self.inputs.recorded(self.rig), self.bus, rights, warnings)
        columns = outlines.get("plant", {}).get("columns", [])
        if columns:
            check_signals(self.rig.requirements, columns)
        self._is_endless = self.rig.bus.ecu_keeps_running and "plant" not in outlines
        self.folder = RunFolder(
            self._out, self.rig, columns, self.bus.label, self.opening, self.inputs
        )
        for sentence in self.folder.warnings:
            self.listener.say(f"Warning: {sentence}")
            self.opening["notices"].append({"kind": "input", "detail": sentence})
        self.listener.start(self.folder.path, outlines)

    def record(self, batch: Batch) -> None:
        assert self.folder is not None
        if self._is_endless and not batch.is_empty:
            self.folder.roll_over_if_full()
        self.folder.write(batch)
        for event in batch.events:
            if "added" in event:
                self._add_to_rig(_LISTS[event["kind"]], event["added"])
        self.listener.show(batch)
        if self.folder.failure is not None and not self._has_told_of_disk:
            self._has_told_of_disk = True
            detail = f"cannot write the run folder: {self.folder.failure}. Control goes on"
            event = {"time_s": self._time_s, "node": "bench", "kind": "disk_failed"}
            self.record(Batch.of(events=[event | {"detail": detail}]))
            self.listener.say(f"Warning: {detail}, and rows wait in memory until there is room.")
        elif len(batch.signals):
            self._time_s = float(batch.signals[-1, 0])

    def _add_to_rig(self, key: str, table: dict[str, Any]) -> None:
        """What a panel has ordered goes into rig.toml, so that the run can be repeated."""
        assert self.folder is not None
        tables = self.rig.model_dump()
        self.rig = Rig.model_validate(tables | {key: [*tables[key], table]})
        self.folder.write_whole("rig.toml", to_toml(self.inputs.recorded(self.rig)))

    def idle(self) -> None:
        if self.folder is not None:
            self.folder.sync_if_due()

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn Ctrl-C, SIGTERM and a closed terminal into `is_interrupted`.

        In case a controller never returns, a second signal raises KeyboardInterrupt, and one is
        sent if the run has not ended a few seconds after the first.
        """
        insist = threading.Timer(
            _INSIST_AFTER_S, signal_main_thread, (threading.get_ident(), signal.SIGINT)
        )

        def interrupt(*_: object) -> None:
            if self.is_interrupted:
                raise KeyboardInterrupt
            self.is_interrupted = True
            insist.start()

        with contextlib.ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in heeded_stop_signals():
                    stack.callback(signal.signal, number, signal.signal(number, interrupt))
            stack.callback(insist.cancel)
            yield
