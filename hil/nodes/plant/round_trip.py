"""The plant's side of a round trip, compiled: it sends a sample, and polls for the command."""

from collections.abc import Sequence

import numpy as np

from hil.bus.compiled_port import CompiledPort
from hil.bus.frame_table import FRAME, ROW, TimedFrame
from hil.bus.port import Frame
from hil.core import libc
from hil.core.kernels import Record, Records, helper, record
from hil.core.libc import CLOCK_MONOTONIC, Words
from hil.core.routines import Routine, call

_MOST_HEARD = 16
_REFUSED = -1
"""In place of the time of a frame that the bus did not take."""


@helper
def _ask(
    own: Record,
    outgoing: Record,
    incoming: Record,
    frames: Records,
    words: Words,
    count: int,
    patience_ns: int,
) -> int:
    """Send the first `count` frames. Those that come follow them. Returns how many are there."""
    for index in range(count):
        outgoing.frame_id, outgoing.bits = frames[index].frame_id, frames[index].bits
        outgoing.length = frames[index].length
        own.sent_ns = libc.now_ns(words, CLOCK_MONOTONIC)  # The ECU may answer before it returns.
        frames[index].time_ns = outgoing.time_ns if call(own.send, 0) else _REFUSED
    end = count
    while (
        end < count + _MOST_HEARD
        and libc.now_ns(words, CLOCK_MONOTONIC) < own.sent_ns + patience_ns
    ):
        if call(own.receive, 0):
            incoming.time_ns = libc.now_ns(words, CLOCK_MONOTONIC)
            frames[end] = incoming
            end += 1
            if incoming.frame_id == own.command_id:
                break
    return end


class RoundTrip:
    def __init__(self, port: CompiledPort, most_frames: int, command_id: int) -> None:
        self._port, frames = port, np.zeros(most_frames + _MOST_HEARD, FRAME)
        handles = {"send": port.send.handle, "receive": port.receive.handle}
        self._own = record(**handles, command_id=command_id, sent_ns=0)
        arrays = self._own, port.outgoing, port.incoming, frames, libc.scratch()
        self._routine = Routine(_ask, *arrays, then=(0, 0))
        self._ask, self._memory = self._routine.caller(), frames.view(np.uint8).data

    def ask(
        self, frames: Sequence[Frame], patience_ns: int
    ) -> tuple[int, list[TimedFrame], list[TimedFrame]]:
        """When the last frame was about to be sent, those that were taken, and those that came."""
        for index, (frame_id, data) in enumerate(frames):
            ROW.pack_into(self._memory, index * ROW.size, 0, frame_id, len(data), data)
        self._port.refresh()
        rows = self._memory[: self._ask((len(frames), patience_ns)) * ROW.size]
        timed = [(ns, frame_id, data[:size]) for ns, frame_id, size, data in ROW.iter_unpack(rows)]
        taken = [each for each in timed[: len(frames)] if each[0] != _REFUSED]
        return int(self._own["sent_ns"]), taken, timed[len(frames) :]
