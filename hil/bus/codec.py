"""Physical values to protected frames and back, laid out as cantools reads them from the DBC.

cantools' own encoder raises on a value out of range and its decoder checks nothing, so each
signal needs a pass of ours in any case. That pass is compiled, and packs the bits as well.
"""

import math
import struct
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from operator import itemgetter

import numpy as np
from cantools.database.can import Message, Signal

from hil.bus import packing, signals
from hil.bus.packing import BAD_CRC, IN_RANGE
from hil.bus.protocol import PROTECTION
from hil.core.errors import Warn
from hil.core.kernels import bind

COUNTER_MODULUS = 15
_FRAME = struct.Struct("<q")


def _field(signal: Signal) -> tuple[float, ...]:
    """In the order of `packing.FIELD`."""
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


class FrameLayout:
    """The signals of some messages, and the array in which a kernel finds their values."""

    def __init__(self, *messages: Message) -> None:
        carried = [s for each in messages for s in each.signals if s.name not in PROTECTION]
        self.names = tuple(signal.name for signal in carried)
        self.fields = np.array([_field(signal) for signal in carried], packing.FIELD)
        self.values = np.zeros(len(carried))
        self.pick: Callable[[Mapping[str, float]], tuple[float, ...]] = itemgetter(*self.names)
        if len(self.names) == 1:  # Then `itemgetter` gives no tuple.
            self.pick = lambda values: (values[self.names[0]],)
        # For a few numbers `struct` is several times quicker than NumPy.
        doubles, memory = struct.Struct(f"{len(carried)}d"), self.values.data
        self.put = partial(doubles.pack_into, memory, 0)
        self.get = partial(doubles.unpack, memory)

    def warn_of_clamp(self, index: int, warn: Warn) -> None:
        warn("value_clamped", f"{self.names[index]} was beyond its range on the bus")


class _Codec:
    def __init__(self, message: Message, warn: Warn) -> None:
        self.name = message.name
        self.frame_id = message.frame_id
        self._warn = warn
        self._layout = layout = FrameLayout(message)
        self._bound = layout.fields, layout.values, message.frame_id


class Encoder(_Codec):
    """The sender of one message."""

    def __init__(self, message: Message, warn: Warn) -> None:
        super().__init__(message, warn)
        self._pack = bind(packing.pack, *self._bound, then=(0,))
        self._counter = 0

    def encode(self, values: Mapping[str, float]) -> bytes:
        """The next frame. NaN is sent as "not available"; a value out of range is clamped."""
        layout = self._layout
        layout.put(*layout.pick(values))
        bits, verdict = self._pack(self._counter)
        self._counter = (self._counter + 1) % COUNTER_MODULUS
        if verdict != IN_RANGE:
            layout.warn_of_clamp(verdict, self._warn)
        return _FRAME.pack(bits)


class Decoder(_Codec):
    """The receiver of one message."""

    def __init__(self, message: Message, warn: Warn) -> None:
        super().__init__(message, warn)
        self._unpack = bind(packing.unpack, *self._bound, then=(0,))
        self._due: int | None = None
        self.on_bad_counter: Callable[[dict[str, float]], object] = lambda values: None
        """Is shown a frame that is intact, and rejected for its counter alone."""

    def forget(self) -> None:
        """Accept any counter next: the sender has started afresh."""
        self._due = None

    def decode(self, data: bytes) -> dict[str, float] | None:
        """The frame's values, NaN where not available; None, with a warning, if it is rejected."""
        if len(data) != _FRAME.size:
            self._warn("wrong_length", f"{self.name} came with {len(data)} bytes")
            return None
        verdict = self._unpack(*_FRAME.unpack(data))
        layout = self._layout
        if verdict == BAD_CRC:
            self._warn("bad_crc", f"{self.name} failed its CRC")
            return None
        if verdict != IN_RANGE:
            self._warn("out_of_range", f"{layout.names[verdict]} in {self.name} is out of range")
            return None
        values = dict(zip(layout.names, layout.get()))  # noqa: B905
        counter = data[1] & 0x0F
        if counter != self._due and not self._accept_unexpected(counter):
            self.on_bad_counter(values)
            return None
        self._due = (counter + 1) % COUNTER_MODULUS
        return values

    def _accept_unexpected(self, counter: int) -> bool:
        if counter >= COUNTER_MODULUS or (counter + 1) % COUNTER_MODULUS == self._due:
            self._warn("bad_counter", f"{self.name} came with a repeated or invalid counter")
            return False
        if self._due is not None:
            self._warn("frame_lost", f"{self.name} came with counter {counter}, not {self._due}")
        return True
