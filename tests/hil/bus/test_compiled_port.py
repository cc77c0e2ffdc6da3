"""The compiled port against python-can on the same bus. In a guest that is vcan too."""

import os

import can
import pytest

from hil.bus import spec
from hil.bus.bus_errors import BUS_OFF, error_frame
from hil.bus.compiled_port import CompiledPort
from hil.bus.opening import open_port
from hil.bus.port import ERROR, EXTENDED, FD, REMOTE
from hil.bus.wire import Wire
from hil.core.clock import Clock
from tests.support.frames import as_tuples

S = 1_000_000_000


class End:
    def __init__(self, name, stack):
        self.spec, self.stack, self.warnings = spec.parse(name), stack, []
        self.port = open_port(self.spec, Wire(500_000), lambda k, _: self.warnings.append(k), 0, 5)
        stack.callback(self.port.close)
        assert CompiledPort.suits(self.port, Clock())
        self.compiled = CompiledPort(self.port, Clock())
        self.in_python = []
        for method in ("send", "receive"):
            self._spy(method, getattr(self.port, method))

    def _spy(self, name, method):
        setattr(self.port, name, lambda *given: self.in_python.append(name) or method(*given))

    def peer(self):
        return self.stack.enter_context(can.Bus(self.spec.channel, self.spec.interface))

    def send(self, frame_id, data):
        frame = self.compiled.outgoing
        frame.frame_id, frame.length = frame_id, len(data)
        frame.bits = int.from_bytes(data, "little", signed=True)
        return self.compiled.send.caller()((0,))

    def receive(self, timeout_ns=5 * S):
        if self.compiled.receive.caller()((timeout_ns,)):
            return as_tuples(self.compiled.incoming.base)[0][1:]
        return None


@pytest.fixture(params=["local", "vcan"])
def end(request, channel, stack):
    is_local = request.param == "local"
    return End(f"local:{channel}" if is_local else request.getfixturevalue("vcan0"), stack)


def message(frame_id, data=b"", **flags):
    return can.Message(arbitration_id=frame_id, data=data, **{"is_extended_id": False} | flags)


def test_python_can_reads_what_it_sends_and_so_does_a_peer_that_joins_later(end):
    first, data = end.peer(), bytes([1, 2, 3, 4, 5, 6, 7, 0xF8])
    assert end.send(0x100, data)
    second = end.peer()
    assert end.send(0x101, data)
    end.in_python.clear()
    assert end.send(0x7FF, data)
    assert end.in_python == []
    assert [first.recv(5).arbitration_id for _ in range(3)] == [0x100, 0x101, 0x7FF]
    assert second.recv(5).arbitration_id == 0x101
    assert second.recv(5).equals(
        message(0x7FF, data), None, check_channel=False, check_direction=False
    )


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        (message(0x123, bytes(range(248, 256))), (0x123, bytes(range(248, 256)))),
        (message(0x123, b"abc"), (0x123, b"abc")),
        (message(0), (0, b"")),
        (message(0x1FFFFFFF, b"a", is_extended_id=True), (0x1FFFFFFF | EXTENDED, b"a")),
        (message(0x123, is_remote_frame=True, dlc=8), (0x123 | REMOTE, b"")),
    ],
)
def test_it_reads_each_kind_of_frame_without_python(end, sent, expected):
    end.peer().send(sent)
    assert (end.receive(), end.receive(0), end.receive(1000)) == (expected, None, None)
    assert end.in_python == []


def test_it_reads_a_long_frame_whole(channel, stack):
    end = End(f"local:{channel}", stack)
    end.peer().send(message(0x123, bytes(range(64)), is_fd=True))
    assert end.receive() == (0x123 | FD, bytes(range(64)))


def test_python_has_the_port_from_an_error_until_the_bus_works_again(end):
    peer = end.peer()
    for each in (error_frame(BUS_OFF), message(1), message(2)):
        peer.send(each)
    assert [end.receive()[0] for _ in range(3)] == [BUS_OFF | ERROR, 1, 2]
    assert (end.warnings, end.in_python) == (["bus_off", "bus_recovered"], ["receive"])


def test_a_listener_that_stops_reading_or_leaves_holds_nobody_up(channel, stack):
    end = End(f"local:{channel}", stack)
    _stalled, leaving, reading = end.peer(), end.peer(), end.peer()
    end.send(0, bytes(8))
    leaving.shutdown()
    for frame_id in range(1, 2000):
        assert end.send(frame_id, bytes(8))
        assert reading.recv(5).arbitration_id == frame_id - 1


def test_a_broken_descriptor_is_left_to_the_port(channel, stack):
    end = End(f"local:{channel}", stack)
    folder = os.open(".", os.O_RDONLY)
    os.dup2(folder, end.port.bus.fileno())
    os.close(folder)
    assert (end.receive(), end.warnings) == (None, ["receive_failed"])
