"""Real-time priority, a core and locked memory: asked for, and never needed."""

import contextlib
import ctypes
import gc
import os
import signal
import sys
import threading
from typing import Any

from hil.core.system import usable_cores

# Below the kernel's interrupt threads (50), which carry the CAN frames. The plant is the judge of
# the ECU, so a slow controller must not hold it up.
_PRIORITY = {"plant": 45, "ecu": 44}
_DRIVER_PRIORITY = 43
_CORE_FROM_END = {"plant": 1, "ecu": 2}
_PR_SET_PDEATHSIG, _PR_SET_TIMERSLACK = 1, 29
_MCL_CURRENT, _MCL_ONFAULT = 1, 4


class DriverThread(threading.Thread):
    """A thread that calls a bus's driver for a node, and so shares in the node's priority.

    It stays below both nodes and on any core, since some drivers poll while they wait.
    """

    cores: set[int] | None = None
    """Those of the process, once the node has its priority."""

    def start(self) -> None:
        super().start()
        self.follow_node()

    def follow_node(self) -> None:
        if sys.platform == "linux" and self.cores and self.native_id:
            with contextlib.suppress(OSError):
                os.sched_setaffinity(self.native_id, self.cores)
                priority = os.sched_param(_DRIVER_PRIORITY)
                os.sched_setscheduler(self.native_id, os.SCHED_FIFO, priority)


def end_with_parent(number: int = signal.SIGTERM) -> None:
    """Have Linux send this signal when the process that started this one dies."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(number))


def die_after_parent() -> None:
    """End this process 10 s after the one that started it, even if it hangs in compiled code.

    No Python handler runs there. So this handler is C's `alarm` itself, which takes the signal's
    number for its seconds. Each thread can ask for one signal of its own at the parent's death.
    """
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None)
    libc.signal(signal.SIGUSR1, libc.alarm)

    def ask_and_stay() -> None:
        end_with_parent(signal.SIGUSR1)
        threading.Event().wait()

    threading.Thread(target=ask_and_stay, name="hil orphan", daemon=True).start()


def stop_collecting_garbage() -> None:
    """For the rest of this process. The loops make no cycles, so reference counts are enough."""
    gc.freeze()
    gc.disable()


def has_a_core_to_spare() -> bool:
    """On a single core, a node that polls would only hold up the one that it waits for."""
    return usable_cores() > 1


def core_of(role: str, cores: list[int]) -> int:
    return cores[-_CORE_FROM_END[role]]


def none() -> dict[str, Any]:
    """The record of a node that has no privileges."""
    return {"priority": None, "cpu": None, "memory_locked": False, "core_kept_awake": False}


def acquire(role: str) -> dict[str, Any]:
    """Ask for each right, for the rest of this process, and return what was granted."""
    granted = none()
    if sys.platform != "linux":
        return granted
    libc = ctypes.CDLL(None)
    libc.prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1))  # Or any wake-up may be 50 µs late.
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY[role]))
        granted["priority"] = _PRIORITY[role]
        # Only with priority: without it, a pinned node could not flee a busy core.
        cores = sorted(os.sched_getaffinity(0))
        DriverThread.cores = set(cores)
        for thread in threading.enumerate():
            if isinstance(thread, DriverThread):
                thread.follow_node()
        if len(cores) > 1:
            core = core_of(role, cores)
            os.sched_setaffinity(0, {core})
            granted["cpu"] = core
    # Not future pages, which would make allocations fail at the limit; nor all of LLVM's unused.
    granted["memory_locked"] = libc.mlockall(_MCL_CURRENT | _MCL_ONFAULT) == 0
    return granted
