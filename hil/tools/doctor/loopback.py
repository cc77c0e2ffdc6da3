"""Sends counted frames between two ports on one wire, and measures what becomes of them."""

import secrets
from collections import Counter
from dataclasses import dataclass, field

from hil.bus.port import ERROR, Port
from hil.core.clock import NS_PER_S, Clock

STEP_FRAMES = 2
"""Each way in a control step, as on the default rig: two samples, then a command and its timing."""
_FRAME_IDS = range(0x7F0, 0x7FF)
"""They yield to all other traffic, and lie above the IDs of diagnostics."""
_LISTEN_NS = 300_000_000
_WAIT_NS = 250_000_000
_PHASE_NS = 3_000_000_000
_SINGLE_FRAMES = 200
_STEPS = 500
_SILENT_FRAMES = 4
_FLOOD_FRAMES = 100
_FLOOD_GAP_S = 0.01


@dataclass
class Direction:
    """What one adapter sent, and what the other made of it."""

    sender: Port
    receiver: Port
    frame_id: int
    sent: int = 0
    """The frames that the sender refused count too."""
    arrived: set[int] = field(default_factory=set)
    out_of_order: int = 0
    duplicated: int = 0
    unknown: int = 0
    """The frames with this ID that were not sent so."""
    latencies_us: list[float] = field(default_factory=list)
    _newest: int = -1
    _key: int = field(default_factory=lambda: secrets.randbits(32))

    @property
    def lost(self) -> int:
        return self.sent - len(self.arrived)

    @property
    def damaged(self) -> int:
        """A damaged frame is lost too. Any further unknown one is another node's."""
        return min(self.unknown, self.lost)

    def data(self, number: int) -> bytes:
        """The number, and a check on it that only this test can make."""
        return number.to_bytes(4) + (number ^ self._key).to_bytes(4)

    def send(self) -> int:
        """Returns the frame's number."""
        self.sender.send(self.frame_id, self.data(self.sent))
        self.sent += 1
        return self.sent - 1

    def take(self, data: bytes) -> None:
        number = int.from_bytes(data[:4])
        if number >= self.sent or data != self.data(number):
            self.unknown += 1
        elif number in self.arrived:
            self.duplicated += 1
        else:
            self.arrived.add(number)
            self.out_of_order += number < self._newest
            self._newest = max(self._newest, number)


class Loopback:
    """One thread sends on one port and then waits on the other, so one clock times it all."""

    def __init__(self, first: Port, second: Port, clock: Clock) -> None:
        self._clock = clock
        self.others: Counter[int] = Counter()
        """The frames of other nodes, by ID."""
        self.steps_us: list[float] = []
        """How long each control step took that lost no frame."""
        self.errors_while_listening = 0
        """The error frames of an adapter that had yet to send anything."""
        self._ports = first, second
        self.directions: tuple[Direction, ...] = ()

    def run(self) -> None:
        """It listens first, and then uses IDs that nobody else was heard to use, if it can."""
        for port in self._ports:
            self._listen(port, _LISTEN_NS)
        if len(free := [each for each in _FRAME_IDS if each not in self.others]) < 2:
            return
        first, second = self._ports
        self.directions = Direction(first, second, free[0]), Direction(second, first, free[1])
        for direction in self.directions:
            self._send_singly(direction)
        if all(each.arrived for each in self.directions):
            self._send_steps()
        for port in self._ports:  # A frame that is only late is not lost.
            self._listen(port, _WAIT_NS)
        self.others += Counter(
            {each.frame_id: each.unknown - each.damaged for each in self.directions}
        )

    def _send_singly(self, direction: Direction) -> None:
        until_ns = self._clock.now_ns() + _PHASE_NS
        while direction.sent < _SINGLE_FRAMES and self._clock.now_ns() < until_ns:
            sent_ns = self._clock.now_ns()
            if self._await(direction, direction.send()):
                direction.latencies_us.append((self._clock.now_ns() - sent_ns) / 1000)
            self._listen(direction.sender, 0)
            if direction.sent >= _SILENT_FRAMES and not direction.arrived:
                self._flood(direction)
                return

    def _flood(self, direction: Direction) -> None:
        """Most adapters show a missing acknowledgement only by a queue that fills and stalls."""
        for _ in range(_FLOOD_FRAMES):
            direction.send()
            self._clock.sleep(_FLOOD_GAP_S)
            for port in self._ports:
                self._listen(port, 0)

    def _send_steps(self) -> None:
        until_ns = self._clock.now_ns() + _PHASE_NS
        for _ in range(_STEPS):
            if (started_ns := self._clock.now_ns()) >= until_ns:
                return
            is_whole = True
            for direction in self.directions:
                numbers = [direction.send() for _ in range(STEP_FRAMES)]
                is_whole &= self._await(direction, *numbers)
            if is_whole:
                self.steps_us.append((self._clock.now_ns() - started_ns) / 1000)

    def _await(self, direction: Direction, *numbers: int) -> bool:
        until_ns = self._clock.now_ns() + _WAIT_NS
        while not direction.arrived.issuperset(numbers):
            if (left_ns := until_ns - self._clock.now_ns()) <= 0:
                return False
            self._receive(direction.receiver, left_ns)
        return True

    def _listen(self, port: Port, duration_ns: int) -> None:
        """For that long, and then to what is waiting. A busy bus cannot hold it."""
        until_ns = self._clock.now_ns() + duration_ns
        while (left_ns := until_ns - self._clock.now_ns()) > -_WAIT_NS:
            if not self._receive(port, max(left_ns, 0)) and left_ns <= 0:
                return

    def _receive(self, port: Port, timeout_ns: int) -> bool:
        if (frame := port.receive(timeout_ns / NS_PER_S)) is None:
            return False
        frame_id, data = frame
        ours = next((each for each in self.directions if each.frame_id == frame_id), None)
        if frame_id & ERROR:
            has_sent = any(each.sent for each in self.directions if each.sender is port)
            self.errors_while_listening += not has_sent
        elif ours is None:
            self.others[frame_id] += 1
        elif ours.receiver is port:
            ours.take(data)
        return True
