"""python-can's readers of bus logs, made to go on after damage and to say where it is.

Left alone they stop at the first bad line, or skip it without a word, or misread it.
"""

import contextlib
import io
import itertools
import logging
import re
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar, TextIO, cast

import can
from can.util import dlc2len

from hil.bus.logs import candump
from hil.bus.port import ERROR

OnDamage = Callable[[str], None]
"""Takes the place, such as "line 7"."""

BLF_SIGNATURE = b"LOGG"
_FD_LENGTHS = frozenset(map(dlc2len, range(16)))
_LATEST_S = 2**33
_OBJECT = struct.Struct("<4sHHLL")  # Signature, header size and version, size, type.
_CONTAINER = struct.Struct("<H6xL4x")  # Compression, size without it.
_LOBJ, _CONTAINER_TYPE = b"LOBJ", 10
_LARGEST_OBJECT_BYTES = 16 << 20

logging.getLogger("can.io").setLevel(logging.ERROR)  # What it warns of is counted here.


def _is_possible(message: can.Message) -> bool:
    length = len(message.data)
    bits = 29 if message.is_extended_id or message.is_error_frame else 11
    return (
        abs(message.timestamp) < _LATEST_S
        and 0 <= message.arbitration_id < 1 << bits
        and (length in _FD_LENGTHS if message.is_fd else length <= 8)
    )


class TextFormat:
    """Stands in for the file of a python-can reader, and so knows what became of each line."""

    name: ClassVar[str]
    mark: ClassVar[re.Pattern[str]]
    """A line that only this format has."""
    no_frame: ClassVar[re.Pattern[str]]
    """A line that is sound, and is not meant to hold a frame."""

    def __init__(self, head: list[str], rest: Iterable[str], on_damage: OnDamage) -> None:
        self._head = head
        self._lines = enumerate(itertools.chain(head, rest), 1)
        self._on_damage = on_damage
        self._line, self._number = "", 0
        self._owes_frame = False
        self._is_restarting = False
        self._lengths: dict[int, int] = {}

    def messages(self) -> Iterator[can.Message]:
        """Those that can be read, in the file's order.

        Raises:
            ValueError: The header cannot be used.
        """
        reader = self._reader(cast(TextIO, self))
        while True:
            number = self._number
            try:
                for message in reader:
                    if self._mend(message) and _is_possible(message) and self._is_whole(message):
                        self._owes_frame = False
                        yield message
                return
            except (ValueError, LookupError, OverflowError):
                if number == self._number:  # No line is to blame.
                    raise ValueError("its header is damaged") from None
                self._is_restarting = True

    def __iter__(self) -> "TextFormat":
        return self

    def __next__(self) -> str:
        if self._is_restarting:  # A reader takes its first line for the end of a header.
            self._is_restarting = False
            return ""
        while True:
            if self._owes_frame and not self.no_frame.match(self._line.strip()):
                self._on_damage(f"line {self._number}")
            self._owes_frame = False
            self._number, self._line = next(self._lines)
            line = self._line.strip().replace("\N{NO-BREAK SPACE}", " ")
            self._owes_frame = bool(line)
            if line and (prepared := self._prepare(line)):
                return prepared

    def close(self) -> None:
        """The file is the caller's."""

    def _reader(self, file: TextIO) -> Iterable[can.Message]:
        raise NotImplementedError

    def _prepare(self, line: str) -> str | None:
        """The line as the reader should get it, if at all."""
        return line

    def _mend(self, message: can.Message) -> bool:
        """Put right what the reader got wrong in this line. Returns whether the line is sound."""
        return True

    def _is_whole(self, message: can.Message) -> bool:
        """A crash may cut the last line where what is left still looks like a frame."""
        before = self._lengths.get(message.arbitration_id, 0)
        self._lengths[message.arbitration_id] = length = len(message.data)
        return length >= before or self._line.endswith("\n")


class Candump(TextFormat):
    name = "candump"
    mark = candump.LINE
    no_frame = re.compile(r"#|//|;")

    def _reader(self, file: TextIO) -> Iterable[can.Message]:
        return can.CanutilsLogReader(file)

    def _prepare(self, line: str) -> str | None:
        """Without what newer can-utils add, and with an error frame disguised as any other.

        The reader would drop the class of a bus error, and take a bus-off for data.
        """
        if (found := candump.LINE.fullmatch(line)) is None:
            return None
        start, digits, flags, data = found.groups()
        self._is_error = len(digits) > 3 and int(digits, 16) >= ERROR
        if self._is_error:
            digits = f"{int(digits, 16) - ERROR:08X}"
        return f"{start}{digits}#{'#0' if flags else ''}{'R' if data is None else data}"

    def _mend(self, message: can.Message) -> bool:
        message.is_error_frame = self._is_error
        return True


