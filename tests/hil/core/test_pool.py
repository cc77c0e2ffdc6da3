"""Workers that die, and work that is spread over the cores."""

import contextlib
import os
import signal
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from hil import InputError, RunError
from hil.core import pool
from hil.core.pool import Loss, Pool, Worker, on_all_cores


def _answers(work, tasks):
    before = psutil.Process().children()
    with contextlib.closing(Pool(partial(Worker.forked, work), 2)) as workers:
        found = {n: each for lot in workers.answers(enumerate(tasks)) for n, each in lot.items()}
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


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(pool, "usable_cores", lambda: 2)
    before = psutil.Process().children()
    yield
    assert set(psutil.Process().children()) <= set(before)


def _wait_for_the_third(item):
    """The third item starts only once the second is answered, so the first is answered late."""
    Path(str(item)).touch()
    while item == 0 and not Path("2").exists():
        time.sleep(0.001)


def test_results_are_in_the_order_of_the_items(two_cores):
    found = on_all_cores(lambda x: _wait_for_the_third(x) or (x * x, os.getpid()), iter(range(5)))
    squares, pids = zip(*found, strict=True)
    assert squares == (0, 1, 4, 9, 16)
    assert len(set(pids) - {os.getpid()}) == 2


def test_the_first_items_error_reaches_the_caller_and_ends_the_rest(two_cores):
    def work(item):
        _wait_for_the_third(item)
        if item == 2:
            signal.pause()
        raise InputError(f"item {item}")

    with pytest.raises(InputError, match="item 0") as raised:
        on_all_cores(work, range(3))
    assert "in work" in str(raised.value.__cause__)


def test_a_workers_death_reaches_the_caller(two_cores):
    with pytest.raises(RunError, match=r"worker process died \(exit status 7\)"):
        on_all_cores(os._exit, [7, 7])


def test_a_worker_starts_no_workers_of_its_own(two_cores):
    def work(_):
        return on_all_cores(lambda _: os.getpid(), range(2)) == [os.getpid()] * 2

    assert on_all_cores(work, range(2)) == [True, True]


def test_without_a_safe_fork_this_process_does_it_all(two_cores, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", "win32")
        assert on_all_cores(lambda _: os.getpid(), range(3)) == [os.getpid()] * 3
