"""The plant's rows of `timing.csv`. A row stays open until the ECU's answers to its step are in."""

import math
from collections import deque
from dataclasses import dataclass

from hil.bus.protocol import STEP_MODULUS, TIMING_STEP_MODULUS
from hil.nodes.recorder import Recorder

_MAX_OPEN_ROWS = 4096


@dataclass(slots=True)
class Exchange:
    """One step's question and answer."""

    step: int
    sent_ns: int
    deadline_ns: int | None
    wakeup_us: float
    round_trip_us: float = math.nan
    solve_us: float = math.nan
    turnaround_us: float = math.nan
    is_answered: bool = False
    is_on_time: bool = False


class TimingLog:
    """Keeps a step's row open for a late answer, which would otherwise vanish from the tail."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._open: deque[Exchange] = deque()

    @property
    def is_settled(self) -> bool:
        return not self._open

    def asked(self, exchange: Exchange) -> None:
        self._open.append(exchange)
        if len(self._open) > _MAX_OPEN_ROWS:
            self._close_oldest()

    def answered(self, step_on_wire: int, now_ns: int) -> Exchange | None:
        """The exchange that a command belongs to; None if it is older than the last, or repeats."""
        if not self._open:
            return None
        index = (step_on_wire - self._open[0].step) % STEP_MODULUS
        if index >= len(self._open) or self._open[index].is_answered:
            return None
        for _ in range(index):
            self._close_oldest()
        exchange = self._open[0]
        exchange.is_answered = True
        exchange.round_trip_us = (now_ns - exchange.sent_ns) / 1000
        exchange.is_on_time = exchange.deadline_ns is None or now_ns <= exchange.deadline_ns
        return exchange

    def timed(self, step_low: int, solve_us: float, turnaround_us: float) -> None:
        """Take the ECU's own times for the command that came last."""
        if not self._open:
            return
        exchange = self._open[0]
        if exchange.is_answered and exchange.step % TIMING_STEP_MODULUS == step_low:
            exchange.solve_us, exchange.turnaround_us = solve_us, turnaround_us
            self._close_oldest()

    def close(self, steps_done: int) -> None:
        """Write the rows still open, except that of a step which the run's end cut short."""
        while self._open and self._open[0].step < steps_done:
            self._close_oldest()

    def _close_oldest(self) -> None:
        each = self._open.popleft()
        times_us = (each.solve_us, each.turnaround_us, each.round_trip_us, each.wakeup_us)
        self._recorder.times(each.step, *times_us, int(not each.is_on_time))
