"""Lays out protected frames for signals that no message carries yet."""

import math
from collections.abc import Iterable, Iterator
from copy import copy
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

from cantools.database.can import Message, Signal
from cantools.database.conversion import BaseConversion

from hil.bus import protocol
from hil.bus.signals import NOT_AVAILABLE
from hil.core.errors import InputError

MAX_BITS = 32
_FRAME_BITS = 64
_MEASUREMENT_IDS = range(0x121, 0x180), range(0x181, 0x300)
"""The first 95 win the arbitration against PackThermal, which must come last."""
_COMMAND_IDS = range(0x090, 0x100), range(0x600, 0x700)


class Quantity(NamedTuple):
    """A signal as a rig declares it."""

    name: str
    unit: str
    low: float
    high: float
    resolution: float


def measurement_messages(quantities: Iterable[Quantity]) -> list[Message]:
    """`Measurements1` and so on. The highest code of each signal says "not available".

    Raises:
        InputError: A signal needs too many bits, or there are not enough IDs.
    """
    signals = [_signal(each, "ECU", may_be_absent=True) for each in quantities]
    head = _head("PackElectrical", "crc", "counter")
    comment = "The rig's own measurements. Sent before the message with the step number."
    return _messages("Measurements", "Plant", comment, _frames(signals, head), _MEASUREMENT_IDS)


def command_messages(quantities: Iterable[Quantity], *, must_complete: bool) -> list[Message]:
    """`Commands1` and so on. If they `must_complete` the command, the last has the ECU's state.

    Raises:
        InputError: A signal needs too many bits, or there are not enough IDs.
    """
    signals = [_signal(each, "Plant", may_be_absent=False) for each in quantities]
    part = _head("FanCommand", "crc", "counter", "step")
    frames = _frames(signals, part)
    if must_complete:  # Its two further signals fit into the gap before the step number.
        frames[-1] += _head("FanCommand", "ecu_state", "unasked")
    comment = "The rig's own actuators. The plant applies a step's commands together or not at all."
    return _messages("Commands", "ECU", comment, frames, _COMMAND_IDS)


def _head(message: str, *names: str) -> list[Signal]:
    return [copy(protocol.message(message).get_signal_by_name(name)) for name in names]


def _signal(quantity: Quantity, receiver: str, *, may_be_absent: bool) -> Signal:
    """Its values are the multiples of the resolution, from at or below `low` up to `high`."""
    step = Decimal(str(quantity.resolution))
    if step > Decimal(str(quantity.high)) - Decimal(str(quantity.low)):
        raise InputError(
            f"{quantity.name} has a resolution of {quantity.resolution:g}, which is more than its "
            f"whole range of {quantity.low:g} to {quantity.high:g}. Give it a finer one."
        )
    first = math.floor(Decimal(str(quantity.low)) / step)
    last = math.ceil(Decimal(str(quantity.high)) / step)
    bits = (last - first + may_be_absent).bit_length()
    if bits > MAX_BITS:
        raise InputError(
            f"{quantity.name} needs {bits} bits for {quantity.low:g} to {quantity.high:g} in steps "
            f"of {quantity.resolution:g}, and a signal has at most {MAX_BITS}. "
            "Give it a coarser resolution or a narrower range."
        )
    lowest, highest = float(first * step), float(last * step)
    codes = {(1 << bits) - 1: NOT_AVAILABLE} if may_be_absent else None
    return Signal(
        quantity.name,
        0,
        bits,
        conversion=BaseConversion.factory(quantity.resolution, lowest, codes),  # type: ignore[arg-type]
        minimum=lowest,
        maximum=highest,
        unit=quantity.unit,
        receivers=[receiver],
    )


def _frames(signals: list[Signal], head: list[Signal]) -> list[list[Signal]]:
    """Each goes into the first frame with room, by name: the order in a rig file is no layout."""
    frames: list[list[Signal]] = []
    for signal in sorted(signals, key=lambda each: each.name):
        frame = next((each for each in frames if _end(each) + signal.length <= _FRAME_BITS), None)
        if frame is None:
            frames.append(frame := [copy(each) for each in head])
        signal.start = _end(frame)
        frame.append(signal)
    return frames


def _end(frame: list[Signal]) -> int:
    return frame[-1].start + frame[-1].length


def _messages(
    stem: str, sender: str, comment: str, frames: list[list[Signal]], ids: tuple[range, ...]
) -> list[Message]:
    if len(frames) > (most := sum(map(len, ids))):
        raise InputError(
            f"The rig's own {stem.lower()} need {len(frames)} frames in each step, and there are "
            f"IDs for {most}. Give them coarser resolutions, or leave some out."
        )
    numbered: Iterator[tuple[int, int]] = enumerate(chain(*ids), 1)
    return [
        Message(frame_id, f"{stem}{number}", 8, frame, senders=[sender], comment=comment)
        for frame, (number, frame_id) in zip(frames, numbered, strict=False)
    ]
