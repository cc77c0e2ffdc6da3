"""Keeps a node's core from going idle, where the deadline is short.

An idle core can take milliseconds to wake, above all in a virtual machine. A thread of the lowest
class keeps it busy, and gives way to anything else that wants the core.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from hil.core import libc
from hil.core.clock import NS_PER_S
from hil.core.kernels import bind, kernel
from hil.core.libc import CLOCK_MONOTONIC, Words
from hil.rig.schema import Rig

LONGEST_DEADLINE_NS = 5_000_000
"""On the wall clock. A longer one outlasts nearly every wake-up."""
_UNTIL_NS, _IS_SPINNING = 0, 1
_OVER = -1
_NAP_US = 10_000
_CPU_LIMIT = Path("/sys/fs/cgroup/cpu.max")
_CORES_NEEDED = 3
"""For two nodes that never idle, and the launcher."""


def _spin(shared: Words, words: Words) -> None:
    shared[_IS_SPINNING] = 1
    while shared[_UNTIL_NS] != _OVER:
        if libc.now_ns(words, CLOCK_MONOTONIC) > shared[_UNTIL_NS]:
            libc.usleep(_NAP_US)


_spin = kernel(_spin, nogil=True)


def is_wanted(rig: Rig) -> bool:
    """For a run in real time, by a node that has a core to itself."""
    is_short = rig.timing.delay_ns / rig.run.speed <= LONGEST_DEADLINE_NS
    return libc.IS_AVAILABLE and rig.timing.keep_cores_awake and is_short and not _is_rationed()


def _is_rationed() -> bool:
    """Whether a container's quota of processor time would run out, and stall the nodes too."""
    with contextlib.suppress(OSError, ValueError):  # Without a limit it reads "max".
        quota_us, period_us = map(int, _CPU_LIMIT.read_text().split())
        return quota_us < min(_CORES_NEEDED, os.cpu_count() or 1) * period_us
    return False


@contextlib.contextmanager
def keep_core_awake(core: int | None) -> Iterator[Callable[[float], None]]:
    """Gives a function that keeps the core awake for so many seconds from now."""
    if core is None:
        yield lambda _: None
        return
    shared = np.zeros(2, np.int64)
    spin, memory = bind(_spin, shared, libc.scratch()), shared.data

    def work() -> None:
        with contextlib.suppress(OSError):  # It must never spin in the node's own class.
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
            os.sched_setaffinity(0, {core})
            spin()

    def stay_awake(lasts_s: float) -> None:
        memory[_UNTIL_NS] = time.perf_counter_ns() + round(lasts_s * NS_PER_S)

    thread = threading.Thread(target=work, name="hil awake", daemon=True)
    thread.start()
    try:
        while thread.is_alive() and not shared[_IS_SPINNING]:  # Until then it needs the GIL.
            time.sleep(0.001)
        yield stay_awake
    finally:
        shared[_UNTIL_NS] = _OVER
        with contextlib.suppress(OSError):  # On a busy core it would hardly get to its end.
            os.sched_setscheduler(thread.native_id or 0, os.SCHED_OTHER, os.sched_param(0))
        thread.join()
