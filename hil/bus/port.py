"""A node's access to a bus. Nothing here raises or blocks without a bound."""

import math
import time
from collections.abc import Callable
from typing import Protocol

import can

from hil.bus.adapters.bounded import close_quietly
from hil.bus.adapters.python_can import receiver
from hil.bus.adapters.reopener import Reopener
from hil.bus.adapters.slcan import SEND_TIMEOUT_S
from hil.bus.bus_errors import BusErrors, LateSendError, kind_of
from hil.core.errors import Warn

# Flags beside the ID, as SocketCAN has them, so that no such frame matches one of our IDs.
EXTENDED = 1 << 31
REMOTE = 1 << 30
ERROR = 1 << 29
FD = 1 << 32
_ID_BITS = ERROR - 1

Frame = tuple[int, bytes]
"""The ID with its flags, and the data."""

_PAUSE_AFTER_ERROR_S = 0.002
_LOST_AFTER_ERRORS = 20
_MAX_SKIPPED_FRAMES = 16
_CLOSE_WITHIN_S = 0.5


class Port(Protocol):
    """Sends and receives frames."""

    def send(self, frame_id: int, data: bytes) -> bool:
        """Whether the bus took the frame."""

    def receive(self, timeout_s: float) -> Frame | None:
        """The next frame, or None if none came in time."""


class CanPort:
    """A python-can bus whose failures are counted and survived, and which is reopened if lost.

    Some slcan adapters hang after a short on the bus, and say nothing. So once the peer has been
    heard, a silence of `longest_lull_s` counts as a loss too.
    """

    def __init__(
        self,
        bus: can.BusABC,
        reopen: Callable[[], can.BusABC],
        warn: Warn,
        longest_lull_s: float | None = None,
        now_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self.bus, self._receive = bus, receiver(bus)
        self._reopen = reopen
        self._warn = warn
        self._longest_lull_s = longest_lull_s
        self._now_s = now_s
        self._bus_errors = BusErrors(warn, now_s)
        self._reopener: Reopener[can.BusABC] | None = None
        self._failures = self._send_failures = 0
        self._heard_s = math.inf
        self.stamp_s = 0.0
        """The last frame's time by the driver's clock."""

    def send(self, frame_id: int, data: bytes) -> bool:
        if self._reopener is not None and not self._is_back(0):
            return False
        message = can.Message(arbitration_id=frame_id & _ID_BITS, is_extended_id=False, data=data)
        if frame_id > _ID_BITS:
            message.is_extended_id = bool(frame_id & EXTENDED)
            message.is_fd = message.bitrate_switch = bool(frame_id & FD)
        try:
            self.bus.send(message, SEND_TIMEOUT_S)
        except Exception as error:  # A retry would only send old data.
            self._refused(message.arbitration_id, error)
            return False
        self._bus_errors.refused_since_s, self._send_failures = None, 0
        return True

    def receive(self, timeout_s: float) -> Frame | None:
        if self._reopener is not None:
            self._is_back(timeout_s)
            return None
        try:
            message = self._receive(timeout_s)
            if message is not None and message.is_error_frame:
                message = self._past_repeated_errors(message)
        except LateSendError as error:
            self._refused(error.frame_id, error)
            return None
        except Exception as error:  # Back ends let their parser's errors through.
            self._fail(error, timeout_s)
            return None
        if message is None:
            if self._longest_lull_s and self._now_s() - self._heard_s > self._longest_lull_s:
                self._warn("adapter_reopened", f"nothing came for {self._longest_lull_s:g} s")
                self._start_reopening()
            return None
        self._failures, self.stamp_s = 0, message.timestamp
        frame_id, data = message.arbitration_id, bytes(message.data)
        if message.is_error_frame:
            return frame_id | ERROR, data
        if self._bus_errors.current:
            self._bus_errors.heard()
        if self._longest_lull_s:
            self._heard_s = self._now_s()
        if message.is_extended_id or message.is_remote_frame or message.is_fd:
            frame_id |= message.is_extended_id * EXTENDED | message.is_remote_frame * REMOTE
            frame_id |= message.is_fd * FD
        return frame_id, data

    @property
    def healthy_bus(self) -> can.BusABC | None:
        """The bus, while there is no trouble to follow. A kernel may then use it directly."""
        errors = self._bus_errors
        has_failed = self._failures or self._send_failures or errors.refused_since_s is not None
        return None if has_failed or errors.current or self._reopener is not None else self.bus

    def hears_error(self, frame_id: int, data: bytes) -> bool:
        """A kernel has read an error frame. Returns whether to pass it on."""
        return self._bus_errors.error_frame(frame_id & _ID_BITS, data)

    def close(self) -> None:
        if self._reopener is not None:
            self._reopener.cancel(_CLOSE_WITHIN_S)
        else:
            close_quietly(self.bus.shutdown)

    def _past_repeated_errors(self, first: can.Message) -> can.Message | None:
        message: can.Message | None = first
        for left in range(_MAX_SKIPPED_FRAMES, -1, -1):
            if message is None or not message.is_error_frame:
                break
            if self._bus_errors.error_frame(message.arbitration_id, bytes(message.data)):
                break
            message = self._receive(0) if left else None
        return message

    def _refused(self, frame_id: int, error: Exception) -> None:
        kind = kind_of(error)
        self._send_failures += kind is None
        if kind == "device_lost" or self._send_failures >= _LOST_AFTER_ERRORS:
            self._lose()
        else:
            self._bus_errors.send_failed(frame_id, error)

    def _fail(self, error: Exception, timeout_s: float) -> None:
        self._failures += 1
        if kind_of(error) == "device_lost" or self._failures >= _LOST_AFTER_ERRORS:
            self._lose()
        else:
            self._warn("receive_failed", f"reading the bus failed: {error}")
            time.sleep(min(timeout_s, _PAUSE_AFTER_ERROR_S))

    def _lose(self) -> None:
        self._bus_errors.report("device_lost")
        self._start_reopening()

    def _start_reopening(self) -> None:
        self._reopener = Reopener(self.bus, lambda bus: bus.shutdown(), self._reopen)

    def _is_back(self, timeout_s: float) -> bool:
        assert self._reopener is not None
        if (bus := self._reopener.wait(timeout_s)) is None:
            return False
        self.bus, self._receive, self._reopener = bus, receiver(bus), None
        self._failures = self._send_failures = 0
        self._heard_s = max(self._heard_s, self._now_s())
        return True
