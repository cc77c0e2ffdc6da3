"""The ECU's view of the plant's steps: which one a frame belongs to, and which never came."""

from enum import Enum, auto

from hil.bus.protocol import STEP_MODULUS

STALE_RUN = 3
"""So many stale steps in a row show that the ECU's own count is the wrong one."""
MIN_PATIENCE_NS = 2_000_000
_FIRST_STEP_NS = 5_000_000  # It follows the first word of the pace within this time.
_ALIGN_WITHIN = 16
_HALF = STEP_MODULUS // 2


class Arrival(Enum):
    NEW = auto()
    AGAIN = auto()
    STALE = auto()


class Steps:
    """Restores the upper bits of step numbers. It has no clock: calls are told the wall time."""

    def __init__(self) -> None:
        self.last: int | None = None
        """The newest step whose frame has come."""
        self.missed = 0
        """How many were due after it."""
        self.pace_ns = 0
        """A step's length on the wall clock; 0 if the plant has not said, as in lockstep."""
        self.came_ns = 0
        self._stale_run = 0
        self._tick: int | None = None
        self._has_come = False
        self._first_near = 0

    @property
    def current(self) -> int:
        """The newest step that has come or been missed; -1 before the first."""
        return (-1 if self.last is None else self.last) + self.missed

    def arrive(self, on_wire: int, now_ns: int) -> Arrival:
        near = self._first_near if self.last is None else self.current
        step = near + (on_wire - near + _HALF) % STEP_MODULUS - _HALF
        if self.last is not None:
            if step == self.last:
                return Arrival.AGAIN
            if step < self.last:
                self._stale_run += 1
                if self._stale_run < STALE_RUN:
                    return Arrival.STALE
        self.last, self.came_ns = step if step >= 0 else on_wire, now_ns
        self.missed, self._stale_run, self._has_come = 0, 0, True
        return Arrival.NEW

    def align(self, next_step: int) -> None:
        """The plant has sent its full count. Take its upper bits, if the lower ones agree."""
        if self.last is None:
            self._first_near = next_step
            return
        wraps, rest = divmod(next_step - 1 - self.last + _ALIGN_WITHIN, STEP_MODULUS)
        if rest <= 2 * _ALIGN_WITHIN:
            self.last = max(self.last + wraps * STEP_MODULUS, self.last % STEP_MODULUS)

    def set_pace(self, pace_ns: int, now_ns: int) -> None:
        self.pace_ns, self.came_ns = pace_ns, self.came_ns or now_ns + _FIRST_STEP_NS - pace_ns

    def overdue_ns(self) -> int:
        """When the next step counts as missed: half a period after it is due."""
        patience_ns = max(self.pace_ns // 2, MIN_PATIENCE_NS)
        return self.came_ns + (self.missed + 1) * self.pace_ns + patience_ns

    def misses_at(self, now_ns: int) -> bool:
        """In real time: count the steps that are overdue. Returns whether there are new ones."""
        if not self.pace_ns or (late_ns := now_ns - self.overdue_ns()) < 0:
            return False
        self.missed += 1 + late_ns // self.pace_ns
        return True

    def misses_tick(self, on_wire: int) -> bool:
        """In lockstep: the plant says that this step's time is up. Did it pass with no frame?"""
        if on_wire == self._tick and not self._has_come:
            return False  # The plant has not had the answer, and says it again.
        follows = (on_wire - 1) % STEP_MODULUS == self._tick
        has_come = self._has_come if follows else on_wire == self.current % STEP_MODULUS
        self._tick, self._has_come = on_wire, False
        self.missed += not has_come
        return not has_come
