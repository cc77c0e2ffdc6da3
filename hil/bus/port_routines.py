"""A port as two routines, by which a kernel sends and receives whatever the bus is."""

import struct
from functools import partial

import numpy as np

from hil.bus.frame_table import FRAME, ROW
from hil.bus.port import Port
from hil.core.clock import NS_PER_S, Clock
from hil.core.kernels import Record
from hil.core.routines import PythonRoutine, Routine

_TIME = struct.Struct("<q")


class PortRoutines:
    """These call the port's own methods. Other classes put compiled ones in their place."""

    send: Routine
    """Sends `outgoing`, and sets its time to when that was done. Returns whether it was taken."""
    receive: Routine
    """Takes a time-out in ns, and returns whether a frame has come into `incoming`."""

    def __init__(self, port: Port, clock: Clock) -> None:
        tables = np.zeros(1, FRAME), np.zeros(1, FRAME)
        self.incoming: Record = tables[0][0]
        self.outgoing: Record = tables[1][0]
        self._port, self._now_ns = port, clock.now_ns
        self._in, self._out = (each.view(np.uint8).data for each in tables)
        self._put = partial(ROW.pack_into, self._in, 0)
        self.send, self.receive = PythonRoutine(self._send), PythonRoutine(self._receive)

    def _send(self, _: int) -> bool:
        _, frame_id, length, data = ROW.unpack(self._out)
        is_taken = self._port.send(frame_id, data[:length])
        _TIME.pack_into(self._out, 0, self._now_ns())
        return is_taken

    def _receive(self, timeout_ns: int) -> bool:
        """A frame's time is from before it was read, unless the driver had to wait for it."""
        before_ns = self._now_ns()
        if (frame := self._port.receive(timeout_ns / NS_PER_S)) is None:
            return False
        self._put(self._now_ns() if timeout_ns else before_ns, frame[0], len(frame[1]), frame[1])
        return True
