"""Workers that die."""

import contextlib
import os
import signal
from functools import partial
from pathlib import Path

import psutil

from hil.core.pool import Loss, Pool, Worker


def _answers(work, tasks):
    before = psutil.Process().children()
    with contextlib.closing(Pool(partial(Worker.forked, work), 2)) as pool:
        found = {n: each for lot in pool.answers(enumerate(tasks)) for n, each in lot.items()}
    assert set(psutil.Process().children()) <= set(before)
    return [found[number] for number in range(len(tasks))]


def test_a_task_that_always_kills_its_worker_is_the_only_one_lost():
    answers = _answers(lambda x: os._exit(9) if x == 2 else x * x, range(6))
    assert answers == [0, 1, Loss("exit status 9"), 9, 16, 25]


def test_a_task_whose_worker_is_killed_once_is_done_by_another():
    def work(task):
        if task == 1 and not Path("once").exists():
            Path("once").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return task

    assert _answers(work, range(4)) == [0, 1, 2, 3]
    assert Path("once").exists()
