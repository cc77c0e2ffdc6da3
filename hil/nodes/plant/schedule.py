"""When the plant's loop wakes, on absolute deadlines."""

from itertools import pairwise

MIN_TICK_NS = 1_000_000
"""Where a plant step is shorter than this on the wall clock, a tick takes several."""


def split(steps: int, step_ns: float) -> list[int]:
    """Share `steps` evenly among as many ticks as can each last `MIN_TICK_NS`, or one."""
    ticks = max(1, min(steps, int(steps * step_ns / MIN_TICK_NS + 1e-9)))
    edges = [steps * tick // ticks for tick in range(ticks + 1)]
    return [end - start for start, end in pairwise(edges)]


class Schedule:
    """Deadlines counted from one origin, so that lateness does not add up.

    A wake-up so late that the next tick is already due is an overrun. The origin then moves by
    that lateness: plant time slips behind the wall clock, and no burst of steps catches up.
    """

    def __init__(self, origin_ns: int, step_ns: float) -> None:
        self._origin_ns = origin_ns
        self._step_ns = step_ns
        self._steps = 0
        self.overruns = 0
        self.slip_ns = 0

    def deadline_ns(self, steps_ahead: int = 0) -> int:
        """When the next tick is due, or a step that far past it."""
        return self._origin_ns + self.slip_ns + round((self._steps + steps_ahead) * self._step_ns)

    def tick(self, now_ns: int, steps: int) -> int:
        """Begin the tick that is due, of this many steps. Returns how late it is."""
        late_ns = now_ns - self.deadline_ns()
        if late_ns > steps * self._step_ns:
            self.overruns += 1
            self.slip_ns += late_ns
        self._steps += steps
        return late_ns
