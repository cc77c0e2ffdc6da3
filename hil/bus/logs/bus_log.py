"""Reads a bus log of any format, ours or another tool's, into memory."""

import codecs
import gzip
import io
import itertools
import re
import zlib
from array import array
from collections.abc import Iterator
from pathlib import Path

import can

from hil.bus.logs.formats import BLF_SIGNATURE, TEXT_FORMATS, blf_messages
from hil.bus.port import ERROR, EXTENDED, FD, REMOTE, Frame
from hil.core.errors import InputError

_GZIP_SIGNATURE = b"\x1f\x8b"
_LINES_TO_TELL_BY = 1000
_LONGEST_LINE = 4096
_PLACES_KEPT = 10
_CANDUMP_ON_SCREEN = re.compile(r"\s[0-9A-F]{3,8}\s+\[\d+\]\s", re.I)


class BusLog:
    """The frames in the file's order, in flat arrays, since there may be millions."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.format = TEXT_FORMATS[0].name
        self.times_us = array("q")
        self.ids = array("q")
        """With the flags of `hil.bus.port`."""
        self.channels = array("I")
        """Each frame's place in `channel_names`."""
        self.channel_names: dict[str, int] = {}
        self.damaged = 0
        """Lines, or stretches of a binary file, that could not be read."""
        self.first_damaged: list[str] = []
        self._data = bytearray()
        self._ends = array("q", [0])

    def __len__(self) -> int:
        return len(self.ids)

    def frame(self, index: int) -> Frame:
        return self.ids[index], bytes(self._data[self._ends[index] : self._ends[index + 1]])

    def elapsed_s(self, index: int) -> float:
        """From the first frame to this one."""
        return (self.times_us[index] - self.times_us[0]) / 1e6

    def message(self, index: int, time_s: float) -> can.Message:
        frame_id, data = self.frame(index)
        return can.Message(
            timestamp=time_s,
            arbitration_id=frame_id % ERROR,
            is_extended_id=bool(frame_id & EXTENDED),
            is_remote_frame=bool(frame_id & REMOTE),
            is_error_frame=bool(frame_id & ERROR),
            is_fd=bool(frame_id & FD),
            data=data,
        )

    def add(self, message: can.Message) -> None:
        if message.is_error_frame:
            flags = ERROR
        else:
            flags = message.is_extended_id * EXTENDED | message.is_remote_frame * REMOTE
            flags |= message.is_fd * FD
        channel = message.channel
        if isinstance(channel, int) and self.format in ("ASC", "BLF"):
            channel += 1  # As the file has it.
        self.times_us.append(round(message.timestamp * 1e6))
        self.ids.append(message.arbitration_id | flags)
        self.channels.append(self.channel_names.setdefault(str(channel), len(self.channel_names)))
        self._data += message.data
        self._ends.append(len(self._data))

    def warn_of_damage(self, place: str) -> None:
        self.damaged += 1
        if len(self.first_damaged) < _PLACES_KEPT:
            self.first_damaged.append(place)

    def damage_remarks(self) -> list[str]:
        if not self.damaged:
            return []
        more = " and more" if self.damaged > len(self.first_damaged) else ""
        return [
            f"{self.path.name} is damaged in {self.damaged:,} place{'s' * (self.damaged > 1)}, "
            f"which could not be read: {', '.join(self.first_damaged)}{more}."
        ]


def read_log(path: Path) -> BusLog:
    """A file, whose format is told by its content, or the log of a run folder.

    Raises:
        InputError: It cannot be read, or is no bus log.
    """
    parts = [path]
    if path.is_dir():  # An ECU that keeps running has the part before its latest as well.
        path, earlier = path / "bus.log", path / "bus.log.1"
        parts = [earlier, path] if earlier.exists() else [path]
    log = BusLog(path)
    for part in parts:
        try:
            with part.open("rb") as file:
                for message in _messages(file, log):
                    log.add(message)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            log.warn_of_damage("the end of the archive")
        except OSError as error:
            raise InputError(f"Cannot read {part}: {error.strerror}. Check the path.") from None
        except ValueError as error:
            raise InputError(
                f"{part} cannot be read as {log.format}: {error}. Save it again from its tool."
            ) from None
    return log


def _messages(file: io.BufferedReader, log: BusLog) -> Iterator[can.Message]:
    if file.peek(2).startswith(_GZIP_SIGNATURE):
        file = io.BufferedReader(gzip.GzipFile(fileobj=file))
    start = file.peek(4)
    if start.startswith(BLF_SIGNATURE):
        log.format = "BLF"
        return blf_messages(file.read(), log.warn_of_damage)
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = io.TextIOWrapper(file, "utf-16" if is_utf16 else "utf-8-sig", "replace")
    lines = iter(lambda: text.readline(_LONGEST_LINE), "")
    head = list(itertools.islice(lines, _LINES_TO_TELL_BY))
    if not any(line.strip() for line in head):
        return iter(())
    for line, kind in itertools.product(head, TEXT_FORMATS):
        if kind.mark.match(line.strip()):
            log.format = kind.name
            return kind(head, lines, log.warn_of_damage).messages()
    if any(map(_CANDUMP_ON_SCREEN.search, head)):
        raise InputError(f"{log.path} is what candump shows on a screen. Record with `candump -L`.")
    raise InputError(
        f"{log.path} is not a bus log. Give a run folder, or a file in candump's log format, "
        "ASC, BLF or TRC."
    )
