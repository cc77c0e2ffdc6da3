"""A node without real-time priority polls only while nothing else wants its core.

On a busy host, Linux makes a process that has polled wait for milliseconds, and lets one that has
slept go first.
"""

import ctypes
import os
import platform
import struct
from collections import deque
from collections.abc import Callable
from pathlib import Path

from hil.core.clock import NS_PER_S

_LOOK_EVERY_NS = 20_000_000
_LONG_WAIT_NS = 2_500_000
"""About one turn of another process. The launcher's work holds a node up for less."""
_LOOKS, _CROWDED_LOOKS = 8, 4
"""A stall of the whole machine makes only one look find a long wait."""
_FIRST_REST_NS = 5 * NS_PER_S
_LONGEST_REST_NS = 80 * NS_PER_S
_SHORT_SLICE_NS = 100_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}


class Crowding:
    """`queued_ns` tells how long the node has waited for a core in all. Time is an argument."""

    def __init__(self, queued_ns: Callable[[], int], on_change: Callable[[bool], None]) -> None:
        self._queued_ns, self._on_change = queued_ns, on_change
        self._is_crowded = False
        self._look_ns, self._queued_before_ns = 0, queued_ns()
        self._long_waits: deque[bool] = deque(maxlen=_LOOKS)
        self._rest_ns = _FIRST_REST_NS

    def is_crowded(self, now_ns: int) -> bool:
        """Once it is, it stays so for a while, and twice as long if the next try fails at once."""
        if now_ns < self._look_ns:
            return self._is_crowded
        waits, queued_ns = self._long_waits, self._queued_ns()
        if not self._is_crowded:
            waits.append(queued_ns - self._queued_before_ns > _LONG_WAIT_NS)
        self._look_ns, self._queued_before_ns = now_ns + _LOOK_EVERY_NS, queued_ns
        if is_crowded := sum(waits) >= _CROWDED_LOOKS:
            waits.clear()
            self._look_ns = now_ns + self._rest_ns
            self._rest_ns = min(2 * self._rest_ns, _LONGEST_REST_NS)
        elif len(waits) == _LOOKS and not any(waits):
            self._rest_ns = _FIRST_REST_NS
        if is_crowded != self._is_crowded:
            self._is_crowded = is_crowded
            self._on_change(is_crowded)
        return is_crowded


def queued_ns() -> int:
    """Of this thread. 0 where the system does not say."""
    try:
        return int(Path("/proc/thread-self/schedstat").read_bytes().split()[1])
    except OSError:
        return 0


def take_short_turns(is_wanted: bool) -> None:
    """From Linux 6.12 on, a thread that asks for short turns gets its core as soon as it wakes."""
    if platform.system() == "Linux" and (number := _SCHED_SETATTR.get(platform.machine())):
        asked = os.sched_getscheduler(0), 0, os.nice(0), 0, _SHORT_SLICE_NS * is_wanted, 0, 0
        ctypes.CDLL(None).syscall(number, 0, struct.pack("IIQiIQQQ", 48, *asked), 0)