class Asc(TextFormat):
    name = "ASC"
    mark = re.compile(r"base\s+(hex|dec)\b|\d+\.\d+\s+(\d+\s+\w+\s+[RT]x\s|CANFD\s)", re.I)
    no_frame = re.compile(
        r"//|date\s|base\s|(no\s+)?internal\s|(begin|end)\s+triggerblock"
        # An event of another kind, such as a statistic or a LIN frame.
        r"|\d+\.\d+\s+(?!CANFD)([a-z]|\d+\s+(?![0-9a-f]+x?(\s|$))[a-z]\w*\b(?!\s+[RT]x\s)|.*TxRq)",
        re.I,
    )
    _BASE = re.compile(r"\s*base\s+(hex|dec)\b(\s+timestamps\s+relative)?", re.I)
    _TIME = re.compile(r"\d+\.\d+(?=\s)")

    def _reader(self, file: TextIO) -> Iterable[can.Message]:
        """The header is read here, since the reader loses a frame if it is short of a line."""
        self._is_restarting = True
        base = next(filter(None, map(self._BASE.match, self._head)), None)
        self._elapsed_s = 0.0 if base and base[2] else None
        return can.ASCReader(file, base[1].lower() if base else "hex")

    def _prepare(self, line: str) -> str | None:
        if self._elapsed_s is not None and (found := self._TIME.match(line)):
            self._elapsed_s += float(found[0])
        return line

    def _mend(self, message: can.Message) -> bool:
        if self._elapsed_s is not None:  # Each time is from the event before.
            message.timestamp = self._elapsed_s
        wanted = message.dlc if message.is_fd else min(message.dlc, 8)
        return message.is_remote_frame or len(message.data) == wanted


class Trc(TextFormat):
    name = "TRC"
    mark = re.compile(r";\$FILEVERSION|\d+\)\s+[\d.]+\s")
    no_frame = re.compile(r";|\d+\)?\s+[\d.]+\s.*\b(ST|EC|ER|EV|Warng|Error|FFFFFFFF)\b")

    def _reader(self, file: TextIO) -> Iterable[can.Message]:
        return can.TRCReader(file)

    def _mend(self, message: can.Message) -> bool:
        return message.is_remote_frame or len(message.data) == dlc2len(message.dlc)


TEXT_FORMATS = (Candump, Asc, Trc)


def blf_messages(raw: bytes, on_damage: OnDamage) -> Iterator[can.Message]:
    """The reader gets only whole objects: a damaged size would stop it, or hold it for ever.

    Raises:
        ValueError: The header cannot be used.
    """
    header_bytes = int.from_bytes(raw[4:8], "little")
    try:
        stated_bytes = can.BLFReader(io.BytesIO(raw[:header_bytes])).file_size
    except struct.error:
        raise ValueError("its header is cut short") from None
    damaged_at: list[int] = []
    tail = b""
    for start, content in _containers(raw, header_bytes):
        objects, tail, is_sound = _whole_objects(tail + content if content else b"")
        size = _OBJECT.size + _CONTAINER.size + len(objects)
        head = _OBJECT.pack(_LOBJ, _OBJECT.size, 1, size, _CONTAINER_TYPE)
        file = raw[:header_bytes] + head + _CONTAINER.pack(0, len(objects)) + objects
        for message in can.BLFReader(io.BytesIO(file)):
            if _is_possible(message):
                yield message
            else:
                is_sound = False
        if not (content and is_sound):
            damaged_at.append(start)
    if not damaged_at and (tail.strip(b"\0") or stated_bytes > len(raw)):
        damaged_at.append(len(raw))
    for start in damaged_at:
        on_damage(f"byte {start}")


def _containers(raw: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Where each begins and what it holds; nothing for a stretch that cannot be read."""
    while start + _OBJECT.size + _CONTAINER.size <= len(raw):
        signature, _, _, size, kind = _OBJECT.unpack_from(raw, start)
        content = b""
        if signature == _LOBJ and kind == _CONTAINER_TYPE:
            is_compressed, _ = _CONTAINER.unpack_from(raw, start + _OBJECT.size)
            content = raw[start + _OBJECT.size + _CONTAINER.size : start + size]
            if is_compressed:
                packed, content = content, b""
                with contextlib.suppress(zlib.error):
                    content = zlib.decompressobj().decompress(packed, _LARGEST_OBJECT_BYTES)
        elif signature == _LOBJ and size >= _OBJECT.size:  # Old files have no containers.
            content = raw[start : start + size]
        yield start, content
        if content:
            start += size + size % 4
        elif (start := raw.find(_LOBJ, start + 1)) < 0:
            return


def _whole_objects(data: bytes) -> tuple[bytes, bytes, bool]:
    """The objects, the start of one that goes on in the next container, and whether that is all."""
    objects: list[bytes] = []
    end, is_sound = 0, True
    while 0 <= (start := data.find(_LOBJ, end)) <= len(data) - _OBJECT.size:
        _, header_size, version, size, _ = _OBJECT.unpack_from(data, start)
        is_sound &= start - end < 8  # Padding.
        if not (_OBJECT.size < header_size <= size <= _LARGEST_OBJECT_BYTES and version in (1, 2)):
            end, is_sound = start + 1, False
        elif start + size > len(data):
            return b"".join(objects), data[start:], is_sound
        else:
            objects.append(data[start : (end := start + size)])
    return b"".join(objects), data[end:], is_sound
