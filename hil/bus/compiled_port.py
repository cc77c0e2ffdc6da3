"""`local` and SocketCAN without the interpreter, for as long as the bus is healthy.

Whatever goes wrong is left to the `CanPort`, which warns, reopens, and says when all is well again.
"""

import socket
import time
from typing import NamedTuple

import numpy as np

from hil.bus import local
from hil.bus.codec import FRAME_BYTES
from hil.bus.frame_table import ROW
from hil.bus.port import ERROR, EXTENDED, FD, REMOTE, CanPort, Port
from hil.bus.port_routines import PortRoutines
from hil.core import libc
from hil.core.clock import NS_PER_S, Clock
from hil.core.kernels import Record, Records, helper, record
from hil.core.libc import CLOCK_MONOTONIC, CLOCK_REALTIME, Words, address_of
from hil.core.routines import PythonRoutine, Routine, call

_WIRE = np.dtype(
    [
        ("stamp_s", "<f8"),
        ("frame_id", "<u4"),
        *((name, "u1") for name in ("flags", "dlc", "length")),
        ("bits", "<i8"),
        ("rest", "u1", 56),
    ]
)
"""A record in a pipe of `local`."""
_CAN = np.dtype(
    [
        ("frame_id", "<u4"),
        ("length", "u1"),
        ("unused", "u1", 3),
        ("bits", "<i8"),
        ("rest", "u1", 56),
    ]
)
"""Linux's `canfd_frame`, of which a classic frame fills the start."""
_WIRE_BYTES, _FD_BYTES, _CLASSIC_BYTES = _WIRE.itemsize, _CAN.itemsize, 16
_WIRE_REST, _CAN_REST = _WIRE_BYTES - 56, _FD_BYTES - 56
_MSG_DONTWAIT = 0x40
_MOST_PEERS = 64
_IN_PYTHON = -1


class _Line(NamedTuple):
    state: Record
    frame: Record
    peers: Words
    generation: Words
    words: Words
    wire: Records
    can: Records


@helper
def _receive(line: _Line, timeout_ns: int) -> int:
    state, frame = line.state, line.frame
    if state.descriptor == _IN_PYTHON:
        return call(state.python_receive, timeout_ns)
    events = libc.poll(line.words, state.descriptor, timeout_ns)
    if not events:
        return 0
    frame.time_ns = libc.now_ns(line.words, CLOCK_MONOTONIC)
    if events != libc.POLLIN or not (_read_pipe(line) if state.is_local else _read_socket(line)):
        return call(state.python_receive, 0)
    return call(state.python_error, 0) if frame.frame_id & ERROR else 1


@helper
def _read_pipe(line: _Line) -> bool:
    if libc.read(line.state.descriptor, address_of(line.wire), _WIRE_BYTES) != _WIRE_BYTES:
        return False
    wire, frame = line.wire[0], line.frame
    frame.frame_id, frame.length, frame.bits = wire.frame_id, wire.length, wire.bits
    if wire.flags & local.ERROR:
        frame.frame_id |= ERROR
    elif wire.flags:
        frame.frame_id |= EXTENDED if wire.flags & local.EXTENDED else 0
        frame.frame_id |= REMOTE if wire.flags & local.REMOTE else 0
        frame.frame_id |= FD if wire.flags & local.FD else 0
        libc.copy_memory(address_of(frame.rest), address_of(line.wire) + _WIRE_REST, 56)
    return True


@helper
def _read_socket(line: _Line) -> bool:
    size = libc.read(line.state.descriptor, address_of(line.can), _FD_BYTES)
    if size < _CLASSIC_BYTES:
        return False
    can, frame = line.can[0], line.frame
    frame.frame_id, frame.bits = can.frame_id, can.bits
    frame.length = 0 if can.frame_id & REMOTE else can.length
    if can.frame_id & ERROR:  # As python-can has it, whatever other flags it came with.
        frame.frame_id &= ~(EXTENDED | REMOTE)
    elif size == _FD_BYTES:
        frame.frame_id |= FD
        libc.copy_memory(address_of(frame.rest), address_of(line.can) + _CAN_REST, 56)
    return True


