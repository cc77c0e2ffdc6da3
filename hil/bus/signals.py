"""One signal of any DBC: its raw range, its "not available" codes, and its place."""

import math
import re
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from cantools.database.can import Message, Signal

NOT_AVAILABLE = "not available"
_LIKE_NOT_AVAILABLE = re.compile(
    r"(?:.*[_ ])?(?:sna|n/?a|not[_ ]?available|unavailable|invalid|error|fault|fehler|init)", re.I
)
_LARGEST_FLOAT32 = 3.4e38
_ROUNDING = 1e-6

MuxValues = dict[str, int]
"""A value for each multiplexer: one of the frames that a message can be."""


def bit_range(signal: Signal) -> tuple[float, float]:
    if signal.is_float:
        largest = _LARGEST_FLOAT32 if signal.length == 32 else sys.float_info.max
        return -largest, largest
    if signal.is_signed:
        return -(1 << signal.length - 1), (1 << signal.length - 1) - 1
    return 0, (1 << signal.length) - 1


def raw_range(signal: Signal) -> tuple[float, float]:
    """Within both its bits and its stated limits. Limits that exclude every value are ignored."""
    lowest, highest = bit_range(signal)
    if signal.minimum is None or signal.maximum is None or not signal.scale:
        return lowest, highest
    low, high = sorted(
        (each - signal.offset) / signal.scale for each in (signal.minimum, signal.maximum)
    )
    low, high = max(low, lowest), min(high, highest)
    if not signal.is_float and low < high:
        low, high = math.ceil(low - _ROUNDING), math.floor(high + _ROUNDING)
    return (max(low, lowest), min(high, highest)) if low < high else (lowest, highest)


def valid_range(signal: Signal, absent: Collection[int]) -> tuple[float, float]:
    """Its raw range, less any of the codes `absent` at either end."""
    low, high = raw_range(signal)
    while low in absent:
        low += 1
    while high in absent:
        high -= 1
    return low, high


def value_range(signal: Signal) -> tuple[float, float]:
    """The lowest and the highest physical value that it can carry in a protected message."""
    scale, offset = Decimal(str(signal.scale)), Decimal(str(signal.offset))
    ends = (
        Decimal(raw) * scale + offset for raw in valid_range(signal, strict_absent_codes(signal))
    )
    low, high = sorted(map(float, ends))
    return low, high


def idle_raw(signal: Signal) -> float:
    """What it carries if nobody sets it: its start value, or the nearest to zero."""
    if isinstance(signal.raw_initial, int | float):
        raw, (low, high) = signal.raw_initial, bit_range(signal)
    else:
        raw, (low, high) = -signal.offset / (signal.scale or 1), raw_range(signal)
    return min(max(raw if signal.is_float else round(raw), low), high)


def absent_codes(signal: Signal) -> list[int]:
    """The raw values that its value table calls something like "not available"."""
    low, high = bit_range(signal)
    labels = {
        raw: str(label) for raw, label in (signal.choices or {}).items() if low <= raw <= high
    }
    return [raw for raw, label in labels.items() if _LIKE_NOT_AVAILABLE.fullmatch(label)]


def strict_absent_codes(signal: Signal) -> list[int]:
    """Likewise in a protected message, where a value named "fault" is a value like any other."""
    return [raw for raw, label in (signal.choices or {}).items() if str(label) == NOT_AVAILABLE]


def mux_values(message: Message) -> list[MuxValues]:
    """Enough of them to carry every signal. A plain message has one, which is empty."""
    fitting = [
        mux
        for mux in _mux_values(message.signal_tree)
        if all(value <= bit_range(message.get_signal_by_name(n))[1] for n, value in mux.items())
    ]
    return fitting or [{}]


def _mux_values(tree: Sequence[Any]) -> list[MuxValues]:
    branches = [
        [{name: value} | mux for value in sorted(children) for mux in _mux_values(children[value])]
        for node in tree
        if isinstance(node, dict)
        for name, children in node.items()
    ]
    return [
        {name: value for branch in branches for name, value in branch[index % len(branch)].items()}
        for index in range(max(map(len, branches), default=1))
    ]


def is_on(signal: Signal, mux: MuxValues) -> bool:
    if signal.multiplexer_signal is None:
        return True
    return mux.get(signal.multiplexer_signal) in (signal.multiplexer_ids or ())


def covering(among: list[MuxValues], wanted: list[Signal]) -> list[MuxValues]:
    """A few pages that between them carry these signals."""
    chosen: list[MuxValues] = []
    for signal in sorted(wanted, key=lambda each: each.multiplexer_signal is None):
        if not any(is_on(signal, mux) for mux in chosen):
            chosen.append(next(mux for mux in among if is_on(signal, mux)))
    return chosen


@dataclass(frozen=True)
class MappedSignal:
    """One of our signals in one of theirs: ours = step * raw + origin."""

    name: str
    signal: Signal
    step: float
    origin: float
    lowest: float
    highest: float
    absent: tuple[int, ...]

    def to_raw(self, value: float) -> float:
        """Not yet clamped."""
        raw = (value - self.origin) / self.step
        return raw if self.signal.is_float or math.isinf(raw) else round(raw)

    def to_value(self, raw: float) -> float:
        return round(self.step * raw + self.origin, 9)
