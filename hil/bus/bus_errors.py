"""Tells a bus's errors apart, from its error frames and from what its driver raises."""

import errno
import time
from collections.abc import Callable, Mapping

import can

from hil.core.errors import Warn

SENTENCES = {
    "bus_off": "the CAN controller went bus-off. Check for a short, a wrong bit rate or a missing "
    "termination; on SocketCAN, `hil link` restarts it",
    "no_ack": "nobody acknowledges our frames. Check that the peer is on, at the same bit rate, "
    "and that both ends of the bus have 120 ohm",
    "device_lost": "the interface is gone or down. It is opened again when it returns",
    "queue_full": "frames were sent faster than the bus took them, and one was dropped",
    "error_passive": "the CAN controller counts many errors. Check the wiring and termination",
    "overrun": "the CAN controller lost a frame, because its driver read too late",
}
"""The gravest first."""

# From the kernel's can/error.h: an error frame's ID, and then its second byte.
CONTROLLER, PROTOCOL, NO_ACK, BUS_OFF, BUS_ERROR = 0x004, 0x008, 0x020, 0x040, 0x080
RESTARTED, COUNTERS = 0x100, 0x200
OVERFLOW, WARNING, PASSIVE, ACTIVE = 0x03, 0x0C, 0x30, 0x40
_KINDS_BY_ERRNO = {
    **dict.fromkeys((errno.ENETDOWN, errno.ENODEV, errno.ENXIO, errno.EIO), "device_lost"),
    **dict.fromkeys((errno.EPIPE, errno.ECONNRESET), "device_lost"),
    errno.ENOBUFS: "queue_full",
}
_LASTING = ("bus_off", "no_ack", "device_lost", "queue_full")
STUCK_AFTER_S = 0.5
"""A queue that takes no frame for so long has nobody to acknowledge them."""
_LOG_EVERY_S = 0.1
_MOST_CAUSES = 8


class DriverError(can.CanOperationError):
    """A driver's failure, with its kind from `SENTENCES` if that is known."""

    def __init__(self, text: str, kind: str | None) -> None:
        super().__init__(text)
        self.kind = kind


class LateSendError(DriverError):
    """A receive raises this for an earlier frame, which the driver was slow to refuse."""

    def __init__(self, frame_id: int, cause: DriverError) -> None:
        super().__init__(str(cause), cause.kind)
        self.frame_id = frame_id


def kind_of(error: BaseException, kinds_by_code: Mapping[int, str] = _KINDS_BY_ERRNO) -> str | None:
    """The trouble behind an error, or None. python-can's `error_code` is each driver's own."""
    if isinstance(error, DriverError):
        return error.kind
    for _ in range(_MOST_CAUSES):
        kind = kinds_by_code.get(getattr(error, "error_code", None) or 0)
        if kind := kind or _KINDS_BY_ERRNO.get(getattr(error, "errno", None) or 0):
            return kind
        if "buffer full" in str(error):
            return "queue_full"
        if (cause := error.__cause__ or error.__context__) is None:
            break
        error = cause
    return None


def error_frame(classes: int, data: bytes = b"") -> can.Message:
    """An error frame as SocketCAN has it, which every driver's is turned into."""
    return can.Message(arbitration_id=classes, is_error_frame=True, data=data.ljust(8, b"\0"))


class BusErrors:
    """Warns of each error under its own kind, and says when the bus works again."""

    def __init__(self, warn: Warn, now_s: Callable[[], float] = time.monotonic) -> None:
        self.current: str | None = None
        """The trouble since the last frame was heard."""
        self.refused_since_s: float | None = None
        """When the queue first refused a frame. The caller clears it when one is taken."""
        self._warn = warn
        self._now_s = now_s
        self._logged_s: dict[int, float] = {}

    def report(self, kind: str) -> None:
        self._warn(kind, SENTENCES[kind])
        if kind in _LASTING and not (self.current and kind == "queue_full"):
            self.current = kind

    def heard(self) -> None:
        """A frame has come, after a trouble."""
        self._warn("bus_recovered", f"the bus works again after {self.current}")
        self.current = self.refused_since_s = None

    def send_failed(self, frame_id: int, error: Exception) -> None:
        if (kind := kind_of(error)) is None:
            self._warn("send_failed", f"the bus did not take frame {frame_id:#05x}: {error}")
            return
        if kind == "queue_full":
            now_s = self._now_s()
            if self.refused_since_s is None:
                self.refused_since_s = now_s
            # Most drivers have no error frame for a missing acknowledgement. Their queue stalls.
            kind = "no_ack" if now_s - self.refused_since_s > STUCK_AFTER_S else kind
        self.report("queue_full" if (kind, self.current) == ("no_ack", "bus_off") else kind)

    def error_frame(self, classes: int, data: bytes) -> bool:
        """Returns whether to log it. A lost peer can cause thousands a second."""
        status = data[1] if classes & CONTROLLER and len(data) > 1 else 0
        if classes & BUS_OFF:
            self.report("bus_off")
        elif classes & NO_ACK:
            self.report("no_ack")
        elif status & OVERFLOW:
            self.report("overrun")
        elif status & PASSIVE:
            self.report("error_passive")
        elif not (classes & RESTARTED or status & ACTIVE):
            self._warn("error_frame", f"error frame of class {classes:#05x}")
        now_s = self._now_s()
        if now_s < self._logged_s.get(classes, -_LOG_EVERY_S) + _LOG_EVERY_S:
            return False
        self._logged_s[classes] = now_s
        return True