@helper
def _send(line: _Line, _: int) -> int:
    """Only frames of our own protocol come here: classic ones of eight bytes."""
    state, frame = line.state, line.frame
    if state.descriptor == _IN_PYTHON or line.generation[0] != state.generation:
        return call(state.python_send, 0)
    if state.is_local:
        wire = line.wire[0]
        wire.stamp_s = libc.now_ns(line.words, CLOCK_REALTIME) / NS_PER_S
        wire.frame_id, wire.bits = frame.frame_id, frame.bits
        wire.dlc = wire.length = FRAME_BYTES
        for index in range(state.peers):  # One that has stopped reading loses the frame alone.
            libc.write(line.peers[index], address_of(line.wire), _WIRE_BYTES)
    else:
        can = line.can[0]
        can.frame_id, can.length, can.bits = frame.frame_id, FRAME_BYTES, frame.bits
        if libc.send(state.descriptor, address_of(line.can), _CLASSIC_BYTES, _MSG_DONTWAIT) < 0:
            return call(state.python_send, 0)
    frame.time_ns = libc.now_ns(line.words, CLOCK_MONOTONIC)
    return 1


class CompiledPort(PortRoutines):
    """Make it only for a port that it `suits`."""

    _port: CanPort

    @staticmethod
    def suits(port: Port, clock: Clock) -> bool:
        if not (libc.IS_AVAILABLE and isinstance(port, CanPort)):
            return False
        bus = port.bus
        family = getattr(getattr(bus, "socket", None), "family", None)
        is_known = type(bus) is local.LocalBus or family == socket.AF_CAN
        return is_known and clock.now_ns is time.perf_counter_ns

    def __init__(self, port: Port, clock: Clock) -> None:
        super().__init__(port, clock)
        self._in_python = self.send, self.receive, PythonRoutine(self._hear_error)
        names = "python_send", "python_receive", "python_error"
        self._local = self._port.bus if isinstance(self._port.bus, local.LocalBus) else None
        self._state = record(
            **{name: each.handle for name, each in zip(names, self._in_python, strict=True)},
            **dict.fromkeys(("descriptor", "peers", "generation"), 0),
            is_local=int(self._local is not None),
        )
        self._peers = np.zeros(_MOST_PEERS, np.int64)
        self._seen: tuple[int, ...] = ()
        generation = np.frombuffer(
            self._local.generation if self._local else bytearray(8), np.int64
        )
        self.send, self.receive = (
            Routine(
                function,
                _Line(
                    *(self._state, frame, self._peers, generation, libc.scratch()),
                    *(np.zeros(1, _WIRE), np.zeros(1, _CAN)),
                ),
            )
            for function, frame in ((_send, self.outgoing), (_receive, self.incoming))
        )
        self.refresh()

    def refresh(self) -> None:
        """After Python has used the port: see whether kernels may, and by which descriptors."""
        bus, generation, peers = self._port.healthy_bus, 0, []
        if isinstance(bus, local.LocalBus):
            generation, peers = bus.generation[0], bus.peers()
        is_usable = bus is not None and self._local in (None, bus) and len(peers) <= _MOST_PEERS
        found = (bus.fileno(), generation, *peers) if bus and is_usable else (_IN_PYTHON, 0)
        if found != self._seen:
            state, self._seen = self._state, found
            state["descriptor"], state["generation"], state["peers"] = *found[:2], len(found) - 2
            self._peers[: len(found) - 2] = found[2:]

    def _send(self, _: int) -> bool:
        is_taken = super()._send(0)
        self.refresh()
        return is_taken

    def _receive(self, timeout_ns: int) -> bool:
        has_come = super()._receive(timeout_ns)
        self.refresh()
        return has_come

    def _hear_error(self, _: int) -> bool:
        _, frame_id, length, data = ROW.unpack(self._in)
        is_passed_on = self._port.hears_error(frame_id, data[:length])
        self.refresh()
        return is_passed_on
