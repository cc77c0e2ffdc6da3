"""A node's access to a bus. Nothing here raises or blocks without a bound."""

import time
from typing import Protocol

import can

from hil.errors import Note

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
