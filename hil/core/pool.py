"""Worker processes that may die or hang, and take only their own task with them."""

import contextlib
import math
import multiprocessing
import os
import pickle
import random
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from multiprocessing import connection
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple, NoReturn, TypeAlias, TypeVar

from hil.core import privileges
from hil.core.errors import RunError
from hil.core.startup import keep_lean
from hil.core.system import IS_WINDOWS, STOP_SIGNALS, usable_cores

TICK_S = 0.2
_ATTEMPTS = 2  # The first worker may have been killed from outside, through no fault of its task.
_MOST_ON_WINDOWS = 61  # It cannot wait for more pipes at once.

Pipe: TypeAlias = "connection.Connection[Any, Any]"
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_is_worker = False


class Loss(NamedTuple):
    """Stands for the answer to a task that gave none."""

    ending: str | None
    """How its worker died, or None if it was ended for taking too long."""


@dataclass
class Worker:
    pid: int
    pipe: Pipe
    is_ready: bool = True
    """If not, it sends None when it is."""

    @classmethod
    def started(
        cls, work: Callable[[Any], Any], warm_up: Callable[[], None] | None = None
    ) -> "Worker":
        """A fork, or on Windows a new interpreter. That gets both by pickle, and warms up first."""
        if not IS_WINDOWS:
            return cls.forked(work)
        ours, theirs = connection.Pipe()
        with theirs:
            arguments = theirs, pickle.dumps((work, warm_up))
            process = multiprocessing.get_context("spawn").Process(target=_begin, args=arguments)
            process.start()
        return _Spawned(process, ours)

    @classmethod
    def forked(cls, work: Callable[[Any], Any]) -> "Worker":
        """It has the loaded kernels, and `work` may be a closure."""
        ours, theirs = connection.Pipe()
        parent, chance = os.getpid(), random.getstate()
        _flush()
        # Until the fork ignores them, one would send it back up its parent's stack.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            if (pid := os.fork()) == 0:
                random.setstate(chance)  # Forking undoes the seed that a controller's file has set.
                serve(theirs, parent, lambda: work)
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        return cls(pid, ours)

    def end(self) -> str:
        """Make sure that it is gone, and say how it went."""
        os.kill(self.pid, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        self.pipe.close()
        return f"exit status {status}" if status >= 0 else f"signal: {signal.strsignal(-status)}"


class _Spawned(Worker):
    def __init__(self, process: BaseProcess, pipe: Pipe) -> None:
        super().__init__(process.pid or 0, pipe, is_ready=False)
        self._process = process

    def end(self) -> str:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        return f"exit status {self._process.exitcode}"


def _begin(pipe: Pipe, pickled: bytes) -> None:
    """The life of a new interpreter. It loads its libraries only once it ignores Ctrl-C."""
    keep_lean()
    # On Windows an orphan keeps its parent's number. It ends because its pipe does.
    serve(pipe, os.getppid(), partial(_unpack, pipe, pickled))


def _unpack(pipe: Pipe, pickled: bytes) -> Callable[[Any], Any]:
    work: Callable[[Any], Any]
    work, warm_up = pickle.loads(pickled)
    if warm_up is not None:
        warm_up()
    pipe.send(None)
    return work


def serve(pipe: Pipe, parent: int, prepare: Callable[[], Callable[[Any], Any]]) -> NoReturn:
    """The whole life of a worker: answer each task with what the prepared function makes of it."""
    global _is_worker
    _is_worker = True
    try:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)  # The parent ends its workers.
        os.dup2(2, 1)  # A controller's print must not spoil `--json`.
        if IS_WINDOWS:
            sys.stdout = sys.stderr  # The old one may take its descriptor for a console still.
        else:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
            privileges.end_with_parent(signal.SIGKILL)
        work = prepare()
        while os.getppid() == parent:
            answer = work(pipe.recv())
            _flush()
            pipe.send(answer)
    except (EOFError, ConnectionError):
        pass
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()


class _Job(NamedTuple):
    worker: Worker
    number: int
    task: Any
    attempt: int
    deadline_s: float


