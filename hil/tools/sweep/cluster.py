"""Runs a sweep's cases on a Dask cluster whose machines share no files with this one."""

import contextlib
import logging
import operator
import pickle
import pkgutil
import queue
import re
import secrets
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib import metadata
from typing import Any

from hil.core.errors import InputError, RunError
from hil.core.pool import TICK_S, Pool, Worker
from hil.tools.sweep import remote
from hil.tools.sweep.result import DIED, TIMED_OUT, CaseResult
from hil.tools.sweep.rigs import Tables

_Run = Callable[[Tables], CaseResult]
_CONNECT_WITHIN_S = 10
_COUNT_THREADS_EVERY_S = 2.0
_TASKS_PER_THREAD = 3
"""Enough to keep it busy while an answer travels, and few enough for any size of sweep."""


class Cluster:
    """A connection to a Dask scheduler, whose workers get the parcel.

    Raises:
        InputError: Dask is not installed, the address is none, or a worker has another btms-hil.
        RunError: The scheduler does not answer.
    """

    def __init__(
        self,
        address: str,
        parcel: remote.Parcel,
        say: Callable[[str], None],
    ) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. In the checkout, run `pip install ".[dask]"`.'
            ) from None
        self._address, self._say = address, say
        self._name = f"hil-sweep-{secrets.token_hex(8)}"
        self._parcel = pickle.dumps(parcel)
        self._here = Pool(partial(Worker.forked, lambda task: task[0](task[1])), 1)
        self._known_errors: set[str] = set()
        self._threads, self._counted_s = -1, 0.0
        self._killed = distributed.KilledWorker
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # We say it ourselves.
        with contextlib.ExitStack() as on_failure:
            self._here.start_one()  # A fork is safe only before Dask has started its threads.
            on_failure.callback(self._here.close)
            self._client = _connected(distributed.Client, address)
            on_failure.callback(self._client.close)
            self._check_workers()
            on_failure.pop_all()

    def results(
        self, cases: Iterable[tuple[int, Tables]], timeout_s: float | None, run_here: _Run
    ) -> Iterator[dict[int, CaseResult]]:
        """By the cases' numbers, as they come. While none comes, an empty lot now and then.

        `run_here` runs a case on this machine. It must be fit for pickling.

        Raises:
            InputError: A worker lacks something that the cases need.
            RunError: The cluster is lost.
        """
        waiting = iter(cases)
        upcoming = next(waiting, None)
        running: dict[Any, tuple[int, Tables]] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        with self._talking(), warnings.catch_warnings(action="ignore"):  # Of a large parcel.
            # By its name, so that the scheduler needs no btms-hil.
            run_case = self._client.submit(pkgutil.resolve_name, "hil.tools.sweep.remote:run_case")
            parcel = self._client.submit(bytes, self._parcel, key=f"{self._name}-parcel")
        while upcoming or running:
            with self._talking():
                while upcoming and len(running) < _TASKS_PER_THREAD * self._count_threads():
                    task = run_case, self._name, parcel, pickle.dumps(upcoming[1]), timeout_s
                    key = f"{self._name}-{upcoming[0] + 1}"
                    future = self._client.submit(operator.call, *task, key=key)
                    running[future], upcoming = upcoming, next(waiting, None)
                    future.add_done_callback(ended.put)
                self._count_threads()
                futures = []
                with contextlib.suppress(queue.Empty):
                    futures.append(ended.get(timeout=TICK_S))
                    while True:
                        futures.append(ended.get_nowait())
                answers = self._gather(futures)
            done, doubtful = {}, {}
            for future, answer in zip(futures, answers, strict=True):
                if isinstance(answer, str):
                    raise InputError(answer)
                number, tables = running.pop(future)
                if self._is_doubtful(result := CaseResult(**answer)):
                    doubtful[number] = tables, result
                else:
                    done[number] = result
            yield done
            for number, (tables, result) in doubtful.items():
                yield from self._confirmed(number, (run_here, tables), result, timeout_s)

    def close(self) -> None:
        """Dask cancels what is left of a client's tasks."""
        self._here.close()
        with contextlib.suppress(Exception):  # What stays ends by itself when it is idle.
            if self._client.status == "running":
                self._client.run(remote.retire_all, self._name, callback_timeout=2)
        with contextlib.suppress(Exception):
            self._client.close(timeout=2)

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            detail = str(error).partition("\n")[0].rstrip(".")
            raise RunError(
                f"The Dask cluster at {self._address} has failed or is out of reach "
                f"({type(error).__name__}: {detail:.200}). See its logs."
            ) from None

    def _check_workers(self) -> None:
        """With a function that any Python has. The rest is checked where the cases run."""
        with self._talking():
            found = self._client.run(metadata.version, "btms-hil", on_error="return")
        ours = metadata.version("btms-hil")
        for address, version in sorted(found.items()):
            if version != ours:
                has = f"btms-hil {version}" if isinstance(version, str) else "no btms-hil"
                raise InputError(f"The Dask worker {address} has {has}. Install {ours} there.")

    def _count_threads(self) -> int:
        if time.monotonic() - self._counted_s > _COUNT_THREADS_EVERY_S:
            workers = self._client.nthreads()
            threads, self._counted_s = sum(workers.values()), time.monotonic()
            if threads != self._threads:
                self._say(
                    f"Dask workers: {len(workers)}, with {threads} threads in all."
                    if threads
                    else f"The Dask cluster at {self._address} has no workers. Waiting for one."
                )
            self._threads = threads
        return self._threads

    def _gather(self, futures: list[Any]) -> list[Any]:
        with contextlib.suppress(self._killed):
            return list(self._client.gather(futures)) if futures else []
        if len(futures) > 1:
            return [answer for each in futures for answer in self._gather([each])]
        return [{"outcome": "error", "error": f"{DIED}, and with it each Dask worker."}]

    def _is_doubtful(self, result: CaseResult) -> bool:
        """Whether it may have failed only for want of something that this machine has."""
        is_raised = bool(result.error) and not result.error.startswith((DIED, TIMED_OUT))
        return is_raised and _kind(result.error) not in self._known_errors

    def _confirmed(
        self, number: int, task: tuple[_Run, Tables], result: CaseResult, timeout_s: float | None
    ) -> Iterator[dict[int, CaseResult]]:
        """The first error of each kind is recorded only if the case fails here too."""
        if self._is_doubtful(result):
            for answers in self._here.answers([(number, task)], timeout_s):
                here = [CaseResult.of(each, timeout_s) for each in answers.values()]
                if here and _kind(here[0].error) != _kind(result.error):
                    raise InputError(
                        f"Case {number + 1} fails on the cluster as it does not here. "
                        f"{result.error} Install there what it imports, and give each file that "
                        "it reads with --send."
                    )
                yield {}
            self._known_errors.add(_kind(result.error))
        yield {number: result}


def _connected(make_client: Callable[..., Any], address: str) -> Any:
    try:
        return make_client(
            address, timeout=_CONNECT_WITHIN_S, set_as_default=False, direct_to_workers=False
        )
    except (ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address} is not an address such as tcp://HOST:8786: {error}."
        ) from None
    except Exception:
        raise RunError(
            f"No Dask scheduler answers at {address}. Check the address, and that "
            "`dask scheduler` runs there with the same version of Dask."
        ) from None


def _kind(error: str) -> str:
    return re.sub(r"[-+.\d]+", "", error)
