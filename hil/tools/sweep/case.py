"""Runs one case, and judges it as `hil run` would from its folder."""

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from hil.core.errors import HilError, InputError, describe
from hil.core.pool import Pool, Worker
from hil.core.system import IS_WINDOWS
from hil.launch.trial import Trial, run_trial
from hil.nodes.model_loop import ModelLoop
from hil.results import summary
from hil.results.folder import column_format
from hil.results.run import Run
from hil.results.verdicts.checks import failed, sentences
from hil.results.verdicts.judge import check_signals, judge
from hil.results.verdicts.notices import notices
from hil.results.verdicts.responses import responses
from hil.rig import files, plugins
from hil.rig.faults import KINDS
from hil.rig.plant import Plant
from hil.rig.schema import Rig
from hil.rig.signals import STATE_COLUMNS
from hil.tools.sweep.fresh import imported_anew
from hil.tools.sweep.result import CaseResult
from hil.tools.sweep.rigs import Tables

_OF_THE_KPIS = ("pack_temp_c", "hottest_temp_c", "coldest_temp_c")
_MEMORY_ADDRESS = re.compile(r" at 0x[0-9a-f]+")


class _StandIn(Plant):
    """Takes the place of a user's plant while the kernels are loaded."""

    fault_kinds = tuple(name for name, each in KINDS.items() if each.target == "model")

    def step(self, command: Mapping[str, float]) -> None:
        pass

    def signals(self) -> dict[str, float]:
        return dict.fromkeys(("pack_temp_c", *self.rig.measurements), 25.0)


@dataclass(frozen=True)
class Site:
    """Where cases run. What a case reports is the same at any site."""

    places: Mapping[str, str] = field(default_factory=dict)
    """What stands here for each file, plant and controller that the rigs name."""
    folders: Mapping[str, str] = field(default_factory=dict)
    """That of each module beside a user's plant or controller."""

    def run(self, tables: Tables) -> CaseResult:
        """A user's code gets a fork for each case, since it may keep state in its module."""
        names = tables["plant"]["model"], tables["controller"]["name"]
        if not (own := [name for name in names if ":" in name]):
            return self._run(tables)
        if IS_WINDOWS:  # It has no fork, and a new process would take seconds.
            with imported_anew(own, self.folders, self.places) as classes:
                return Site({**self.places, **classes})._run(tables)
        here = files.relocated(tables, self.places)
        with contextlib.suppress(InputError):  # The case will tell.
            plugins.plant(here["plant"]["model"])  # Once, rather than in each fork.
            plugins.controller(here["controller"]["name"])
        with contextlib.closing(Pool(partial(Worker.forked, self._run), 1)) as pool:
            return CaseResult.of(pool.answer(tables), None)

    def keeper(self) -> Callable[[tuple[Tables, float | None]], CaseResult]:
        """Runs a rig with a time-out in a fork, so that the process that calls it stays warm."""
        pool = Pool(partial(Worker.forked, self.run), 1)
        return lambda task: CaseResult.of(pool.answer(*task), task[1])

    def warm_up(self, examples: Iterable[Tables]) -> None:
        """Load or compile these rigs' kernels. No plant or controller of a user's is started.

        Raises:
            InputError: A requirement names no signal, or no rig starts, all for one reason.
        """
        reasons, started = [], set()
        for tables in examples:
            if ":" in (name := tables["controller"]["name"]):
                name = tables["safety"]["fallback_controller"]
                tables = tables | {"controller": {"name": name}}
            if is_stand_in := ":" in tables["plant"]["model"]:
                tables = tables | {"plant": {"model": plugins.register(_StandIn)}}
            if (kind := (tables["plant"]["model"], name)) in started:
                continue
            rig = self._rig(tables)
            try:
                columns = ModelLoop(rig, lambda _: None).simulation.outline()["columns"]
            except Exception as error:
                reasons.append(str(error) if isinstance(error, InputError) else "")
                continue
            if not is_stand_in:
                check_signals(rig.requirements, columns)
            started.add(kind)
        if not started and len(set(reasons)) == 1 and reasons[0]:
            raise InputError(self._as_at_home(reasons[0]))

    def _run(self, tables: Tables) -> CaseResult:
        """Whatever the case raises is its result."""
        try:
            rig = self._rig(tables)
            return self._judged(rig, run_trial(rig))
        except HilError as error:
            return CaseResult("error", error=self._as_at_home(str(error)))
        except BaseException as error:  # Not from a signal: a worker ignores those.
            return CaseResult("error", error=self._as_at_home(describe(error)))

    def _rig(self, tables: Tables) -> Rig:
        return Rig.model_validate(files.relocated(tables, self.places))

    def _as_at_home(self, text: str) -> str:
        for name, place in self.places.items():
            is_file = Path(place).is_absolute()
            text = text.replace(place, name if is_file else plugins.short_name(name))
        return " ".join(_MEMORY_ADDRESS.sub("", text).split())

    def _judged(self, rig: Rig, trial: Trial) -> CaseResult:
        """Timing is left to the wall clock, but a case cannot pass on that alone."""
        check_signals(rig.requirements, list(trial.signals))
        run = _as_recorded(rig, trial)
        verdicts = [judge(each, run) for each in rig.requirements if each.timing is None]
        unmet = [each["name"] for each in verdicts if each["verdict"] != "pass"]
        if rig.requirements and not verdicts:
            unmet = [f"{each.name or each.timing} (untested)" for each in rig.requirements]
        spoilers = failed(trial.checks)
        return CaseResult(
            "fail" if unmet or spoilers else "pass",
            run.summary["kpi"],
            unmet,
            dict(sorted(trial.counts.items())),
            self._as_at_home(" ".join(sentences(spoilers))),
            failed_checks=[each["name"] for each in spoilers],
            notices=list(dict.fromkeys(each["kind"] for each in notices(run, rig))),
        )


def _as_recorded(rig: Rig, run: Trial) -> Run:
    """With the digits that a run folder keeps, so that KPIs and verdicts agree to the last."""
    for name in {*_OF_THE_KPIS, *rig.actuators, *(each.signal for each in rig.requirements)}:
        if name in run.signals and name not in STATE_COLUMNS:
            written = column_format(name, rig)
            run.signals[name] = np.array([float(written % x) for x in run.signals[name].tolist()])
    run.summary["kpi"] = summary.as_written(summary.kpis(run.signals, run.final, rig))
    run.summary["faults"] = responses(run, rig) if rig.faults else []
    return run
