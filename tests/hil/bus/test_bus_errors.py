"""A port on a failing bus, with an injected clock. `make test-vcan` has a real kernel."""

import errno
from collections import deque

import can
import pytest

from hil.bus.port import ERROR, CanPort
from tests.support.commands import wait_until
from tests.support.ports import Notes

FULL = can.CanOperationError("Failed to transmit: No buffer space available", errno.ENOBUFS)
DATA = can.Message(arbitration_id=0x40, is_extended_id=False)


class Failing:
    def __init__(self):
        self.coming, self.refusal, self.is_shut = deque(), None, False
        self.now_s, self.notes, self.reopened = 0, Notes(), 0
        self.port = CanPort(self, self.reopen, self.notes, now_s=lambda: self.now_s)

    def reopen(self):
        self.reopened += 1
        return self

    def send(self, message, timeout):
        if self.refusal:
            raise self.refusal

    def recv(self, timeout):
        if isinstance(coming := self.coming.popleft() if self.coming else None, Exception):
            raise coming
        return coming

    def shutdown(self):
        self.is_shut = True


def error_frame(classes, status=0):
    return can.Message(arbitration_id=classes, is_error_frame=True, data=[0, status, *bytes(6)])


@pytest.mark.parametrize(
    ("classes", "status", "kinds"),
    [
        (0x040, 0, ["bus_off", "bus_recovered"]),
        (0x0A8, 0, ["no_ack", "bus_recovered"]),
        (0x004, 0x01, ["overrun"]),
        (0x204, 0x20, ["error_passive"]),
        (0x088, 0, ["error_frame"]),
        (0x100, 0, []),
    ],
)
def test_error_frames_are_told_apart(classes, status, kinds):
    bus = Failing()
    bus.coming += [error_frame(classes, status), DATA]
    assert [bus.port.receive(0)[0] for _ in range(2)] == [classes | ERROR, 0x40]
    assert list(bus.notes) == kinds


def test_a_flood_of_error_frames_is_counted_in_full_but_logged_thinly_and_read_in_bounds():
    bus, logged = Failing(), 0
    for millisecond in range(1000):
        bus.now_s = millisecond / 1000
        bus.coming += [error_frame(0x020)] * 4
        while bus.coming:
            logged += bus.port.receive(0) is not None
    assert bus.notes == {"no_ack": 4000}
    assert logged == 10
    bus.coming += [error_frame(0x020)] * 1000
    assert bus.port.receive(0) is None
    assert len(bus.coming) > 900


@pytest.mark.parametrize("refusal", [FULL, can.CanOperationError("Transmit buffer full")])
def test_a_queue_that_drains_is_full_and_one_that_stands_still_has_no_peer(refusal):
    bus = Failing()
    for bus.now_s in (0, 1, 2):
        for bus.refusal in (None, refusal):
            assert bus.port.send(0x100, b"") is (bus.refusal is None)
    assert bus.notes == {"queue_full": 3}
    bus.now_s = 3
    bus.port.send(0x100, b"")
    bus.coming.append(DATA)
    bus.port.receive(0)
    assert bus.notes.latest["bus_recovered"].endswith("no_ack")


def test_a_full_queue_in_bus_off_is_not_blamed_on_the_peer():
    bus = Failing()
    bus.coming.append(error_frame(0x040))
    bus.port.receive(0)
    bus.refusal = FULL
    for bus.now_s in (0, 1, 2):
        bus.port.send(0x100, b"")
    assert set(bus.notes) == {"bus_off", "queue_full"}


def test_a_drivers_odd_errors_are_survived_and_a_driver_that_only_fails_is_opened_again():
    bus = Failing()
    bus.refusal = RuntimeError("no idea")
    assert not bus.port.send(0x100, b"")
    bus.coming += [ValueError("base 16"), DATA] * 30
    assert sum(bus.port.receive(0) is not None for _ in range(60)) == 30
    assert (bus.notes, bus.reopened) == ({"send_failed": 1, "receive_failed": 30}, 0)
    bus.coming += [ValueError("gone")] * 20 + [DATA]
    wait_until(lambda: bus.port.receive(0))
    assert (bus.is_shut, bus.reopened, bus.notes["device_lost"]) == (True, 1, 1)
