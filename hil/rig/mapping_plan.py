"""From a rig's `[mapping]` to what each node sends. Everything is checked here, before a run."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from cantools.database.can import Message, Signal

from hil.bus import signals
from hil.bus.dbc_file import UnusableError, read_dbc
from hil.bus.mapped import units
from hil.bus.mapped.codec import Carrier
from hil.bus.protocol import payload
from hil.bus.signals import MappedSignal
from hil.core.clock import NS_PER_S
from hil.core.errors import InputError, nearest, unknown
from hil.rig.mapping import SignalMapping
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig

_CYCLE_TOLERANCE = 1.25
"""Steps up to this many cycle times apart need no frames between them."""
_MISSED_IN_A_ROW = 2
"""Two free clocks drift past each other, so one period without news is no loss."""


@dataclass
class Side:
    """What one node sends, and the other reads."""

    own: list[Message] = field(default_factory=list)
    """Our own messages, for the signals that are not mapped."""
    unmapped: set[str] = field(default_factory=set)
    carriers: dict[str, Carrier] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    max_ages_ns: dict[str, int] = field(default_factory=dict)


class MappingPlan:
    """Which of its messages carries each of a rig's signals, and when it is sent.

    Raises:
        InputError: The mapping does not fit the rig or the DBC.
    """

    def __init__(self, rig: Rig) -> None:
        assert rig.mapping is not None
        self._rig, self._mapping = rig, rig.mapping
        self._dbc = read_dbc(Path(rig.mapping.dbc))
        self._period_ns = rig.timing.period_ns
        self.remarks: list[str] = []
        """What the user should know, and need not mend."""
        ours = protocol_of(rig)
        known = [signal.name for signal in payload(*ours.measurements, *ours.commands)]
        for name in rig.mapping.signals.keys() - set(known):
            raise unknown("signal in mapping.signals", name, known)
        self.sides = {"plant": self._side(*ours.measurements), "ecu": self._side(*ours.commands)}
        self.has_ecu_timing = bool(self.sides["ecu"].own)
        """A peer that takes none of our messages gets none."""
        for role in self.sides:
            self._add_restbus(role)
        self._add_fixed_and_counters()
        others = [ours.ecu_timing] if self.has_ecu_timing else []
        self._check_ids(others if rig.run.mode == "realtime" else [*others, ours.tick, ours.tock])

    def resolution(self, name: str) -> float:
        """The step in which their DBC carries a measurement; 0 if it does not."""
        channels = [c for each in self.sides["plant"].carriers.values() for c in each.channels]
        steps = [abs(c.step) for c in channels if c.name == name and not c.signal.is_float]
        return max(steps, default=0)

    def _side(self, *messages: Message) -> Side:
        side = Side()
        for message in messages:
            for ours in payload(message):
                self._place(side, ours)
            if side.unmapped & {each.name for each in message.signals}:
                side.own.append(message)
        if not side.max_ages_ns:
            names = " and ".join(side.constants)
            raise InputError(f"mapping.signals makes {names} constant, so there is no loop.")
        return side

    def _place(self, side: Side, ours: Signal) -> None:
        name, interval_ns = ours.name, self._period_ns
        entry, key = self._mapping.signals.get(name), f"mapping.signals.{name}"
        if entry is None:
            side.unmapped.add(name)
        elif entry.signal is None:
            assert entry.value is not None
            low, high = self._limits(ours)
            if not low <= entry.value <= high:
                raise InputError(f"{key}.value must be from {low:g} to {high:g}.")
            side.constants[name] = entry.value
            return
        else:
            message, theirs = self._find(entry.signal, key)
            carrier = side.carriers.setdefault(message.name, Carrier(message))
            self._check_free(carrier, theirs, key)
            carrier.channels.append(self._channel(ours, theirs, entry, key))
            pages = signals.mux_values(message)
            if not (showing := sum(signals.is_on(theirs, mux) for mux in pages)):
                raise InputError(f"{key}: no value of its multiplexer selects {entry.signal}.")
            interval_ns = max(interval_ns, _cycle_ns(message) * math.ceil(len(pages) / showing))
        given_ns = round(entry.max_age_s * NS_PER_S) if entry and entry.max_age_s else 0
        side.max_ages_ns[name] = given_ns or _MISSED_IN_A_ROW * interval_ns

    def _limits(self, ours: Signal) -> tuple[float, float]:
        if actuator := self._rig.actuators.get(ours.name):
            return actuator.min, actuator.max
        return signals.value_range(ours)

    def _find(self, dotted: str, key: str) -> tuple[Message, Signal]:
        message_name, _, name = dotted.partition(".")
        if not name:
            raise InputError(f"{key} = '{dotted}' must be MESSAGE.SIGNAL. `hil dbc` lists them.")
        with _naming(key):
            message = self._dbc.message(message_name)
        if name not in (names := [each.name for each in message.signals]):
            guess = nearest(name, names)
            hint = f"Did you mean '{guess}'?" if guess else "`hil dbc FILE MESSAGE` lists them."
            raise InputError(f"{key}: the message {message_name} has no signal '{name}'. {hint}")
        return message, message.get_signal_by_name(name)

    def _check_free(self, carrier: Carrier, signal: Signal, key: str) -> None:
        taken = [*(each.signal for each in carrier.channels), *carrier.counters]
        if signal.is_multiplexer:
            raise InputError(f"{key}: {signal.name} is a multiplexer, which is set for you.")
        if signal in taken or signal.name in carrier.fixed_raw:
            raise InputError(f"{key}: {carrier.message.name}.{signal.name} is used twice.")

    def _channel(
        self, ours: Signal, theirs: Signal, entry: SignalMapping, key: str
    ) -> MappedSignal:
        if not theirs.scale:
            raise InputError(f"{key}: the DBC gives {theirs.name} a factor of 0.")
        scale, offset = self._conversion(ours, theirs, entry, key)
        low, high = signals.bit_range(theirs)
        if entry.not_available is not None and not low <= entry.not_available <= high:
            raise InputError(f"{key}.not_available must be a raw value from {low} to {high}.")
        absent = signals.absent_codes(theirs)
        absent = absent if entry.not_available is None else [entry.not_available, *absent]
        low, high = signals.valid_range(theirs, absent)
        step, origin = scale * theirs.scale, scale * theirs.offset + offset
        channel = MappedSignal(ours.name, theirs, step, origin, low, high, tuple(absent))
        if ours.name in self._rig.actuators and not all(
            low <= channel.to_raw(each) <= high for each in self._limits(ours)
        ):
            least, most = sorted(channel.to_value(raw) for raw in (low, high))
            raise InputError(
                f"{key}: {entry.signal} carries {least:g} to {most:g} {ours.unit}, which does not "
                f"cover actuators.{ours.name}. Narrow its limits, or correct the scale."
            )
        return channel

    def _conversion(
        self, ours: Signal, theirs: Signal, entry: SignalMapping, key: str
    ) -> units.Line:
        if entry.scale is not None:
            return entry.scale, entry.offset or 0
        unit = (theirs.unit or "").strip() if entry.unit is None else entry.unit
        has_full_scale = ours.name in self._rig.actuators or not ours.unit
        full_scale = self._limits(ours)[1] if has_full_scale else None
        line = units.conversion(unit, ours.unit or "", full_scale)
        if not unit:  # Only a signal that ends where ours does is clearly a fraction too.
            line = line if theirs.maximum == ours.maximum else None
        if line is None:
            found = f"is in '{unit}'" if unit else "has no unit"
            example = ours.unit or "%"
            raise InputError(
                f"{key}: {entry.signal} {found}, and there is no known way from that to "
                f'{ours.unit or "a fraction"}. Add its true unit, as in unit = "{example}", or a '
                "scale and offset such that ours = scale * theirs + offset."
            )
        return line[0] * (entry.sign or 1), line[1] * (entry.sign or 1)

    def _add_restbus(self, role: str) -> None:
        carriers, key = self.sides[role].carriers, f"mapping.restbus.{role}"
        theirs = {name for each in self.sides.values() for name in each.carriers} - set(carriers)
        patterns = getattr(self._mapping.restbus, role)
        senders = {each.message.senders[0] for each in carriers.values() if each.message.senders}
        names = list(self._dbc.sent_by(senders)) if patterns is None else []
        for pattern in patterns or ():
            if not (matches := [n for n in self._dbc.names if fnmatchcase(n, pattern)]):
                raise InputError(f"{key}: '{pattern}' matches no message. `hil dbc` lists them.")
            names += matches
        for name in names:
            try:
                message = self._dbc.message(name)
            except UnusableError as error:
                self.remarks.append(f"The restbus lacks {name}: {error.reason}.")
                continue
            if name in (patterns or ()) and not message.cycle_time:
                raise InputError(f"{key}: the DBC gives {name} no cycle time to send it at.")
            if message.cycle_time and name not in theirs:
                carriers.setdefault(name, Carrier(message))
        if self._rig.run.mode == "realtime":
            for carrier in carriers.values():
                cycle_ns = _cycle_ns(carrier.message) * self._rig.run.speed
                is_due_sooner = cycle_ns * _CYCLE_TOLERANCE < self._period_ns
                if not carrier.channels or is_due_sooner or carrier.message.is_multiplexed():
                    carrier.cycle_ns = _cycle_ns(carrier.message)

    def _add_fixed_and_counters(self) -> None:
        for message_name, values in self._mapping.fixed.items():
            for name, value in values.items():
                key = f"mapping.fixed.{message_name}.{name}"
                carrier, signal = self._sent(f"{message_name}.{name}", key)
                carrier.fixed_raw[name] = _fixed_raw(signal, value, key)
        for dotted in self._mapping.counters:
            carrier, signal = self._sent(dotted, "mapping.counters")
            carrier.counters.append(signal)

    def _sent(self, dotted: str, key: str) -> tuple[Carrier, Signal]:
        message, signal = self._find(dotted, key)
        for side in self.sides.values():
            if carrier := side.carriers.get(message.name):
                self._check_free(carrier, signal, key)
                return carrier, signal
        self.remarks.append(f"{key} does nothing: {message.name} is not in mapping.restbus.")
        return Carrier(message), signal

    def _check_ids(self, others: list[Message]) -> None:
        seen: dict[tuple[int, bool], Message] = {}
        for side in self.sides.values():
            sent = [c.message for c in side.carriers.values() if c.channels or c.cycle_ns]
            others = [*others, *side.own, *sent]
        for message in others:
            first = seen.get(frame_id := (message.frame_id, message.is_extended_frame))
            if first is message:
                raise InputError(
                    f"{message.name} is mapped to a measurement and to a command, "
                    "but only one node can send it."
                )
            if first is not None:
                raise InputError(
                    f"{first.name} and {message.name} both have the ID {message.frame_id:#05x}. "
                    "Map the signals to other messages, or leave one out of mapping.restbus."
                )
            seen[frame_id] = message


def _cycle_ns(message: Message) -> int:
    return max(round((message.cycle_time or 0) * 1e6), 0)


def _fixed_raw(signal: Signal, value: Any, key: str) -> float:
    labels = {str(label): raw for raw, label in (signal.choices or {}).items()}
    low, high = signals.bit_range(signal)
    if isinstance(value, str):
        if value not in labels and labels:
            raise unknown(f"label for {key}", value, labels)
        raw: float = labels.get(value, math.nan)
    else:
        is_number = isinstance(value, int | float) and math.isfinite(value)
        raw = (value - signal.offset) / (signal.scale or 1) if is_number else math.nan
        raw = round(raw) if math.isfinite(raw) and not signal.is_float else raw
    if not low <= raw <= high:
        least, most = sorted(each * signal.scale + signal.offset for each in (low, high))
        raise InputError(f"{key} = {value!r} must be a number from {least:g} to {most:g}.")
    return raw


@contextlib.contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
