"""The bus of `model` mode: two queues in memory, which Python and kernels both use."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hil.bus.frame_table import FRAME, ROW
from hil.bus.port import Frame
from hil.bus.port_routines import PortRoutines
from hil.core import libc
from hil.core.clock import Clock
from hil.core.kernels import Record, Records, helper
from hil.core.libc import CLOCK_MONOTONIC, Words
from hil.core.routines import Routine, call

_CAPACITY = 16_384
"""Far more than a step can have, with both previews an hour long, a flood and a delay."""
_NEXT, _END = 0, 1


class Queue(NamedTuple):
    places: Words
    frames: Records


def empty_queue() -> Queue:
    return Queue(np.zeros(2, np.int64), np.zeros(_CAPACITY, FRAME))


@helper
def push(queue: Queue) -> Record:
    """The place for one more frame."""
    end = queue.places[_END]
    if end == len(queue.frames):
        raise IndexError("a node has stopped reading its frames")
    queue.places[_END] = end + 1
    return queue.frames[end]


@helper
def is_waiting(queue: Queue) -> bool:
    return bool(queue.places[_END])


@helper
def pop(queue: Queue) -> Record:
    """The oldest of the frames that are waiting. It lasts until the next `push`."""
    index = queue.places[_NEXT]
    queue.places[_NEXT] = index + 1
    if index + 1 == queue.places[_END]:
        queue.places[_NEXT] = queue.places[_END] = 0
    return queue.frames[index]


@helper
def _carry(queue: Queue, frame: Record, clock: int, is_sent: int, _: int) -> int:
    """A mapping's frames alone may be long, and those go by Python."""
    if is_sent:
        place = push(queue)
        place.frame_id, place.length, place.bits = frame.frame_id, frame.length, frame.bits
    elif is_waiting(queue):
        place = pop(queue)
        frame.frame_id, frame.length, frame.bits = place.frame_id, place.length, place.bits
    else:
        return 0
    frame.time_ns = call(clock, CLOCK_MONOTONIC)
    return 1


class MemoryPort:
    """`wait` is called with the time-out when there is nothing to receive."""

    def __init__(self, inbox: Queue, outbox: Queue, wait: Callable[[float], None]) -> None:
        self.inbox, self.outbox, self._wait = inbox, outbox, wait
        # The same as `push` and `pop`, which are several times slower when they run as Python.
        self._in: Any = inbox.places.data
        self._out: Any = outbox.places.data
        self._received, self._sent = (each.frames.view(np.uint8).data for each in (inbox, outbox))

    @property
    def has_frames(self) -> bool:
        return bool(self._in[_END])

    def send(self, frame_id: int, data: bytes) -> bool:
        ROW.pack_into(self._sent, self._out[_END] * ROW.size, 0, frame_id, len(data), data)
        self._out[_END] += 1
        return True

    def receive(self, timeout_s: float) -> Frame | None:
        places = self._in
        if not places[_END]:
            self._wait(timeout_s)
            if not places[_END]:
                return None
        _, frame_id, length, data = ROW.unpack_from(self._received, places[_NEXT] * ROW.size)
        places[_NEXT] += 1
        if places[_NEXT] == places[_END]:
            places[_NEXT] = places[_END] = 0
        return frame_id, data[:length]


class MemoryRoutines(PortRoutines):
    """For a port that never waits."""

    def __init__(self, port: MemoryPort, clock: Clock) -> None:
        super().__init__(port, clock)
        self._clock = libc.clock_routine(clock)
        self.send = Routine(_carry, port.outbox, self.outgoing, self._clock.handle, 1)
        self.receive = Routine(_carry, port.inbox, self.incoming, self._clock.handle, 0)
