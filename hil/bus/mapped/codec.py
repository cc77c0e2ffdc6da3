"""Our values to frames of a mapped DBC and back. cantools packs the bits; we check the values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import cycle
from typing import cast

from cantools.database import DecodeError
from cantools.database.can import Message, Signal

from hil.bus import signals
from hil.bus.port import EXTENDED, FD
from hil.bus.protocol import is_fd
from hil.bus.signals import MappedSignal, MuxValues
from hil.core.errors import Warn


@dataclass
class Carrier:
    """A message of theirs, and what we put into it."""

    message: Message
    channels: list[MappedSignal] = field(default_factory=list)
    fixed_raw: dict[str, float] = field(default_factory=dict)
    counters: list[Signal] = field(default_factory=list)
    cycle_ns: int = 0
    """How often it is sent on the wall clock, beside the steps; 0 for never."""


def wire_id(message: Message) -> int:
    """The ID with its flags, as a port has it."""
    return message.frame_id | message.is_extended_frame * EXTENDED | is_fd(message) * FD


class Writer:
    """The sender of one message. It holds the last values, for the frames between two steps."""

    def __init__(self, carrier: Carrier, warn: Warn) -> None:
        self._message = message = carrier.message
        self.frame_id = wire_id(message)
        self.cycle_ns = carrier.cycle_ns
        self._warn = warn
        self._channels = carrier.channels
        self._raw = {each.name: signals.idle_raw(each) for each in message.signals}
        self._raw |= carrier.fixed_raw
        self._counters = [(each, *signals.raw_range(each)) for each in carrier.counters]
        self._unknown = list(carrier.channels)
        """Those that have no value, and no code to say so. A frame with one is not sent."""
        pages = signals.mux_values(message)
        self._rotation = cycle(pages)
        self._mapped_muxes = signals.covering(pages, [each.signal for each in carrier.channels])

    def step_frames(self, values: Mapping[str, float]) -> list[bytes]:
        """The frames that carry these new values."""
        self._unknown = [each for each in self._channels if not self._put(each, values[each.name])]
        return [data for mux in self._mapped_muxes if (data := self._encode(mux)) is not None]

    def cyclic_frame(self) -> bytes | None:
        return self._encode(next(self._rotation))

    def _put(self, channel: MappedSignal, value: float) -> bool:
        if math.isnan(value):
            if not channel.absent and not channel.signal.is_float:
                self._warn(
                    "frame_withheld",
                    f"{channel.name} is not available, and {self._message.name} cannot say so",
                )
                return False
            self._raw[channel.signal.name] = channel.absent[0] if channel.absent else math.nan
            return True
        raw = channel.to_raw(value)
        if not channel.lowest <= raw <= channel.highest:
            self._warn("value_clamped", f"{channel.name} was beyond its range on the bus")
        self._raw[channel.signal.name] = min(max(raw, channel.lowest), channel.highest)
        return True

    def _encode(self, mux: MuxValues) -> bytes | None:
        if any(signals.is_on(each.signal, mux) for each in self._unknown):
            return None
        raw = self._raw
        raw.update(mux)
        data = self._message.encode(raw, scaling=False, strict=False)
        for signal, lowest, highest in self._counters:
            if signals.is_on(signal, mux):
                raw[signal.name] = raw[signal.name] + 1 if raw[signal.name] < highest else lowest
        return data


class Reader:
    """The receiver of one message."""

    def __init__(self, carrier: Carrier, warn: Warn) -> None:
        self._message = carrier.message
        self._channels = carrier.channels
        self._warn = warn

    def decode(self, data: bytes) -> dict[str, float] | None:
        """Our signals in this frame, NaN where not available. None if it is rejected."""
        message = self._message
        if len(data) < message.length:  # Many senders pad their frames, so longer is no fault.
            self._warn("wrong_length", f"{message.name} came with {len(data)} bytes")
            return None
        try:
            decoded = message.decode_simple(data, decode_choices=False, scaling=False)
        except DecodeError:
            self._warn("unknown_page", f"{message.name} came with an unknown multiplexer value")
            return None
        raws = cast(dict[str, float], decoded)
        values = {}
        for channel in self._channels:
            if (raw := raws.get(channel.signal.name)) is None:
                continue
            if raw in channel.absent or math.isnan(raw):
                values[channel.name] = math.nan
            elif channel.lowest <= raw <= channel.highest:
                values[channel.name] = channel.to_value(raw)
            else:
                self._warn(
                    "out_of_range", f"{channel.signal.name} in {message.name} is out of range"
                )
        return values
