"""What both nodes do with a peer that runs free: send by a plan, and watch each input's age."""

import heapq
import math
from collections.abc import Mapping
from functools import partial

from hil.bus.mapped.codec import Reader, Writer, wire_id
from hil.bus.port import FD, Frame
from hil.core.clock import NS_PER_S
from hil.nodes.node import Node
from hil.rig.mapping_plan import MappingPlan

_STAGGER_NS = 1_000_000
_STALL_NS = 2_000_000


class FreeNode(Node):
    """Its own steps are its only clock for the peer's frames, so every mode judges them alike."""

    _is_bus_ours = False

    def _join(self, plan: MappingPlan, role: str, peer: str) -> None:
        sent, read, warn = plan.sides[role], plan.sides[peer], self.recorder.warn
        self._encoders = [self._encoder(each) for each in sent.own]
        self._writers = [Writer(each, warn) for each in sent.carriers.values()]
        for each in sent.carriers.values():
            if each.channels or each.cycle_ns:
                self._own_ids.add(wire_id(each.message))
        self._cyclic = [each for each in self._writers if each.cycle_ns]
        self._due: list[tuple[int, int]] = []

        self._inputs = dict.fromkeys(read.max_ages_ns, math.nan) | read.constants
        """The newest value of each of the peer's signals."""
        self._max_ages_ns = read.max_ages_ns
        self._heard_in: dict[str, int] = {}
        for message in read.own:
            self._listen(message, partial(self._on_own, read.unmapped))
        for carrier in read.carriers.values():
            if carrier.channels:
                listener = Reader(carrier, warn), self._on_values
                frame_id = wire_id(carrier.message)  # A DBC's word on FD is often wrong.
                self._listeners[frame_id | FD] = self._listeners[frame_id & ~FD] = listener

    @property
    def _open_step(self) -> int:
        """The step that will use what comes now."""
        raise NotImplementedError

    def _on_own(self, names: set[str], values: dict[str, float], now_ns: int) -> None:
        self._on_values({name: values[name] for name in names & values.keys()}, now_ns)

    def _on_values(self, values: dict[str, float], now_ns: int) -> None:
        self._inputs.update(values)
        self._heard_in.update(dict.fromkeys(values, self._open_step))

    def _overdue(self) -> list[str]:
        """The inputs that are too old to use in the open step."""
        step = self._open_step
        return [
            name
            for name, max_age_ns in self._max_ages_ns.items()
            if (step - self._heard_in.get(name, -math.inf)) * self._period_ns >= max_age_ns
        ]

    def _frames(self, values: Mapping[str, float]) -> list[Frame]:
        theirs = [(w.frame_id, data) for w in self._writers for data in w.step_frames(values)]
        return [*theirs, *((each.frame_id, each.encode(values)) for each in self._encoders)]

    def receive(self, timeout_s: float) -> bool:
        """First it sends the restbus's next frame, if one is due, and waits no longer than that."""
        if self._cyclic:
            now_ns = self.now_ns()
            if not self._due:
                self._due = [(now_ns + n * _STAGGER_NS, n) for n in range(len(self._cyclic))]
            due_ns, index = self._due[0]
            if due_ns <= now_ns:
                writer = self._cyclic[index]
                if (data := writer.cyclic_frame()) is not None:
                    self._send_frame(writer.frame_id, data)
                self._put_off(due_ns, index, now_ns)
            timeout_s = min(timeout_s, max(self._due[0][0] - now_ns, 0) / NS_PER_S)
        return super().receive(timeout_s)

    def _put_off(self, due_ns: int, index: int, now_ns: int) -> None:
        heapq.heapreplace(self._due, (due_ns + self._cyclic[index].cycle_ns, index))
        # After a stall all of them slip together. So they stay staggered, and none catches up.
        if (late_ns := now_ns - due_ns) > _STALL_NS:
            self._due = [(each_ns + late_ns, number) for each_ns, number in self._due]
