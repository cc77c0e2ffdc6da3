"""The ECU's view of the plant's steps: which one a frame belongs to, and which never came.

It restores the upper bits of step numbers. It has no clock: calls are told the wall time.
"""

from hil.bus.protocol import STEP_MODULUS
from hil.core.kernels import Record, helper, record

NEW, AGAIN, STALE = range(3)
"""How a step has arrived."""
NONE = -1
"""In place of a step's number."""
STALE_RUN = 3
"""So many stale steps in a row show that the ECU's own count is the wrong one."""
MIN_PATIENCE_NS = 2_000_000
_FIRST_STEP_NS = 5_000_000  # It follows the first word of the pace within this time.
_ALIGN_WITHIN = 16
_HALF = STEP_MODULUS // 2


def steps_record() -> Record:
    """`last` is the newest step whose frame has come, and `missed` counts those due after it.

    `pace_ns` is a step's length on the wall clock; 0 if the plant has not said, as in lockstep.
    """
    zeros = "missed", "pace_ns", "came_ns", "came_before_ns", "stale_run", "has_come", "first_near"
    return record(last=NONE, tick=NONE, **dict.fromkeys(zeros, 0))


@helper
def current(steps: Record) -> int:
    """The newest step that has come or been missed; `NONE` before the first."""
    return int(steps.last + steps.missed)


@helper
def arrive(steps: Record, on_wire: int, now_ns: int) -> int:
    near = steps.first_near if steps.last == NONE else current(steps)
    step = near + (on_wire - near + _HALF) % STEP_MODULUS - _HALF
    if steps.last != NONE:
        if step == steps.last:
            return AGAIN
        if step < steps.last:
            steps.stale_run += 1
            if steps.stale_run < STALE_RUN:
                return STALE
    steps.last = step if step >= 0 else on_wire
    steps.came_before_ns, steps.came_ns = steps.came_ns, now_ns
    steps.missed, steps.stale_run, steps.has_come = 0, 0, 1
    return NEW


@helper
def align(steps: Record, next_step: int) -> None:
    """The plant has sent its full count. Take its upper bits, if the lower ones agree."""
    if steps.last == NONE:
        steps.first_near = next_step
        return
    wraps, rest = divmod(next_step - 1 - steps.last + _ALIGN_WITHIN, STEP_MODULUS)
    if rest <= 2 * _ALIGN_WITHIN:
        steps.last = max(steps.last + wraps * STEP_MODULUS, steps.last % STEP_MODULUS)


@helper
def set_pace(steps: Record, pace_ns: int, now_ns: int) -> None:
    steps.pace_ns = pace_ns
    if not steps.came_ns:
        steps.came_ns = now_ns + _FIRST_STEP_NS - pace_ns


@helper
def overdue_ns(steps: Record) -> int:
    """When the next step counts as missed: half a period after it is due."""
    patience_ns = max(steps.pace_ns // 2, MIN_PATIENCE_NS)
    return int(steps.came_ns + (steps.missed + 1) * steps.pace_ns + patience_ns)


@helper
def misses_at(steps: Record, now_ns: int) -> bool:
    """In real time: count the steps that are overdue. Returns whether there are new ones."""
    late_ns = now_ns - overdue_ns(steps)
    if not steps.pace_ns or late_ns < 0:
        return False
    steps.missed += 1 + late_ns // steps.pace_ns
    return True


@helper
def misses_tick(steps: Record, on_wire: int) -> bool:
    """In lockstep: the plant says that this step's time is up. Did it pass with no frame?"""
    if on_wire == steps.tick and not steps.has_come:
        return False  # The plant has not had the answer, and says it again.
    follows = (on_wire - 1) % STEP_MODULUS == steps.tick
    has_come = steps.has_come != 0 if follows else on_wire == current(steps) % STEP_MODULUS
    steps.tick, steps.has_come = on_wire, 0
    if not has_come:
        steps.missed += 1
    return not has_come
