"""When the plant's loop wakes, on absolute deadlines."""

from itertools import pairwise
from typing import Any

from hil.core.clock import NS_PER_S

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
        self.wakeups = self.slip_ns = 0
        self.overruns_by = {"host": 0, "plant": 0}

    def deadline_ns(self) -> int:
        """When the next tick is due."""
        return self._origin_ns + self.slip_ns + round(self._steps * self._step_ns)

    def tick(self, ready_ns: int, now_ns: int, steps: int) -> int:
        """Begin the tick that is due, of this many steps. Returns how late it is.

        The plant had finished its work at `ready_ns`. Any delay after that is the host's.
        """
        due_ns = self.deadline_ns()
        late_ns, self.wakeups = now_ns - due_ns, self.wakeups + 1
        if late_ns > steps * self._step_ns:
            self.overruns_by["plant" if 2 * (ready_ns - due_ns) > late_ns else "host"] += 1
            self.slip_ns += late_ns
        self._steps += steps
        return late_ns

    def results(self) -> dict[str, Any]:
        """For the summary's `timing`."""
        overruns = sum(self.overruns_by.values())
        return {
            "overruns": overruns,
            "slip_s": self.slip_ns / NS_PER_S,
            "wakeups": self.wakeups,
            "overrun_share": round(overruns / max(self.wakeups, 1), 6),
            "overruns_by": self.overruns_by,
        }