class Pool:
    """At most `size` workers, each started when it is first needed."""

    def __init__(self, start: Callable[[], Worker], size: int) -> None:
        self._start = start
        self._size = min(size, _MOST_ON_WINDOWS) if IS_WINDOWS else size
        self._idle: list[Worker] = []
        self._busy: dict[Any, _Job] = {}

    def answers(
        self, tasks: Iterable[tuple[int, Any]], timeout_s: float | None = None
    ) -> Iterator[dict[int, Any]]:
        """By their tasks' numbers, as they come. While none comes, an empty lot now and then.

        Raises:
            RunError: A worker cannot be started.
        """
        waiting = iter(tasks)
        done: dict[int, Any] = {}
        while True:
            yield done  # First, so that it is safe before anything else can go wrong.
            while len(self._busy) < self._size and (numbered := next(waiting, None)):
                self._give(*numbered, 1, timeout_s)
            if not self._busy:
                return
            done = {}
            try:
                ready = connection.wait(list(self._busy), TICK_S)
            except InterruptedError:  # On Windows, by a Ctrl-C that the caller has caught.
                continue
            for pipe, job in list(self._busy.items()):
                if pipe in ready:
                    try:
                        answer = pipe.recv()
                        if job.worker.is_ready:
                            done[job.number] = answer
                            self._idle.append(self._busy.pop(pipe).worker)
                        else:
                            job.worker.is_ready = True
                            self._send(job, timeout_s)
                    except (EOFError, OSError):
                        ending = self._busy.pop(pipe).worker.end()
                        if job.attempt < _ATTEMPTS:
                            self._give(job.number, job.task, job.attempt + 1, timeout_s)
                        else:
                            done[job.number] = Loss(ending)
                elif time.monotonic() > job.deadline_s:
                    self._busy.pop(pipe).worker.end()
                    done[job.number] = Loss(None)

    def answer(self, task: Any, timeout_s: float | None = None) -> Any:
        """Wait for that of one task."""
        [answers] = filter(None, self.answers([(0, task)], timeout_s))
        return answers[0]

    def start_one(self) -> None:
        """Now, rather than when it is needed."""
        self._idle.append(self._start())

    def close(self) -> None:
        while self._idle:
            self._idle.pop().end()
        while self._busy:
            self._busy.popitem()[1].worker.end()

    def _give(self, number: int, task: Any, attempt: int, timeout_s: float | None) -> None:
        try:
            worker = self._idle.pop() if self._idle and attempt == 1 else self._start()
        except OSError as error:
            cure = "Free some memory, or in a sweep lower --jobs."
            raise RunError(f"Cannot start a worker: {error.strerror}. {cure}") from None
        job = self._busy[worker.pipe] = _Job(worker, number, task, attempt, math.inf)
        if worker.is_ready:  # The seconds that it takes to start are not the task's.
            self._send(job, timeout_s)

    def _send(self, job: _Job, timeout_s: float | None) -> None:
        deadline_s = time.monotonic() + (timeout_s or math.inf)
        self._busy[job.worker.pipe] = job._replace(deadline_s=deadline_s)
        with contextlib.suppress(OSError):  # If it has died, reading its answer will tell.
            job.worker.pipe.send(job.task)


def on_all_cores(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """`work` of each item, in order. Neither results nor errors depend on the number of cores.

    Workers are forks, which is safe only on Linux. Elsewhere, and within a worker, this process
    does it all.

    Raises:
        RunError: A worker died.
    """
    listed = list(items)
    size = min(len(listed), usable_cores())
    if size <= 1 or sys.platform != "linux" or _is_worker:
        return [work(each) for each in listed]
    start = partial(Worker.forked, lambda index: _attempt(work, listed[index]))
    results: list[_Result] = []
    early: dict[int, Any] = {}
    with contextlib.closing(Pool(start, size)) as pool:
        for answers in pool.answers(enumerate(range(len(listed)))):
            early |= answers
            while len(results) in early:
                results.append(_result(early.pop(len(results))))
    return results


class _Raised(NamedTuple):
    """Stands for the answer to a task that raised. Pickling drops the error's own traceback."""

    error: BaseException
    trace: str


def _attempt(work: Callable[[Any], Any], item: Any) -> Any:
    try:
        return work(item)
    except BaseException as error:
        return _Raised(error, traceback.format_exc())


def _result(answer: Any) -> Any:
    if isinstance(answer, Loss):
        raise RunError(f"A worker process died ({answer.ending}). See whether memory ran out.")
    if isinstance(answer, _Raised):
        raise answer.error from RuntimeError(f"In a worker:\n{answer.trace}")
    return answer
