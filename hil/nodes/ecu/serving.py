"""Drives the ECU's core from a port and a clock: when it reads, sleeps and polls."""

from hil.core.clock import NS_PER_S
from hil.core.kernels import Record, helper
from hil.core.libc import CLOCK_MONOTONIC
from hil.core.routines import call
from hil.nodes.ecu import core as ecu
from hil.nodes.ecu.core import SHORTEST_WATCH_NS, Core
from hil.nodes.ecu.steps import NONE, overdue_ns
from hil.nodes.endpoint import POLL_S
from hil.nodes.polling import ECU_SHARE

MAX_BACKLOG_FRAMES = 1000
READ_ONLY = -1
"""In place of a time-out: take one frame that is waiting, and answer nothing yet."""
_POLL_NS = round(POLL_S * NS_PER_S)
LONGEST_LINGER_NS = 10_000_000


@helper
def serve(core: Core, timeout_ns: int) -> bool:
    """Handle the next frame, and answer it if it ends a step. Returns whether there was one.

    Frames that queued up during the answer are all read before the next answer, so a
    controller that is slower than the period works on the newest step, not on a backlog.
    """
    link, has_come = core.link, True
    if not link.is_asked or timeout_ns == READ_ONLY:
        has_come = call(link.port_receive, max(timeout_ns, 0)) != 0
        if has_come:
            call(link.handle, 0)
        if timeout_ns == READ_ONLY:
            return has_come
        if not has_come:  # Only an empty queue shows that the plant is the late one.
            ecu.watch(core, call(link.clock, CLOCK_MONOTONIC))
    if link.is_asked:
        ecu.answer_step(core)
        for _ in range(MAX_BACKLOG_FRAMES):
            if not call(link.port_receive, 0):
                break
            call(link.handle, 0)
    if link.tick != NONE and not link.is_asked:
        ecu.answer_tick(core)
    return has_come


@helper
def patience_ns(link: Record, steps: Record, now_ns: int) -> int:
    """How long to sleep on the bus: not at all around the time when the next step is expected.

    Waking a sleeping process takes longer than all the rest of a round trip. After a step that
    came late, the next may be back on the plant's schedule, or that may have slipped. So the
    polling starts in time for the one, and lasts for the other and for a new delay.
    """
    pace_ns = steps.pace_ns
    if not pace_ns:
        return _POLL_NS
    due_ns = steps.came_ns + pace_ns
    left_ns, free_ns = due_ns - now_ns, min(due_ns - link.answered_ns, pace_ns)
    if link.spin_ns and -left_ns <= min(ECU_SHARE * pace_ns, max(link.linger_ns, link.spin_ns)):
        was_late_ns = max(steps.came_ns - steps.came_before_ns - pace_ns, 0)
        lead_ns = min(link.spin_ns + min(was_late_ns, link.linger_ns), int(ECU_SHARE * free_ns))
        return int(min(max(left_ns - lead_ns, 0), _POLL_NS))
    return int(min(max(overdue_ns(steps) - now_ns, SHORTEST_WATCH_NS), _POLL_NS))


@helper
def is_idle(link: Record, steps: Record, now_ns: int) -> bool:
    """Whether there is time for Python, and so for the record."""
    is_mid_step = link.is_asked or (link.fresh and now_ns - link.fresh_ns < _POLL_NS)
    return not is_mid_step and patience_ns(link, steps, now_ns) > 0


@helper
def serve_until(link: Record, steps: Record, until_ns: int) -> bool:
    """Serve until it is idle after that time, or has slept in vain. Returns whether it is idle.

    It also returns at a run's start and end, and if a flood leaves it no idle moment.
    """
    now_ns = call(link.clock, CLOCK_MONOTONIC)
    give_up_ns, pace_ns = max(until_ns, now_ns) + _POLL_NS, steps.pace_ns
    while True:
        timeout_ns = patience_ns(link, steps, now_ns)
        if not timeout_ns and link.rehearsal and link.rehearsed != steps.last:
            link.rehearsed = steps.last
            call(link.rehearsal, 0)
        has_come = call(link.serve, timeout_ns)
        now_ns = call(link.clock, CLOCK_MONOTONIC)
        has_time = is_idle(link, steps, now_ns)
        if link.end != NONE or steps.pace_ns != pace_ns or now_ns >= give_up_ns:
            return has_time
        # Not as the polling ends: a step that is late by then is likely to come next.
        if has_time and (now_ns >= until_ns if has_come else timeout_ns > 0):
            return True
