"""A sweep's part on a Dask worker. As a program, it is the process that the cases are forked from.

The Dask worker never runs a case itself. So a crash cannot take it down, its threads use a core
each, and a user's modules are never those of an earlier sweep.
"""

import contextlib
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing import connection
from pathlib import Path
from typing import Any

from hil.core.errors import HilError, InputError, RunError, describe
from hil.core.pool import Pipe, Pool, Worker, serve
from hil.core.system import require_linux
from hil.tools.sweep import inputs
from hil.tools.sweep.manifest import differences
from hil.tools.sweep.result import CaseResult
from hil.tools.sweep.rigs import Tables

_IDLE_S = 5.0
"""A process that gets no case for this long is ended: its client is done, or has died."""


@dataclass(frozen=True)
class Parcel:
    """All that a machine needs beside each case's rig."""

    packages: list[str]
    software: dict[str, str]
    files: dict[str, bytes]
    examples: list[Tables]
    """Rigs to warm up with."""


def _spawned(parcel: bytes, folder: str) -> Worker:
    """A fresh interpreter, ready for cases. It keeps the files in `folder`.

    Raises:
        InputError: It cannot run this parcel's cases as the client would.
        RunError: It died, or this is Windows.
    """
    require_linux("A Dask worker")
    ours, theirs = connection.Pipe()
    with theirs:
        number = 3 if theirs.fileno() != 3 else 4
        # -P: a folder named `ecu` where the Dask worker stands must not be imported.
        words = [sys.executable, "-P", "-m", __name__, str(number), str(os.getpid())]
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        actions = [(os.POSIX_SPAWN_DUP2, theirs.fileno(), number)]
        worker = Worker(os.posix_spawn(words[0], words, environment, file_actions=actions), ours)
    try:
        ours.send((parcel, folder))
        refusal = ours.recv()
    except (EOFError, OSError):
        raise RunError(f"its process for the cases died as it started ({worker.end()}).") from None
    if refusal is not None:
        worker.end()
        raise InputError(refusal)
    return worker


class _Kept:
    """A process and its files, kept from one case to the next."""

    def __init__(self, parcel: bytes, parent_folder: str) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="hil-sweep-", dir=parent_folder)
        self.pool = Pool(partial(_spawned, parcel, self._folder.name), 1)
        self.timer = threading.Timer(0, lambda: None)

    def close(self) -> None:
        self.pool.close()
        self._folder.cleanup()


_idle: dict[tuple[str, int], _Kept] = {}
"""By sweep and thread. Whoever pops one owns it."""


def run_case(sweep: str, parcel: bytes, rig: bytes, timeout_s: float | None) -> Any:
    """The Dask task. Returns the result's fields, or the sentence why this worker cannot help."""
    from distributed import Reschedule, get_worker

    dask, key = get_worker(), (sweep, threading.get_ident())
    task = dask.state.tasks[dask.get_current_task()]
    kept = _idle.pop(key, None) or _Kept(parcel, dask.local_directory)
    kept.timer.cancel()
    with contextlib.ExitStack() as unless_answered:
        unless_answered.callback(kept.close)
        try:
            for answers in kept.pool.answers([(0, (pickle.loads(rig), timeout_s))]):
                if answers:
                    break
                if task.state == "cancelled" or dask.status.name in ("closing", "closed"):
                    raise Reschedule
        except HilError as error:
            return f"The Dask worker {dask.address} cannot run this sweep: {error}"
        unless_answered.pop_all()
    kept.timer = threading.Timer(_IDLE_S, _retire, [key])
    kept.timer.daemon, _idle[key] = True, kept
    kept.timer.start()
    return vars(CaseResult.of(answers[0], timeout_s))


def retire_all(sweep: str) -> None:
    """End what this Dask worker keeps for that sweep."""
    for key in list(_idle):
        if key[0] == sweep:
            _retire(key)


def _retire(key: tuple[str, int]) -> None:
    if kept := _idle.pop(key, None):
        kept.timer.cancel()
        kept.close()


def _prepare(pipe: Pipe) -> Callable[[Any], CaseResult]:
    packed, folder = pipe.recv()
    try:
        parcel: Parcel = pickle.loads(packed)
        for name, there, here in differences(parcel.software, inputs.software(parcel.packages)):
            raise InputError(
                f"{name} is {here} there, and {there} here. Install the same on both, "
                "or their results could differ."
            )
        from hil.tools.sweep.case import (
            Site,  # Late, so that the Dask worker itself loads no Numba.
        )

        site = Site(inputs.copy_files(parcel.files, Path(folder)))
        site.warm_up(parcel.examples)
    except Exception as error:
        pipe.send(str(error) if isinstance(error, HilError) else f"{describe(error)}.")
        raise EOFError from None
    pipe.send(None)
    return site.keeper()


if __name__ == "__main__":
    _pipe = connection.Connection(int(sys.argv[1]))
    serve(_pipe, int(sys.argv[2]), partial(_prepare, _pipe))
