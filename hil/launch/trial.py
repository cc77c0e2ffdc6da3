"""A `model` run that stays in memory, for when thousands are needed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.bus.protocol import STATE_NAMES
from hil.bus.spec import IN_MEMORY
from hil.core import privileges
from hil.nodes.model_loop import ModelLoop
from hil.nodes.recorder import TIMING_COLUMNS, Batch
from hil.results import summary
from hil.results.run import Run
from hil.results.schema import CheckEntry, Percentiles
from hil.results.verdicts.checks import checks, failed
from hil.rig.resolve import Override, resolve
from hil.rig.schema import Rig
from hil.rig.signals import STATE_COLUMNS

Signals = dict[str, NDArray[Any]]


class Trial(Run):
    """A run without a folder. Its summary has the KPIs in all their digits, and the checks.

    `results` are those of each node that took part, and `outline` is the plant's.
    """

    def __init__(
        self,
        rig: Rig,
        outline: dict[str, Any],
        batches: Sequence[Batch],
        results: dict[str, dict[str, Any]],
    ) -> None:
        rights = dict.fromkeys(results, privileges.none())
        warnings = *rig.warnings, *outline["warnings"]
        super().__init__(Path(), summary.blank(rig, IN_MEMORY, rights, warnings))
        self._rig = rig
        self.signals = _as_columns(outline["columns"], [each.signals for each in batches])
        self.timing = _as_columns(TIMING_COLUMNS, [each.timing for each in batches])
        self.events = sorted((e for each in batches for e in each.events), key=itemgetter("time_s"))
        self.final: dict[str, float] | None = results["plant"]["final"]
        """The plant's signals after the last step."""
        self.summary["steps"] = len(self.signals["time_s"])
        self.summary["kpi"] = summary.kpis(self.signals, self.final, rig)
        self.summary["counts"] = {role: each["counts"] for role, each in results.items()}
        if "ecu" in results:
            self.summary["checks"] = checks(self, rig, results["plant"]["valid_ranges"])
        self.summary["outcome"] = "fail" if failed(self.checks) else "pass"

    @cached_property
    def rig(self) -> dict[str, Any]:
        return self._rig.model_dump(exclude_none=True)

    @property
    def kpi(self) -> dict[str, float]:
        return self.summary["kpi"]

    @property
    def checks(self) -> list[CheckEntry]:
        return self.summary["checks"]

    @property
    def counts(self) -> dict[str, int]:
        """Of the ECU's warnings. With any, a safe state may have stood in for the controller."""
        return self.summary["counts"].get("ecu", {})

    @cached_property
    def solve_us(self) -> Percentiles:
        return summary.percentiles(self.timing["solve_us"])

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
    """Run both nodes in this process.

    Raises:
        InputError: The plant or the controller does not start.
        RunError: The plant fails, or the controller hangs.
    """
    batches: list[Batch] = []
    no_frames = Batch.of().frames
    loop = ModelLoop(rig, lambda batch: batches.append(batch._replace(frames=no_frames)))
    loop.run()
    return Trial(rig, loop.simulation.outline(), batches, loop.results())


def _as_columns(names: Sequence[str], tables: list[NDArray[np.float64]]) -> Signals:
    whole = np.concatenate([each.reshape(-1, len(names)) for each in tables])
    columns = dict(zip(names, whole.T.copy(), strict=True))
    for name in columns.keys() & STATE_COLUMNS:
        columns[name] = np.array(STATE_NAMES)[columns[name].astype(int)]
    return columns
