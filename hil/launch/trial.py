"""A `model` run that stays in memory, for when thousands are needed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.nodes.model_loop import model_loop
from hil.nodes.recorder import TIMING_COLUMNS, Batch
from hil.results import summary
from hil.results.run import Run
from hil.results.verdicts.checks import checks
from hil.rig.resolve import Override, resolve
from hil.rig.schema import Rig

Signals = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Trial:
    kpi: dict[str, float]
    signals: Signals
    """The columns of `signals.csv`."""
    solve_us: dict[str, float]
    counts: dict[str, int]
    """The ECU's mishaps. With any, a safe state may have stood in for the controller."""
    events: list[dict[str, Any]] = field(default_factory=list)
    final: dict[str, float] | None = None
    """The plant's signals after the last step."""
    run: Run | None = None
    """All of it, for judging. None if no ECU took part."""

    @property
    def checks(self) -> list[dict[str, Any]]:
        return self.run.summary["checks"] if self.run else []

    @property
    def energy_wh(self) -> float:
        return self.kpi["thermal_energy_wh"]

    @property
    def temp_cost(self) -> float:
        return self.kpi["temp_cost"]


@dataclass(frozen=True)
class Scenario:
    """A rig, and the keys that are laid over it."""

    rig_name: str
    overrides: tuple[Override, ...] = ()

    def set(self, settings: Mapping[str, Any], source: str = "the comparison") -> "Scenario":
        added = (Override(key, value, source) for key, value in settings.items())
        return replace(self, overrides=(*self.overrides, *added))

    def under(self, controller: str, **settings: Any) -> "Scenario":
        keys = {f"controller.{key}": value for key, value in settings.items()}
        return self.set({"controller.name": controller, **keys})

    def resolved(self) -> Rig:
        return resolve(self.rig_name, self.overrides)

    def rig(self) -> Rig:
        """In `model` mode."""
        return self.set({"run.mode": "model"}).resolved()

    def run(self) -> Trial:
        return run_trial(self.rig())


def run_trial(rig: Rig) -> Trial:
    """Raises:
    InputError: The plant or the controller does not start.
    RunError: The controller hangs.
    """
    whole = Batch([], [], [], [])

    def keep(batch: Batch) -> None:
        whole.signals.extend(batch.signals)
        whole.timing.extend(batch.timing)
        whole.events.extend(batch.events)

    loop = model_loop(rig, keep)
    loop.run()
    results, outline = loop.results(), loop.simulation.outline()
    counts = {role: each["counts"] for role, each in results.items()}
    run = Run(Path(), {"mode": "model", "counts": counts, "realtime_rights": dict.fromkeys(counts)})
    run.signals = as_columns(outline["columns"], whole.signals)
    run.timing = as_columns(TIMING_COLUMNS, whole.timing)
    run.events = sorted(whole.events, key=itemgetter("time_s"))
    final = results["plant"]["final"]
    run.summary["kpi"] = kpi = summary.kpis(run.signals, final, rig)
    run.summary["checks"] = checks(run, rig)
    run.summary["notices"] = summary.as_notices([*rig.warnings, *outline["warnings"]])
    solve_us = summary.percentiles(run.timing["solve_us"])
    return Trial(kpi, run.signals, solve_us, counts["ecu"], run.events, final, run)


def as_columns(names: Sequence[str], rows: list[tuple[Any, ...]]) -> Signals:
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
