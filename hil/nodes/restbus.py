"""Sends the cyclic messages of the nodes that the bench stands in for."""

import heapq

from hil.bus.mapped.codec import Writer
from hil.core.clock import NS_PER_S
from hil.nodes.endpoint import Endpoint

_STAGGER_NS = 1_000_000
_STALL_NS = 2_000_000


class Restbus:
    """Each of the `writers` has a cycle time, on the wall clock."""

    def __init__(self, endpoint: Endpoint, writers: list[Writer]) -> None:
        self._endpoint, self._writers = endpoint, writers
        self._due: list[tuple[int, int]] = []

    def send_due(self, timeout_s: float) -> float:
        """Send the next frame, if one is due. Returns how much of `timeout_s` the node may wait."""
        now_ns = self._endpoint.context.clock.now_ns()
        if not self._due:
            self._due = [(now_ns + n * _STAGGER_NS, n) for n in range(len(self._writers))]
        due_ns, index = self._due[0]
        if due_ns <= now_ns:
            writer = self._writers[index]
            if (data := writer.cyclic_frame()) is not None:
                self._endpoint.send_frame((writer.frame_id, data))
            heapq.heapreplace(self._due, (due_ns + writer.cycle_ns, index))
            # After a stall all of them slip together. So they stay staggered, and none catches up.
            if (late_ns := now_ns - due_ns) > _STALL_NS:
                self._due = [(each_ns + late_ns, number) for each_ns, number in self._due]
        return min(timeout_s, max(self._due[0][0] - now_ns, 0) / NS_PER_S)
