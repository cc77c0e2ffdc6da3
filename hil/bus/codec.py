"""Physical values to protected frames and back, laid out as cantools reads them from the DBC.

cantools' own encoder raises on a value out of range and its decoder checks nothing, so each
signal needs a pass of ours in any case. That pass is compiled, and packs the bits as well.
"""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from cantools.database.can import Message, Signal

from hil.bus import packing, signals
from hil.bus.packing import BAD_CRC, IN_RANGE
from hil.bus.protocol import PROTECTION
from hil.core.errors import Warn
from hil.core.kernels import Floats, Record, Records, helper, record_type
from hil.core.notes import Notebook, name_number, note, sentence
from hil.core.routines import Routine

COUNTER_MODULUS = 15
FRAME_BYTES = 8
ANY_COUNTER = -1
ACCEPTED, DAMAGED, OUT_OF_TURN = range(3)
"""A frame is out of turn if it is intact, and rejected for its counter alone."""

_MESSAGE = record_type(
    **dict.fromkeys(("frame_id", "name", "first", "end", "counter", "mark"), "i8")
)
"""`first` and `end` bound its fields. `counter` is that of its next frame, sent or received.

`mark` is for its node's own use.
"""
_BITS = struct.Struct("<q")

_CLAMPED = sentence("value_clamped", "{0:name} was beyond its range on the bus")
_WRONG_LENGTH = sentence("wrong_length", "{0:name} came with {1:.0f} bytes")
_BAD_CRC = sentence("bad_crc", "{0:name} failed its CRC")
_OUT_OF_RANGE = sentence("out_of_range", "{1:name} in {0:name} is out of range")
_BAD_COUNTER = sentence("bad_counter", "{0:name} came with a repeated or invalid counter")
_LOST = sentence("frame_lost", "{0:name} came with counter {1:.0f}, not {2:.0f}")


