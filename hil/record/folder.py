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

from hil.bus.port import ERROR, EXTENDED, REMOTE
from hil.errors import InputError, RunError
from hil.nodes.journal import TIMING_COLUMNS, Batch
from hil.rig.resolve import to_toml
from hil.rig.schema import Rig

RUNS = Path("runs")
_SYNC_EVERY_S = 1.0
_CLASSIC_BYTES = 8


def check_unused(path: Path) -> None:
    """Raises:
    InputError: Something is there already.
    """
    with contextlib.suppress(OSError):  # Making the folder will say what is wrong.
        if path.exists() and not (path.is_dir() and not any(path.iterdir())):
            raise _in_use(path)


def _in_use(path: Path) -> InputError:
    return InputError(
        f"{path} exists and is not an empty folder, and a run never overwrites. "
        "Give --out a new name."
    )


class RunFolder:
    """`out`, or a new folder under `runs` named after the time and the rig.

    Raises:
        InputError: The folder cannot be made, or has a run in it.
        RunError: From any method, if the disk fails.
    """

    def __init__(self, out: Path | None, rig: Rig, columns: list[str], channel: str) -> None:
        try:
            self.path = _new_folder(rig.name) if out is None else out
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the run folder {out or RUNS}: {error.strerror}. Give another --out."
            ) from None
        self.frame_count = 0
        self._channel = channel
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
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
        with self._reporting_failure():
            self._append(
                "signals.csv", "".join([self._signal_row % tuple(r) for r in batch.signals])
            )
            self._append("timing.csv", "".join([_timing_row(row) for row in batch.timing]))
            self._append("bus.log", "".join([self._log_line(*frame) for frame in batch.frames]))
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

    def _log_line(self, monotonic_ns: int, frame_id: int, data: bytes) -> str:
        if frame_id < ERROR and len(data) <= _CLASSIC_BYTES:
            frame = f"{frame_id:03X}#{data.hex().upper()}"
        else:
            digits = 8 if frame_id & (EXTENDED | ERROR) else 3
            fd_flags = "#0" if len(data) > _CLASSIC_BYTES else ""
            content = "R" if frame_id & REMOTE else fd_flags + data.hex().upper()
            frame = f"{frame_id & ~(EXTENDED | REMOTE):0{digits}X}#{content}"
        time_us = str((self._epoch_ns + monotonic_ns) // 1000)
        return f"({time_us[:-6]}.{time_us[-6:]}) {self._channel} {frame}\n"

    @contextlib.contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Cannot write to the run folder {self.path}: {error.strerror}. "
                "What was recorded so far is there."
            ) from None


def _new_folder(rig_name: str) -> Path:
    RUNS.mkdir(exist_ok=True)
    word = re.sub(r"[^\w.-]+", "-", rig_name)[:40]
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{word}"
    for attempt in itertools.count(1):
        path = RUNS / (stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            break
    return path


def _timing_row(row: list[Any]) -> str:
    step, *times_us, missed = row
    cells = ["" if time is None or time != time else f"{time:.1f}" for time in times_us]
    return f"{step},{','.join(cells)},{'' if missed is None else missed}\n"
