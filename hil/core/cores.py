"""Spreads independent work over the cores. The results do not depend on how many there are."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from hil.core import privileges
from hil.core.errors import RunError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_task: Callable[[int], Any] | None = None
"""Only a worker has one."""


def usable_cores() -> int:
    """How many workers can run at once."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def on_all_cores(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """In order. Workers are forks, so they have the loaded kernels, and `work` may be a closure.

    That is safe only on Linux. Elsewhere this process does it all.

    Raises:
        RunError: A worker died.
    """
    listed = list(items)
    workers = min(len(listed), usable_cores())
    if workers <= 1 or sys.platform != "linux" or _task is not None:
        return [work(each) for each in listed]
    others = set(multiprocessing.active_children())
    task = (lambda index: work(listed[index]),)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start, task) as pool:
        try:
            return list(pool.map(_do, range(len(listed))))
        except BrokenProcessPool:
            raise RunError("A worker process died. See whether memory ran out.") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _start(task: Callable[[int], Any]) -> None:
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its workers.
    privileges.end_with_parent(signal.SIGKILL)


def _do(index: int) -> Any:
    assert _task is not None
    return _task(index)
