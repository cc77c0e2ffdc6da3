"""What a node has to record, held in memory and flushed in batches while the loop is idle."""

import struct
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.bus.frame_table import FRAME, ROW, Frames
from hil.bus.protocol import STATE_NAMES, State

_ALWAYS_REPORTED = 10
_LULL_S = 2.0
_PULSE_NS = 1_000_000_000

TIMES = ("solve_us", "turnaround_us", "round_trip_us", "wakeup_us")
TIMING_COLUMNS = ("step", *TIMES, "deadline_missed")
_TIMING_ROW = struct.Struct(f"{len(TIMING_COLUMNS)}d")


class Batch(NamedTuple):
    """What has been recorded since the last one."""

    frames: Frames
    """On the monotonic clock, or in `model` mode on the plant's."""
    signals: NDArray[np.float64]
    """A row for each step. A state is its number."""
    timing: NDArray[np.float64]
    """Rows of `TIMING_COLUMNS`; NaN for what was not measured."""
    events: list[dict[str, Any]]

    @classmethod
    def of(
        cls,
        frames: bytes | bytearray = b"",
        signals: bytes | bytearray = b"",
        signal_count: int = 1,
        timing: bytes | bytearray = b"",
        events: Sequence[dict[str, Any]] = (),
    ) -> "Batch":
        """From the tables' memory."""
        rows = np.frombuffer(signals).reshape(-1, signal_count)
        times = np.frombuffer(timing).reshape(-1, len(TIMING_COLUMNS))
        return cls(np.frombuffer(frames, FRAME), rows, times, list(events))

    def plain(self) -> tuple[Any, ...]:
        """The arguments of `of`, which `marshal` takes to another process quickly."""
        frames, signals, timing = (each.tobytes() for each in self[:3])
        return frames, signals, self.signals.shape[1], timing, self.events

    @property
    def is_empty(self) -> bool:
        return not (len(self.frames) or len(self.signals) or len(self.timing) or self.events)


class Recorder:
    """One node's record."""

    def __init__(
        self, node: str, sink: Callable[[Batch], None], every_ns: int = 50_000_000
    ) -> None:
        self._node = node
        self._every_ns = every_ns
        self._sink = sink
        self.due_ns = 0
        """When the next batch is."""
        self._pulse_due_ns = 0
        self._empty()
        self.signal_count = 1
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
        self.events.append(entry | more)

    def frame(self, time_ns: int, frame_id: int, data: bytes) -> None:
        self.frames += ROW.pack(time_ns, frame_id, len(data), data)

    def times(self, *row: float) -> None:
        """A row of `TIMING_COLUMNS`."""
        self.timing += _TIMING_ROW.pack(*row)

    def flush_if_due(self, now_ns: int) -> None:
        """With nothing to record, an empty batch each second shows that the loop is turning."""
        if now_ns >= self.due_ns:
            self.due_ns = now_ns + self._every_ns
            if self._holds_any or now_ns >= self._pulse_due_ns:
                self._pulse_due_ns = now_ns + _PULSE_NS
                self._sink(self.take())

    def flush(self) -> None:
        if self._holds_any:
            self._sink(self.take())

    def take(self) -> Batch:
        """All that it holds, which it then forgets."""
        batch = Batch.of(self.frames, self.signals, self.signal_count, self.timing, self.events)
        self._empty()
        return batch

    def _empty(self) -> None:
        self.frames, self.signals, self.timing = bytearray(), bytearray(), bytearray()
        """The memory of the next batch's tables."""
        self.events: list[dict[str, Any]] = []

    @property
    def _holds_any(self) -> bool:
        return bool(self.frames or self.signals or self.timing or self.events)
