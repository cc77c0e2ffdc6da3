"""What happened when in a run: its states, faults, changed settings and failures."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.bus.protocol import STATE_NAMES
from hil.results.run import Run
from hil.results.schema import FaultEntry, RequirementEntry
from hil.results.verdicts.observed import stretches

Spans = NDArray[np.float64]
"""A row for each stretch of plant time, with its start and its end."""
States = dict[str, Spans]

_DETAILED_MOMENTS, _DETAILED_STEPS = 200, 2000


class Timeline:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.period_s: float = run.rig["timing"]["control_period_s"]
        steps = run.timing["step"]
        self.has_restarts = bool((np.diff(steps) < 0).any())
        """Whether a lone ECU served several runs of a plant, each with a clock of its own."""
        self.timing_s = np.round(
            (np.arange(len(steps)) if self.has_restarts else steps) * self.period_s, 9
        )
        """The time of each row of `timing.csv`."""
        self.time_s: NDArray[np.float64] = run.signals.get("time_s", self.timing_s)
        self._events = [] if self.has_restarts else run.events

    @property
    def range_s(self) -> tuple[float, float]:
        if not len(self.time_s):
            return 0.0, self.period_s
        return float(self.time_s[0]), float(self.time_s[-1]) + self.period_s

    def spans(self, is_on: NDArray[np.bool_], time_s: NDArray[np.float64] | None = None) -> Spans:
        """Of the rows for which it is true."""
        time_s = self.time_s if time_s is None else time_s
        firsts, ends = stretches(is_on).T
        return np.column_stack([time_s[firsts], np.round(time_s[ends - 1] + self.period_s, 9)])

    @cached_property
    def states(self) -> dict[str, States]:
        """By node. An ECU that is cut off knows more of its state than the plant has heard."""
        signals = self.run.signals
        if not signals:
            return {"ECU": self._own_states()}
        plant = {name: self.spans(signals["plant_state"] == name) for name in STATE_NAMES}
        is_heard = signals.get("is_ecu_heard", 1) == 1  # Where it is not, its lane has a gap.
        heard = {n: self.spans((signals["ecu_state"] == n) & is_heard) for n in STATE_NAMES}
        own = self._own_states()
        if not is_upset(own) or all(np.array_equal(own[name], heard[name]) for name in own):
            return {"plant": plant, "ECU": heard}
        return {"plant": plant, "ECU": own, "ECU, as the plant heard it": heard}

    @cached_property
    def faults(self) -> list[FaultEntry]:
        """Those that began, cut off at the run's end."""
        end_s = self.range_s[1]
        begun = (each for each in self.run.summary["faults"] if each["start_s"] < end_s)
        return [each | {"end_s": min(each["end_s"], end_s)} for each in begun]

    @cached_property
    def settings(self) -> list[dict[str, Any]]:
        return [each for each in self._events if each["kind"] == "setting_changed"]

    @cached_property
    def failures(self) -> list[tuple[float, RequirementEntry]]:
        """The requirements that failed at a certain time, each after that time."""
        failed = (each for each in self.run.summary["requirements"] if each["verdict"] == "fail")
        return [(each["time_s"], each) for each in failed if each["time_s"] is not None]

    @cached_property
    def misses(self) -> Spans:
        return self.spans(self.run.timing["deadline_missed"] == 1, self.timing_s)

    @cached_property
    def changes_s(self) -> NDArray[np.float64]:
        """When any node changed its state."""
        start_s, end_s = self.range_s
        upsets = [lane[name] for lane in self.states.values() for name in STATE_NAMES[1:]]
        times_s = np.unique(np.concatenate(upsets))
        return times_s[(times_s > start_s) & (times_s < end_s)]

    @cached_property
    def detailed(self) -> NDArray[np.intp]:
        """The rows around what happened, which a reader will zoom in on."""
        moments_s = [
            *(time_s for time_s, _ in self.failures),
            *(each["time_s"] for each in self.settings),
            *(time_s for each in self.faults for time_s in (each["start_s"], each["end_s"])),
            *self.changes_s[:_DETAILED_MOMENTS],
        ]
        rows = np.unique(np.searchsorted(self.time_s, moments_s[:_DETAILED_MOMENTS]))
        reach = min(_DETAILED_STEPS // (2 * max(len(rows), 1)), 50)
        around = np.unique(rows[:, None] + np.arange(-reach, reach + 1))
        return around[(around >= 0) & (around < len(self.time_s))]

    @property
    def fault_windows_s(self) -> list[tuple[float, ...]]:
        """For each of the summary's faults."""
        return [self.window_s(f["start_s"], f["end_s"]) for f in self.run.summary["faults"]]

    def window_s(self, start_s: float | None, end_s: float | None = None) -> tuple[float, ...]:
        """What to show of the plots for a moment or a stretch. Empty if they do not have it."""
        first_s, last_s = self.range_s
        if start_s is None or self.has_restarts or not first_s <= start_s <= last_s:
            return ()
        end_s = start_s if end_s is None else min(end_s, last_s)
        margin_s = max((end_s - start_s) / 2, 20 * self.period_s)
        return max(start_s - margin_s, first_s), min(end_s + margin_s, last_s)

    def _own_states(self) -> States:
        """The ECU's, from its events."""
        changes = [e for e in self._events if (e["node"], e["kind"]) == ("ecu", "state")]
        times_s = np.clip([-np.inf, *(e["time_s"] for e in changes), np.inf], *self.range_s)
        names = np.array([STATE_NAMES[0], *(each["state"] for each in changes)])
        spans = np.column_stack([times_s[:-1], times_s[1:]])
        return {name: spans[names == name] for name in STATE_NAMES}


def is_upset(states: States) -> bool:
    return any(len(states[name]) for name in STATE_NAMES[1:])
