"""A node's access to a bus. Nothing here raises or blocks without a bound."""

import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

import can

from hil.bus.codec import Note

# Flags beside the ID, as SocketCAN has them, so that no such frame matches one of our IDs.
EXTENDED = 1 << 31
REMOTE = 1 << 30
ERROR = 1 << 29

Frame = tuple[int, bytes]
"""The ID with its flags, and the data."""

_SEND_TIMEOUT_S = 0.002
_PAUSE_AFTER_ERROR_S = 0.002


class Port(Protocol):
    """Sends and receives frames."""

    def send(self, frame_id: int, data: bytes) -> bool:
        """Whether the bus took the frame."""

    def receive(self, timeout_s: float) -> Frame | None:
        """The next frame, or None if none came in time."""


class CanPort:
    """A python-can bus whose failures are noted and survived."""

    def __init__(self, bus: can.BusABC, note: Note) -> None:
        self._bus = bus
        self._note = note

    def send(self, frame_id: int, data: bytes) -> bool:
        message = can.Message(arbitration_id=frame_id, is_extended_id=False, data=data)
        try:
            self._bus.send(message, _SEND_TIMEOUT_S)
        except Exception as error:  # A full queue, mostly. A retry would only send old data.
            self._note("send_failed", f"the bus did not take frame {frame_id:#05x}: {error}")
            return False
        return True

    def receive(self, timeout_s: float) -> Frame | None:
        try:
            message = self._bus.recv(timeout_s)
        except Exception as error:  # Serial back ends let their parser's errors through.
            self._note("receive_failed", f"reading the bus failed: {error}")
            time.sleep(min(timeout_s, _PAUSE_AFTER_ERROR_S))  # A dead bus fails at once, forever.
            return None
        if message is None:
            return None
        frame_id = message.arbitration_id
        if message.is_error_frame:
            frame_id |= ERROR
        elif message.is_extended_id:
            frame_id |= EXTENDED
        if message.is_remote_frame:
            frame_id |= REMOTE
        return frame_id, bytes(message.data)


class MemoryPort:
    """One end of the bus in `model` mode. `receive` never waits."""

    def __init__(self, inbox: deque[Frame], outbox: deque[Frame]) -> None:
        self._inbox = inbox
        self._outbox = outbox
        self.run_peer: Callable[[], object] | None = None
        """Called when nothing is waiting, to let the other node answer."""

    @classmethod
    def pair(cls) -> tuple["MemoryPort", "MemoryPort"]:
        """Two ports that hear each other."""
        there: deque[Frame] = deque()
        back: deque[Frame] = deque()
        return cls(back, there), cls(there, back)

    def send(self, frame_id: int, data: bytes) -> bool:
        self._outbox.append((frame_id, data))
        return True

    def receive(self, timeout_s: float) -> Frame | None:
        inbox = self._inbox
        if not inbox and self.run_peer is not None:
            while self._outbox:
                self.run_peer()
        return inbox.popleft() if inbox else None
