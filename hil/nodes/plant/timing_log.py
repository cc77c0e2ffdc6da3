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
    is_judged_late: bool = False
    """In lockstep too, its command is late from then on."""
    has_fault: bool = False
    """Whether a fault of the bus was at work."""


class TimingLog:
    """Keeps a step's row open for a late answer, which would otherwise vanish from the tail."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._open: deque[Exchange] = deque()
        self.misses_by = dict.fromkeys(("host", "controller", "fault", "unanswered"), 0)
        self._cause: str | None = None
        self._busy_until_ns = 0.0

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
        exchange.round_trip_us = max(now_ns - exchange.sent_ns, 0) / 1000
        is_in_time = exchange.deadline_ns is None or now_ns <= exchange.deadline_ns
        exchange.is_on_time = is_in_time and not exchange.is_judged_late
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
        if not each.is_on_time:
            self.misses_by[self._blame(each)] += 1

    def _blame(self, missed: Exchange) -> str:
        """Whose doing a miss was: the one that took most of the round trip.

        A step that was sent while the ECU still worked on a late one shares that one's cause.
        """
        if missed.has_fault:
            return "fault"
        if self._cause is None or missed.sent_ns >= self._busy_until_ns:
            if not missed.is_answered:
                return "unanswered"
            self._cause = "host"
        if missed.is_answered:
            self._busy_until_ns = missed.sent_ns + 1000 * missed.round_trip_us
            if 2 * missed.turnaround_us > missed.round_trip_us:
                self._cause = "controller"
        return self._cause
