"""Several controllers on one scenario: their runs, their trade-offs, and the best possible."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from hil.core.errors import InputError
from hil.launch.trial import Scenario, Trial
from hil.results.verdicts.checks import failed, sentences
from hil.results.verdicts.notices import notices
from hil.rig import plugins
from hil.rig.schema import Rig
from hil.tools.compare.frontier import Frontier
from hil.tools.compare.tuning import Point, Tuner, front, thriftiest


@dataclass
class Entry:
    name: str
    trial: Trial
    """With the rig's own settings."""
    points: list[Point] = field(default_factory=list)
    is_searched: bool = False
    best_wh: float | None = None
    """The least energy that reaches its temperature cost."""

    @property
    def is_sound(self) -> bool:
        """Whether it failed no check. Otherwise its figures are ranked against nothing."""
        return not failed(self.trial.checks)


@dataclass(frozen=True)
class Duel:
    """A controller against the best tuning of a searched one that holds the temperature as well."""

    entry: Entry
    rival: str
    tuned: Point | None

    @property
    def saving(self) -> float | None:
        return self._saving(self.entry.trial.energy_wh)

    @property
    def possible_saving(self) -> float | None:
        return self._saving(self.entry.best_wh)

    def _saving(self, energy_wh: float | None) -> float | None:
        if energy_wh is None or self.tuned is None or not self.tuned.energy_wh:
            return None
        return 1 - energy_wh / self.tuned.energy_wh


class Comparison:
    """Several controllers, each run on the same scenario.

    Raises:
        InputError: A controller or a key does not suit the rig.
    """

    def __init__(self, scenario: Scenario, names: Sequence[str]) -> None:
        self._scenarios = _each_under(scenario, names)
        rigs = {name: each.rig() for name, each in self._scenarios.items()}  # Check all, then run.
        self.rig = next(iter(rigs.values()))
        self.entries = [Entry(name, each.run()) for name, each in self._scenarios.items()]
        self.frontier: Frontier | None = None
        said = (line for each in self.entries for line in _remarks(each, rigs[each.name]))
        self.remarks = list(dict.fromkeys(said))
        self.has_energy = "thermal_energy_wh" in self.entries[0].trial.kpi
        if not self.has_energy:
            self.remarks.append(
                "The plant gives no signal thermal_energy_wh, so there is no energy to compare, no "
                "tuning and no dynamic programming. Add that running total to its signals."
            )

    @property
    def sound_entries(self) -> list[Entry]:
        return [each for each in self.entries if each.is_sound]

    @property
    def has_failed(self) -> bool:
        return not all(each.is_sound for each in self.entries)

    def __getitem__(self, name: str) -> Entry:
        return next(each for each in self.entries if each.name == name)

    def tune(self, say: Callable[[str], None]) -> None:
        if not self.has_energy:
            return
        temp_costs = sorted({each.trial.temp_cost for each in self.sound_entries})
        for entry in self.sound_entries:
            tuner = Tuner(self._scenarios[entry.name])
            entry.is_searched = len(tuner.spans) > 1
            if not tuner.spans:
                continue
            verb = "Searching" if entry.is_searched else "Sweeping"
            say(f"{verb} {entry.name}: {', '.join(tuner.spans)}.")
            tried = tuner.search(temp_costs) if entry.is_searched else tuner.sweep()
            entry.points = [*tried, Point({}, entry.trial.energy_wh, entry.trial.temp_cost)]
            if tuner.failed_count:
                self.remarks.append(
                    f"{entry.name}: {tuner.failed_count:,} of the settings tried failed a check, "
                    "and are left out."
                )

    def find_best(self, say: Callable[[str], None]) -> None:
        if not (self.sound_entries and self.has_energy):
            return
        if self.rig.faults:
            self.remarks.append("There is no dynamic programming, since it knows no faults.")
            return
        say("Dynamic programming.")
        try:
            self.frontier = Frontier(self.rig, [e.trial.temp_cost for e in self.sound_entries])
        except InputError as error:
            self.remarks.append(f"There is no dynamic programming. {error}")
            return
        for entry in self.sound_entries:
            entry.best_wh = self.frontier.energy_wh(entry.trial.temp_cost)

    @property
    def duels(self) -> list[Duel]:
        return [
            Duel(entry, rival.name, thriftiest(rival.points, entry.trial.temp_cost))
            for rival in self.entries
            if rival.is_searched
            for entry in self.sound_entries
        ]

    def as_json(self) -> dict[str, Any]:
        def points(listed: Sequence[Point]) -> list[dict[str, Any]]:
            return [dataclasses.asdict(each) for each in listed]

        controllers = [
            {
                "name": each.name,
                "checks": each.trial.checks,
                "kpi": each.trial.kpi,
                "solve_us": each.trial.solve_us,
                "dp_energy_wh": each.best_wh,
                "trade_off": points(front(each.points)),
            }
            for each in self.entries
        ]
        duels = [
            {
                "controller": each.entry.name,
                "against": each.rival,
                "tuned": each.tuned and dataclasses.asdict(each.tuned),
                "saving": each.saving,
                "possible_saving": each.possible_saving,
            }
            for each in self.duels
        ]
        return {
            "outcome": "fail" if self.has_failed else "pass",
            "rig": self.rig.name,
            "cycle": self.rig.run.cycle,
            "seed": self.rig.run.seed,
            "controllers": controllers,
            "at_equal_temp_cost": duels,
            "dp": points(self.frontier.points if self.frontier else ()),
            "remarks": self.remarks,
        }


def _remarks(entry: Entry, rig: Rig) -> Iterator[str]:
    """Those on the input are the same for every controller, and so name none."""
    run = entry.trial
    yield from (each["detail"] for each in run.summary["notices"])
    for sentence in (*sentences(run.checks), *(e["detail"] for e in notices(run, rig))):
        yield f"{entry.name}: {sentence}"
    if run.counts and entry.is_sound:
        yield (
            f"{entry.name}: the ECU noted {', '.join(run.counts)}, so its safe states "
            "had a part in this run."
        )


def _each_under(scenario: Scenario, names: Sequence[str]) -> dict[str, Scenario]:
    """A key given for `controller` goes to those that have it. If none has, all refuse it."""
    keys = {name: plugins.controller(name).Settings.model_fields for name in names}

    def suits(key: str, name: str) -> bool:
        table, own, *_ = *key.split("."), ""
        return (
            table != "controller" or own in keys[name] or not any(own in k for k in keys.values())
        )

    scenarios = {}
    for name in keys:
        overrides = tuple(each for each in scenario.overrides if suits(each.key, name))
        label = plugins.short_name(name)
        scenarios[name if label in scenarios else label] = Scenario(
            scenario.rig_name, overrides
        ).under(name)
    return scenarios
