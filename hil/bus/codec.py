"""Physical values to protected frames and back, laid out as cantools reads them from the DBC.

cantools' own encoder raises on a value out of range and its decoder checks nothing, so each
signal needs a pass of ours in any case. Packing the bits in that pass halves the cost of a frame.
"""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple

from cantools.database.can import Message, Signal

from hil.bus import e2e

PROTECTION = ("crc", "counter")
NOT_AVAILABLE = "not available"

Note = Callable[[str, str], None]
"""Takes the kind of a mishap and a sentence about it."""


class _Field(NamedTuple):
    """A signal as integers: physical = (raw * step + origin) / divisor, exact to the last digit."""

    name: str
    shift: int
    mask: int
    step: int
    origin: int
    divisor: int
    lowest: int
    highest: int
    not_available: int | None


def _field(signal: Signal) -> _Field:
    if signal.is_signed or signal.is_float or signal.byte_order != "little_endian":
        raise ValueError(f"{signal.name} must be an unsigned little-endian integer")
    scale, offset = Fraction(str(signal.scale)), Fraction(str(signal.offset))
    divisor = math.lcm(scale.denominator, offset.denominator)
    codes = {str(label): raw for raw, label in (signal.choices or {}).items()}
    return _Field(
        name=signal.name,
        shift=signal.start,
        mask=(1 << signal.length) - 1,
        step=int(scale * divisor),
        origin=int(offset * divisor),
        divisor=divisor,
        lowest=math.ceil((Fraction(str(signal.minimum)) - offset) / scale),
        highest=math.floor((Fraction(str(signal.maximum)) - offset) / scale),
        not_available=codes.get(NOT_AVAILABLE),
    )


class _Codec:
    def __init__(self, message: Message, note: Note) -> None:
        self.name = message.name
        self.frame_id = message.frame_id
        self._length = message.length
        self._note = note
        self._crc_seed = e2e.seed(message.frame_id)
        # Plain tuples: the interpreter unpacks them faster than named ones.
        self._fields = [_field(s)[:] for s in message.signals if s.name not in PROTECTION]


class Encoder(_Codec):
    """The sender of one message."""

    def __init__(self, message: Message, note: Note) -> None:
        super().__init__(message, note)
        self._counter = 0

    def encode(self, values: Mapping[str, float]) -> bytes:
        """The next frame. NaN is sent as "not available"; a value out of range is clamped."""
        bits = self._counter << 8
        self._counter = (self._counter + 1) % e2e.COUNTER_MODULUS
        for name, shift, _, step, origin, divisor, lowest, highest, not_available in self._fields:
            scaled = (values[name] * divisor - origin) / step
            if lowest <= scaled <= highest:
                bits |= round(scaled) << shift
            elif scaled != scaled and not_available is not None:
                bits |= not_available << shift
            else:
                bits |= (highest if scaled > highest else lowest) << shift
                if not lowest - 0.5 <= scaled <= highest + 0.5:
                    self._note(
                        "value_clamped",
                        f"{name} = {values[name]:g} is outside the range of {self.name}",
                    )
        crc = e2e.crc8(bits.to_bytes(self._length, "little")[1:], self._crc_seed)
        return (bits | crc).to_bytes(self._length, "little")


class Decoder(_Codec):
    """The receiver of one message."""

    def __init__(self, message: Message, note: Note) -> None:
        super().__init__(message, note)
        self._counter: int | None = None

    def forget(self) -> None:
        """Accept any counter next: the sender has started afresh."""
        self._counter = None

    def decode(self, data: bytes) -> dict[str, float] | None:
        """The frame's values, NaN where not available; None, with a note, if it is rejected."""
        if len(data) != self._length:
            self._note("wrong_length", f"{self.name} came with {len(data)} bytes")
            return None
        if e2e.crc8(data[1:], self._crc_seed) != data[0]:
            self._note("bad_crc", f"{self.name} failed its CRC")
            return None
        if not self._accept_counter(data[1] & e2e.COUNTER_MASK):
            return None
        bits = int.from_bytes(data, "little")
        values = {}
        for (
            name,
            shift,
            mask,
            step,
            origin,
            divisor,
            lowest,
            highest,
            not_available,
        ) in self._fields:
            raw = bits >> shift & mask
            if lowest <= raw <= highest:
                values[name] = (raw * step + origin) / divisor
            elif raw == not_available:
                values[name] = math.nan
            else:
                self._note("out_of_range", f"{name} in {self.name} is outside its range")
                return None
        return values

    def _accept_counter(self, counter: int) -> bool:
        last = self._counter
        if counter == last or counter >= e2e.COUNTER_MODULUS:
            self._note("bad_counter", f"{self.name} came with a repeated or invalid counter")
            return False
        self._counter = counter
        if last is not None and (counter - last) % e2e.COUNTER_MODULUS != 1:
            self._note("frame_lost", f"the counter of {self.name} went from {last} to {counter}")
        return True
