"""Writes a run folder. Rows are only ever appended, so a crash loses at most the last moments."""

import contextlib
import itertools
import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hil.bus.logs import candump
from hil.bus.protocol import STATE_NAMES
from hil.core.errors import InputError, RunError
from hil.nodes.recorder import TIMES, TIMING_COLUMNS, Batch
from hil.results.appender import Appender
from hil.results.csv_text import CsvText
from hil.results.inputs import Inputs
from hil.results.run import column_readers
from hil.results.schema import Summary
from hil.rig import plugins
from hil.rig.messages import protocol_of
from hil.rig.resolve import to_toml
from hil.rig.schema import Rig
from hil.rig.signals import STATE_COLUMNS

RUNS = Path("runs")
PART_BYTES = 16 << 20
"""Of the rows of a run without an end, this much makes a part. It keeps the last two."""
_SYNC_EVERY_S = 1.0
_SUMMARY_BYTES = 16 << 10
_ROW_HEADS = {"bus.log": "", "events.jsonl": "", "timing.csv": ",".join(TIMING_COLUMNS) + "\n"}
_TIMING_TEXT = CsvText(["%d", *["%.1f"] * len(TIMES), "%.6g"], has_blanks=True)


def check_unused(path: Path) -> None:
    """Refuse with `InputError` a folder for results that has something in it."""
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
            return new_folder(RUNS, name)
        check_unused(out)
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {out or RUNS}: {error.strerror}. Give another --out."
        ) from None
    return out


def write_files(path: Path, texts: Mapping[str, str]) -> None:
    """Into a folder of results that is no run's.

    Raises:
        RunError: The disk refuses one.
    """
    try:
        for name, text in texts.items():
            (path / name).write_text(text, encoding="utf-8", newline="\n")
    except OSError as error:
        raise RunError(
            f"Cannot write to {path}: {error.strerror}. Make room, or give another --out."
        ) from None


def _in_use(path: Path) -> InputError:
    return InputError(
        f"{path} exists and is not an empty folder, and a run never overwrites. "
        "Give --out a new name."
    )


class RunFolder:
    """The open files of a run. Once they are made, no failure of the disk raises.

    Raises:
        InputError: The folder cannot be made, or has a run in it.
        RunError: The disk does not take the first lines.
    """

    def __init__(
        self,
        out: Path | None,
        rig: Rig,
        columns: list[str],
        channel: str,
        opening: Summary,
        inputs: Inputs,
    ) -> None:
        self.path = make_folder(out, rig.name)
        self.readers = column_readers(self.path.absolute())
        """For the run's summary. They may read ahead, where a core is free for that."""
        self.frame_count = 0
        self.failure: str | None = None
        """Why the disk first refused something, if it has."""
        self.warnings: list[str] = []
        """On the user's files of which it has no copy."""
        self._channel = channel
        # Frames are stamped on the monotonic clock, or in `model` mode with plant time.
        self._epoch_ns = time.time_ns() - (0 if rig.run.mode == "model" else time.monotonic_ns())
        self._synced_s = time.monotonic()
        self._files: dict[str, Appender] = {}
        formats = [column_format(name, rig) for name in columns[1:]]
        self._signal_text = CsvText(["%.12g", *formats], STATE_NAMES)
        heads = {"rig.toml": to_toml(inputs.recorded(rig)), **_ROW_HEADS}
        if columns:
            heads["signals.csv"] = ",".join(columns) + "\n"
        with self._noting_failure():
            for name, head in heads.items():
                try:
                    self._files[name] = Appender(self.path / name)
                except FileExistsError:
                    raise _in_use(self.path) from None
                self._files[name].append(head)
            (self.path / "bus.dbc").write_bytes(protocol_of(rig).dbc_file())
            self.write_whole("summary.json", _as_json(opening).ljust(_SUMMARY_BYTES))
            self.warnings = inputs.write(self.path)
        if self.failure is not None:
            self.close()
            raise RunError(
                f"Cannot write to the run folder {self.path}: {self.failure}. "
                "Make room, or give another --out."
            )

    def write(self, batch: Batch) -> None:
        self.frame_count += len(batch.frames)
        self._append("signals.csv", self._signal_text.lines(batch.signals))
        self._append("timing.csv", _TIMING_TEXT.lines(batch.timing))
        self._append("bus.log", candump.lines(batch.frames, self._channel, self._epoch_ns))
        self.write_events(batch.events)

    def write_events(self, events: list[dict[str, Any]]) -> None:
        self._append("events.jsonl", "".join([json.dumps(each) + "\n" for each in events]))

    def roll_over_if_full(self) -> None:
        """Begin a new part. The summary is then of that part alone."""
        size_bytes = sum(self._files[name].size_bytes for name in _ROW_HEADS)
        if size_bytes >= PART_BYTES and self.catch_up():
            with self._noting_failure():
                for name, head in _ROW_HEADS.items():
                    self._files[name].roll_over()
                    self._append(name, head)
                self.frame_count = 0

    def sync_if_due(self) -> None:
        """About once a second, have the disk keep what it has through a power cut."""
        if time.monotonic() - self._synced_s >= _SYNC_EVERY_S:
            with self._noting_failure():
                for file in self._files.values():
                    file.sync()
            self._synced_s = time.monotonic()

    def catch_up(self) -> bool:
        """Try again to write what the disk has refused. Returns whether it now has every row."""
        for name in self._files:
            self._append(name, "")
        return all(file.is_whole for file in self._files.values())

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def write_summary(self, summary: Summary) -> bool:
        """Returns whether it could. On a full disk it goes into the room that the first took."""
        text = _as_json(summary)
        if self.write_whole("summary.json", text):
            return True
        with self._noting_failure(), (self.path / "summary.json").open("r+b", 0) as file:
            room = file.seek(0, os.SEEK_END)
            file.seek(0)
            return len(text) <= room and file.write(text.ljust(room).encode()) == room
        return False

    def write_whole(self, name: str, text: str) -> bool:
        """Replace a file, so that a reader finds the old or the new. Returns whether it could."""
        partial = self.path / f"{name}.partial"
        with self._noting_failure():
            partial.write_text(text, encoding="utf-8", newline="\n")
            partial.replace(self.path / name)
            return True
        with contextlib.suppress(OSError):
            partial.unlink()
        return False

    def _append(self, name: str, text: str) -> None:
        if name in self._files:
            with self._noting_failure():
                self._files[name].append(text)

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error.strerror or str(error)


def column_format(column: str, rig: Rig) -> str:
    """Seven digits suit our own signals. A user's may be of any size, and are judged as written."""
    if column in STATE_COLUMNS:
        return "%s"
    is_own = column.removeprefix("measured_") in rig.measurements and column.startswith("measured_")
    return "%.7g" if plugins.is_installed("plant", rig.plant["model"]) and not is_own else "%.12g"


def _as_json(summary: Summary) -> str:
    return json.dumps(summary, indent=2) + "\n"


def new_folder(parent: Path, name: str) -> Path:
    """An empty one in `parent`, named after the time and `name`."""
    parent.mkdir(parents=True, exist_ok=True)
    word = re.sub(r"[^\w.-]+", "-", name)[:60]
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{word}"
    for attempt in itertools.count(1):
        path = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            break
    return path
