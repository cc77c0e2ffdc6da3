"""Writes a run folder. Rows are only ever appended, so a crash loses at most the last moments."""

import contextlib
import itertools
import json
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from hil.errors import InputError, RunError
from hil.nodes.journal import TIMING_COLUMNS, Batch
from hil.record import candump
from hil.rig.resolve import to_toml
from hil.rig.schema import Rig

RUNS = Path("runs")
_SYNC_EVERY_S = 1.0
_TIMING_ROW = "%d,%.1f,%.1f,%.1f,%.1f,%g\n"


def check_unused(path: Path) -> None:
    """Raises:
    InputError: Something is there already.
    """
    with contextlib.suppress(OSError):  # Making the folder will say what is wrong.
        if path.exists() and not (path.is_dir() and not any(path.iterdir())):
            raise _in_use(path)


def make_folder(out: Path | None, name: str) -> Path:
    """`out`, or a new folder under `runs` named after the time and `name`.

    Raises:
        InputError: It cannot be made, or has something in it.
    """
    try:
        if out is None:
            return _new_folder(name)
        check_unused(out)
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {out or RUNS}: {error.strerror}. Give another --out."
        ) from None
    return out


def _in_use(path: Path) -> InputError:
    return InputError(
        f"{path} exists and is not an empty folder, and a run never overwrites. "
        "Give --out a new name."
    )


class RunFolder:
    """The open files of a run.

    Raises:
        InputError: The folder cannot be made, or has a run in it.
        RunError: From any method, if the disk fails.
    """

    def __init__(self, out: Path | None, rig: Rig, columns: list[str], channel: str) -> None:
        self.path = make_folder(out, rig.name)
        self.frame_count = 0
        self._channel = channel
        # Frames are stamped on the monotonic clock, or in `model` mode with plant time.
        self._epoch_ns = time.time_ns() - (0 if rig.run.mode == "model" else time.monotonic_ns())
        self._synced_s = time.monotonic()
        self._files: dict[str, TextIO] = {}
        formats = ["%s" if name.endswith("_state") else "%.7g" for name in columns[1:]]
        self._signal_row = ",".join(["%.12g", *formats]) + "\n"
        heads = {"rig.toml": to_toml(rig), "bus.log": "", "events.jsonl": ""}
        heads["timing.csv"] = ",".join(TIMING_COLUMNS) + "\n"
        if columns:
            heads["signals.csv"] = ",".join(columns) + "\n"
        with self._reporting_failure():
            for name, head in heads.items():
                try:
                    self._files[name] = (self.path / name).open("x", encoding="utf-8", newline="")
                except FileExistsError:
                    raise _in_use(self.path) from None
                self._append(name, head)

    def write(self, batch: Batch) -> None:
        self.frame_count += len(batch.frames)
        timing = "".join([_TIMING_ROW % row for row in batch.timing]).replace("nan", "")
        with self._reporting_failure():
            self._append("signals.csv", "".join([self._signal_row % row for row in batch.signals]))
            self._append("timing.csv", timing)
            self._append("bus.log", candump.lines(batch.frames, self._channel, self._epoch_ns))
            self._append("events.jsonl", "".join([json.dumps(e) + "\n" for e in batch.events]))

    def sync_if_due(self) -> None:
        """About once a second, have the disk keep what it has through a power cut."""
        if time.monotonic() - self._synced_s >= _SYNC_EVERY_S:
            with self._reporting_failure():
                for file in self._files.values():
                    os.fsync(file.fileno())
            self._synced_s = time.monotonic()

    def close(self) -> None:
        for file in self._files.values():
            with contextlib.suppress(OSError):  # Each write was flushed, and has said if it failed.
                file.close()

    def write_summary(self, summary: dict[str, Any]) -> None:
        self.write_whole("summary.json", json.dumps(summary, indent=2) + "\n")

    def write_whole(self, name: str, text: str) -> None:
        """Replace a file, so that a reader finds either the old one or the new."""
        partial = self.path / f"{name}.partial"
        with self._reporting_failure():
            partial.write_text(text, encoding="utf-8")
            partial.replace(self.path / name)

    def _append(self, name: str, text: str) -> None:
        if text:
            self._files[name].write(text)
            self._files[name].flush()

    @contextlib.contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Cannot write to the run folder {self.path}: {error.strerror}. "
                "What was recorded so far is there."
            ) from None


def _new_folder(name: str) -> Path:
    RUNS.mkdir(exist_ok=True)
    word = re.sub(r"[^\w.-]+", "-", name)[:40]
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{word}"
    for attempt in itertools.count(1):
        path = RUNS / (stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            break
    return path