def _field(signal: Signal) -> tuple[float, ...]:
    """In the order of `packing.FIELD`, from its `shift` on."""
    scale, offset = Fraction(str(signal.scale)), Fraction(str(signal.offset))
    divisor = math.lcm(scale.denominator, offset.denominator)
    absent = signals.strict_absent_codes(signal)
    is_big_endian = signal.byte_order == "big_endian"
    # A DBC gives a big-endian signal's highest bit, counted within its byte.
    top = 8 * (7 - signal.start // 8) + signal.start % 8
    shift = top + 1 - signal.length if is_big_endian else signal.start
    bits = shift, (1 << signal.length) - 1, is_big_endian, signal.is_signed << signal.length - 1
    scaling = float(scale * divisor), float(offset * divisor), divisor
    return *bits, *scaling, *signals.valid_range(signal, absent), absent[0] if absent else math.nan


def carried(message: Message) -> list[Signal]:
    """All its signals but those that protect it."""
    return [each for each in message.signals if each.name not in PROTECTION]


class Codec(NamedTuple):
    """One node's end of some messages."""

    messages: Records
    fields: Records
    values: Floats
    """Those of the frame in hand, in the order of the DBC."""
    notes: Floats


class End(NamedTuple):
    """A message as one node has it."""

    message: Message
    is_sent: bool
    names: Sequence[str] = ()
    """Those of the array that `gather` or `scatter` is given for it."""


def make_codec(ends: Sequence[End], notes: Floats) -> Codec:
    messages = []
    fields: list[tuple[float, ...]] = []
    for message, is_sent, names in ends:
        first, counter = len(fields), 0 if is_sent else ANY_COUNTER
        for each in carried(message):
            place = names.index(each.name) if names else 0
            fields.append((name_number(each.name), place, *_field(each)))
        head = message.frame_id, name_number(message.name)
        messages.append((*head, first, len(fields), counter, 0))
    values = np.zeros(8 * FRAME_BYTES)
    return Codec(np.array(messages, _MESSAGE), np.array(fields, packing.FIELD), values, notes)


@helper
def index_of(messages: Records, frame_id: int) -> int:
    """-1 if none has that ID."""
    index = len(messages) - 1
    while index >= 0 and messages[index].frame_id != frame_id:
        index -= 1
    return index


@helper
def gather(codec: Codec, message: Record, source: Floats) -> None:
    for index in range(message.end - message.first):
        codec.values[index] = source[codec.fields[message.first + index].place]


@helper
def scatter(codec: Codec, message: Record, target: Floats) -> None:
    for index in range(message.end - message.first):
        target[codec.fields[message.first + index].place] = codec.values[index]


@helper
def encode(codec: Codec, message: Record) -> int:
    """The next frame. NaN is sent as "not available"; a value out of range is clamped."""
    fields = codec.fields[message.first : message.end]
    bits, verdict = packing.pack(fields, codec.values, message.frame_id, message.counter)
    message.counter = (message.counter + 1) % COUNTER_MODULUS
    if verdict != IN_RANGE:
        note(codec.notes, _CLAMPED, float(fields[verdict].name), 0.0, 0.0)
    return bits


@helper
def decode(codec: Codec, message: Record, length: int, bits: int) -> int:
    """Read a frame's values, NaN where not available. A rejection is noted."""
    name, fields = float(message.name), codec.fields[message.first : message.end]
    if length != FRAME_BYTES:
        note(codec.notes, _WRONG_LENGTH, name, float(length), 0.0)
        return DAMAGED
    verdict = packing.unpack(fields, codec.values, message.frame_id, bits)
    if verdict == BAD_CRC:
        note(codec.notes, _BAD_CRC, name, 0.0, 0.0)
        return DAMAGED
    if verdict != IN_RANGE:
        note(codec.notes, _OUT_OF_RANGE, name, float(fields[verdict].name), 0.0)
        return DAMAGED
    counter = bits >> 8 & 0x0F
    following = (counter + 1) % COUNTER_MODULUS
    if counter >= COUNTER_MODULUS or following == message.counter:
        note(codec.notes, _BAD_COUNTER, name, 0.0, 0.0)
        return OUT_OF_TURN
    if message.counter != ANY_COUNTER and counter != message.counter:
        note(codec.notes, _LOST, name, float(counter), float(message.counter))
    message.counter = following
    return ACCEPTED


@helper
def _encode_one(codec: Codec, _: int) -> int:
    return encode(codec, codec.messages[0])


@helper
def _decode_one(codec: Codec, length: int, bits: int) -> int:
    return decode(codec, codec.messages[0], length, bits)


class _OneMessage:
    """The same for Python."""

    def __init__(self, message: Message, warn: Warn, *, is_sent: bool) -> None:
        self.name, self.frame_id = message.name, message.frame_id
        self._names = tuple(each.name for each in carried(message))
        self._warn, self._notebook = warn, Notebook(1)
        self._codec = make_codec([End(message, is_sent)], self._notebook.notes)
        self.state: Record = self._codec.messages[0]
        # For a few numbers `struct` is several times quicker than NumPy.
        self._doubles = struct.Struct(f"{len(self._names)}d")

    def _tell(self) -> None:
        for each in self._notebook.take():
            self._warn(each.kind, each.detail)


class Encoder(_OneMessage):
    """The sender of one message."""

    def __init__(self, message: Message, warn: Warn) -> None:
        super().__init__(message, warn, is_sent=True)
        self._routine = Routine(_encode_one, self._codec)
        self._encode, self._pick = self._routine.caller(), picker(self._names)
        self._put = partial(self._doubles.pack_into, self._codec.values.data, 0)

    def encode(self, values: Mapping[str, float]) -> bytes:
        self._put(*self._pick(values))
        data = _BITS.pack(self._encode((0,)))
        if self._notebook:
            self._tell()
        return data


class Decoder(_OneMessage):
    """The receiver of one message."""

    def __init__(self, message: Message, warn: Warn) -> None:
        super().__init__(message, warn, is_sent=False)
        self._routine = Routine(_decode_one, self._codec, then=(0, 0))
        self._decode = self._routine.caller()
        self._get = partial(self._doubles.unpack_from, self._codec.values.data)
        self.on_bad_counter: Callable[[dict[str, float]], object] = lambda values: None
        """Is shown a frame that is intact, and rejected for its counter alone."""

    def forget(self) -> None:
        """Accept any counter next: the sender has started afresh."""
        self.state["counter"] = ANY_COUNTER

    def decode(self, data: bytes) -> dict[str, float] | None:
        """The frame's values; None, with a warning, if it is rejected."""
        verdict = self._decode((len(data), int.from_bytes(data[:8], "little", signed=True)))
        if self._notebook:
            self._tell()
        if verdict == DAMAGED:
            return None
        values = dict(zip(self._names, self._get()))  # noqa: B905
        if verdict == ACCEPTED:
            return values
        self.on_bad_counter(values)
        return None


def picker(names: Sequence[str]) -> Callable[[Mapping[str, float]], tuple[float, ...]]:
    """A quick way to these entries of a mapping."""
    if len(names) == 1:  # Then `itemgetter` gives no tuple.
        return lambda values: (values[names[0]],)
    return itemgetter(*names)
