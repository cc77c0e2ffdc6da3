"""What a node has to record, held in memory and flushed in batches while the loop is idle."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from hil.bus.protocol import STATE_NAMES, State

_ALWAYS_REPORTED = 10
_LULL_S = 2.0
_PULSE_NS = 1_000_000_000

TIMES = ("solve_us", "turnaround_us", "round_trip_us", "wakeup_us")
TIMING_COLUMNS = ("step", *TIMES, "deadline_missed")


class Batch(NamedTuple):
    """Plain lists and tuples only, so that `marshal` can take it to another process quickly."""

    frames: list[tuple[int, int, bytes]]
    """Monotonic time in ns, ID with flags, data."""
    signals: list[tuple[Any, ...]]
    timing: list[tuple[float, ...]]
    """Rows of `TIMING_COLUMNS`; NaN for what was not measured."""
    events: list[dict[str, Any]]


class Recorder:
    """One node's record."""

    def __init__(
        self, node: str, sink: Callable[[Batch], None], every_ns: int = 50_000_000
    ) -> None:
        self._node = node
        self._every_ns = every_ns
        self._sink = sink
        self._due_ns = 0
        self._pulse_due_ns = 0
        self.batch = Batch([], [], [], [])
        self.time_s = 0.0
        """The plant time that events are stamped with."""
        self.state = State.NORMAL
        self.counts: Counter[str] = Counter()
        self.latest: dict[str, str] = {}
        """The last sentence of each kind."""
        self._warned_s: dict[str, float] = {}

    def warn(self, kind: str, detail: str) -> None:
        """Count a warning. Events are the first ten, powers of two and the first after a lull."""
        self.counts[kind] = count = self.counts[kind] + 1
        self.latest[kind] = detail
        lull_s, self._warned_s[kind] = self.time_s - self._warned_s.get(kind, 0), self.time_s
        if count <= _ALWAYS_REPORTED or count.bit_count() == 1 or lull_s > _LULL_S:
            self.event(kind, detail, count=count)

    def enter(self, state: State) -> None:
        """The node is in this state now."""
        if state != self.state:
            before, after = STATE_NAMES[self.state], STATE_NAMES[state]
            self.event("state", f"{before} to {after}", state=after)
            self.state = state

    def event(self, kind: str, detail: str, **more: Any) -> None:
        entry = {"time_s": self.time_s, "node": self._node, "kind": kind, "detail": detail}
        self.batch.events.append(entry | more)

    def flush_if_due(self, now_ns: int) -> None:
        """With nothing to record, an empty batch each second shows that the loop is turning."""
        if now_ns >= self._due_ns:
            self._due_ns = now_ns + self._every_ns
            if any(self.batch) or now_ns >= self._pulse_due_ns:
                self._pulse_due_ns = now_ns + _PULSE_NS
                self._send_batch()

    def flush(self) -> None:
        if any(self.batch):
            self._send_batch()

    def _send_batch(self) -> None:
        batch, self.batch = self.batch, Batch([], [], [], [])
        self._sink(batch)
