"""A sweep from its request to its results."""

import contextlib
import signal
import threading
from collections.abc import Generator, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from hil.core.errors import InputError
from hil.core.pool import Pool, Worker
from hil.core.system import heeded_stop_signals
from hil.results import folder
from hil.rig import plugins
from hil.rig.files import module_folders
from hil.tools.sweep import inputs, manifest
from hil.tools.sweep.cluster import Cluster
from hil.tools.sweep.plan import SweepPlan, SweepRequest
from hil.tools.sweep.remote import Parcel
from hil.tools.sweep.result import CaseResult
from hil.tools.sweep.rigs import Needs, Rigs, Tables
from hil.tools.sweep.store import Store, read_manifest

_EXAMPLES_OF_A_KIND = 8


class SweepListener(Protocol):
    def say(self, sentence: str) -> None:
        """Something that the user should know."""

    def show(self, doing: str, done: int, total: int) -> None:
        """How far it has got."""


class Sweep:
    """Checks all that it can, and only then makes its folder, or opens the one that it had.

    Raises:
        InputError: The request is wrong, or is not that of the sweep in `out`.
    """

    def __init__(
        self,
        request: SweepRequest,
        out: Path | None,
        listener: SweepListener,
        *,
        jobs: int,
        scheduler: str | None,
        may_reopen: bool = False,
    ) -> None:
        """With `may_reopen`, a finished sweep of other software opens, and runs nothing."""
        self._listener, self._jobs = listener, jobs
        stored = read_manifest(out) if out else None
        if out and stored:
            manifest.check_request(out, stored, request)
        elif out:
            folder.check_unused(out)
        self.plan = SweepPlan(request)
        cases = len(self.plan.cases)
        self.rigs = Rigs(self.plan, jobs, lambda done: listener.show("checking", done, cases))
        needs = set(self.rigs.needs.values())
        packages = inputs.packages(needs)
        folders = module_folders({path for each in needs for path in each.code})
        files, software = inputs.users_files(needs, request.send), inputs.software(packages)
        given = manifest.describe_inputs(request, self.rigs, files, software)
        self.first_rig: Tables = (stored or given)["first_rig"]
        self._is_reopened = False
        if out and stored:
            if may_reopen and stored["software"] != software and self._reopen(out, stored):
                return
            manifest.check_inputs(out, stored, given)

        # From here on the user may edit any file: cases get the classes and the copies of now.
        classes = _registered(needs)
        listener.show("compiling, or loading from the cache", 0, cases)
        from hil.tools.sweep.case import Site  # Late, so that bad input is refused without Numba.

        examples = self._examples()
        Site().warm_up(examples)
        with contextlib.ExitStack() as stack:
            self._cluster = None
            if scheduler is not None:
                parcel = Parcel(packages, software, files, examples)
                self._cluster = Cluster(scheduler, parcel, listener.say)
                stack.callback(self._cluster.close)
            self.store = Store(out, self.first_rig["name"], given, cases)
            stack.callback(self.store.close)
            with self.store.writing():
                copies = inputs.copy_files(files, self.store.path.absolute() / "inputs")
            self._site = Site(copies | classes, folders)
            self._warm_up = partial(self._site.warm_up, examples)
            self.close = stack.pop_all().close

    def _reopen(self, out: Path, stored: dict[str, Any]) -> bool:
        """Returns whether every case has its result, so that none is mixed with a new one."""
        self.store = Store(out, self.first_rig["name"], stored, len(self.plan.cases))
        self._is_reopened = self.rigs.needs.keys() == self.store.results.keys()
        self.close = self.store.close
        if not self._is_reopened:
            self.close()
        return self._is_reopened

    @property
    def results(self) -> list[CaseResult]:
        """One for each case of the plan."""
        errors = {n: CaseResult("error", error=error) for n, error in self.rigs.errors.items()}
        known, pending = self.store.results | errors, CaseResult("pending")
        return [known.get(number, pending) for number in range(len(self.plan.cases))]

    def run(self, timeout_s: float | None) -> None:
        """Run the cases that have no result, or that ran out of less time than they get now.

        Raises:
            KeyboardInterrupt: After a signal to stop. Every finished case is stored.
            HilError: The disk or the cluster has failed.
        """
        if self._is_reopened:
            self._listener.say("Other software ran this sweep. Its stored results are drawn again.")
            return
        stored, total = self.store.results, len(self.plan.cases)
        for number, result in list(stored.items()):
            if result.timeout_s and timeout_s and timeout_s > result.timeout_s:
                del stored[number]
        left = [number for number in self.rigs.needs if number not in stored]
        errors = len(self.rigs.errors) + sum(each.outcome == "error" for each in stored.values())
        resumed = f" Resuming: {len(stored):,} have been run." if stored else ""
        self._listener.say(f"Cases: {total:,}. Recording to {self.store.path}.{resumed}")
        if self.rigs.errors:
            self._listener.say(
                f"Warning: impossible cases: {len(self.rigs.errors):,}. The first: "
                f"{next(iter(self.rigs.errors.values()))}"
            )
        cases = ((number, self.rigs.tables(number)) for number in left)
        with _catching_signals() as stop, contextlib.closing(self._lots(cases, timeout_s)) as lots:
            for results in lots:
                self.store.add(results)
                for number, result in results.items():
                    if result.outcome == "error" and (errors := errors + 1) == 1:
                        self._listener.say(f"Warning: case {number + 1}: {result.error}")
                doing = f"running, errors: {errors:,}" if errors else "running"
                self._listener.show(doing, len(stored) + len(self.rigs.errors), total)
                if stop.is_set():
                    raise KeyboardInterrupt

    def _lots(
        self, cases: Iterator[tuple[int, Tables]], timeout_s: float | None
    ) -> Generator[dict[int, CaseResult], None, None]:
        if self._cluster is not None:
            yield from self._cluster.results(cases, timeout_s, self._site.run)
            return
        start = partial(Worker.started, self._site.run, self._warm_up)
        with contextlib.closing(Pool(start, self._jobs)) as pool:
            for answers in pool.answers(cases, timeout_s):
                yield {number: CaseResult.of(each, timeout_s) for number, each in answers.items()}

    def _examples(self) -> list[Tables]:
        """For each plant and controller, a few rigs from all over the sweep."""
        kinds: dict[tuple[str, str], list[int]] = {}
        for number, needs in self.rigs.needs.items():
            kinds.setdefault((needs.plant, needs.controller), []).append(number)
        last = _EXAMPLES_OF_A_KIND - 1
        spread = (
            each[(len(each) - 1) * i // last] for each in kinds.values() for i in range(last + 1)
        )
        return [self.rigs.tables(number) for number in dict.fromkeys(spread)]


def _registered(needs: set[Needs]) -> dict[str, str]:
    """A name for the class of each of the user's plants and controllers.

    Raises:
        InputError: A plant drives hardware.
    """
    plants = {each.plant: plugins.plant(each.plant) for each in needs if ":" in each.plant}
    for name in (name for name, kind in plants.items() if kind.is_hardware):
        raise InputError(
            f"The plant {plugins.short_name(name)} is real hardware, and a sweep runs many cases "
            "at once in model mode. Sweep a model of it."
        )
    own = {each.controller for each in needs if ":" in each.controller}
    classes = {name: plugins.register(plugins.controller(name)) for name in own}
    return classes | {name: plugins.register(kind) for name, kind in plants.items()}


@contextlib.contextmanager
def _catching_signals() -> Iterator[threading.Event]:
    """The first signal only sets the event, so that no result is dropped on its way to the disk."""
    stop = threading.Event()

    def interrupt(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in heeded_stop_signals():
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield stop
