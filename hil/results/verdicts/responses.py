"""How soon each fault was detected, reacted to and recovered from, read from the run's record.

States come from `signals.csv`, as the plant saw them: an ECU is judged by what it sent. A
response counts for a fault only if that fault can cause it, and no other at work then can.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from hil.core.clock import NS_PER_S
from hil.results.run import Run
from hil.results.schema import FaultEntry
from hil.results.verdicts.observed import ecu_is_observed, reach, stretches
from hil.rig.faults import Fault
from hil.rig.requirements import Response
from hil.rig.schema import Rig

_NOT_DETECTIONS = ("value_clamped", "heater_saturated")  # These are limits of the bench itself.
_TIMES: dict[Response, str] = {
    "detection_s": "detected",
    "reaction_s": "reacted",
    "recovery_s": "recovered",
}
_UNHEARD = "fell in a time when the ECU did not tell its state"

_LINK, _READING, _HEAT, _CONTROLLER, _UNSAID = "link", "reading", "heat", "controller", "unsaid"
_SIGNS = {
    "no_temperature": {_READING},
    "implausible_temperature": {_READING},
    "stuck_temperature": {_READING, _HEAT},  # Cooling that fails looks the same.
    "over_temperature": {_HEAT},
    "under_temperature": {_HEAT},
    "controller_failed": {_CONTROLLER},
    "fallback_failed": {_CONTROLLER},
}
"""What each of the ECU's warnings is a sign of. All others are of the link."""


def responses(run: Run, rig: Rig) -> list[FaultEntry]:
    """The summary's `faults`."""
    record = _Record(run, rig)
    return [record.response(number) for number in range(len(rig.faults))]


def fault_name(fault: FaultEntry) -> str:
    """Its kind, and the signal that it was given."""
    return f"{fault['kind']} on {fault['signal']}" if "signal" in fault else fault["kind"]


def response_events(faults: list[FaultEntry]) -> list[dict[str, Any]]:
    """An event for each time that was measured."""
    events = []
    for number, fault in enumerate(faults):
        for key, word in _TIMES.items():
            if (taken_s := fault[key]) is not None:
                since_s = fault["end_s"] if key == "recovery_s" else fault["start_s"]
                detail = f"{fault_name(fault)}: {word} after {taken_s:g} s"
                head = {"time_s": round(since_s + taken_s, 9), "node": "bench"}
                more = {"fault": number, key: taken_s}
                events.append(head | {"kind": f"fault_{word}", "detail": detail} | more)
    return events


def _signs(fault: Fault) -> set[str]:
    """What it can cause. A fault of the plant shows only in the temperatures that follow."""
    if fault.target == "bus":
        return {_LINK, _UNSAID}
    if fault.sensor == "pack_temp_c":
        return {_HEAT, _READING, _UNSAID}
    return {_UNSAID} if fault.kind == "preview-wrong" else {_HEAT, _UNSAID}


class _Record:
    """A clue is one thing that a node did, as the set of signs that may stand behind it."""

    def __init__(self, run: Run, rig: Rig) -> None:
        self._rig, self._period_ns = rig, rig.timing.period_ns
        self._timeout = rig.safety.timeout_periods
        self._is_observed = ecu_is_observed(run, rig)
        self._plant = run.signals["plant_state"]
        self._ecu = np.where(self._is_observed, run.signals["ecu_state"], "normal")
        self._is_upset = (self._plant != "normal") | (self._ecu != "normal")
        self._steps = len(self._is_upset)
        self._has_ecu_events = "ecu" in run.summary["realtime_rights"]
        # An ECU that tells nothing may answer any fault by withholding its commands.
        self._plant_clue = {_LINK} if self._is_observed.any() or self._has_ecu_events else {_UNSAID}
        self._warnings: dict[int, list[set[str]]] = defaultdict(list)
        self._ecu_signs: dict[int, set[str]] = defaultdict(set)
        for event in run.events:
            if "count" in event and event["kind"] not in _NOT_DETECTIONS:
                step = round(event["time_s"] * NS_PER_S / self._period_ns)
                is_own = event["node"] == "ecu"
                signs = _SIGNS.get(event["kind"], {_LINK}) if is_own else self._plant_clue
                self._warnings[step].append(signs)
                if is_own:
                    self._ecu_signs[step] |= signs
        # Not every warning is an event, so the ECU's reasons last for as long as it is upset.
        for first, end in stretches(self._ecu != "normal").tolist():
            reasons = set(self._ecu_signs[first - 1])  # Unasked, it is heard a step later.
            for step in range(first, end):
                self._ecu_signs[step] = reasons = reasons | self._ecu_signs[step]

    def response(self, number: int) -> FaultEntry:
        fault, others = self._rig.faults[number], [*self._rig.faults]
        del others[number]
        span = fault.steps(self._period_ns)
        entry: FaultEntry = {
            "kind": fault.kind,
            "start_s": self._seconds(span.start),
            "end_s": self._seconds(span.stop),
            "detection_s": None,
            "reaction_s": None,
            "recovery_s": None,
            "unknown": {},
        }
        if fault.signal is not None:
            entry["signal"] = fault.signal
        for key in _TIMES:
            if span.start >= self._steps:
                found: int | str | None = "never began"
            elif key == "recovery_s":
                found = self._recovery(fault, others)
            else:
                found = self._onset(fault, others, is_reaction=key == "reaction_s")
            if isinstance(found, str):
                entry["unknown"][key] = found
            elif found is not None:
                entry[key] = self._seconds(found)
        return entry

    def _clues(self, step: int, *, is_reaction: bool) -> list[set[str]]:
        states = ("failsafe",) if is_reaction else ("failsafe", "degraded")
        clues = [] if is_reaction else [*self._warnings[step]]
        if self._plant[step] in states:
            clues.append(self._plant_clue)
        if self._ecu[step] in states:
            clues.append(self._ecu_signs[step] or {_UNSAID})
        return clues

    def _rival(self, others: list[Fault], step: int, clue: set[str]) -> Fault | None:
        """Another fault that can explain the clue."""
        return next((f for f in others if step in reach(f, self._rig) and _signs(f) & clue), None)

    def _onset(self, fault: Fault, others: list[Fault], *, is_reaction: bool) -> int | str | None:
        """Steps until a node shows it, None if none does, or why the run cannot tell."""
        span, signs = fault.steps(self._period_ns), _signs(fault)
        if span.start and self._is_upset[span.start - 1]:
            return "began while a node was already out of its normal state"
        # What happens after the next fault has begun may be due to either.
        starts = (each.steps(self._period_ns).start for each in others)
        end = min(span.stop + self._timeout, *(s for s in starts if s > span.start), self._steps)
        doubt = None
        for step in range(span.start, end):
            for clue in (clues := self._clues(step, is_reaction=is_reaction)):
                rival = self._rival(others, step, clue)
                is_own = clue & signs and not (is_reaction and clue - signs - {_LINK})
                if is_own and rival is None:
                    return step - span.start
                doubt = doubt or _explained_by(rival)
            if any(clue & signs for clue in clues):
                break  # A later clue would make it seem slower than it may have been.
        if doubt is None and end < span.stop:
            return "was cut short by another fault or by the run's end"
        # A fault of the bus hides the ECU by its nature, and then it is the plant's to answer.
        is_seen = self._is_observed
        is_watched = is_seen.any() if fault.target == "bus" else is_seen[span.start : end].all()
        if doubt is None and not (is_watched or (self._has_ecu_events and not is_reaction)):
            return _UNHEARD
        return doubt

    def _recovery(self, fault: Fault, others: list[Fault]) -> int | str | None:
        """Steps from its end, None if the nodes never recover, or why the run cannot tell."""
        span = fault.steps(self._period_ns)
        if span.stop >= self._steps:
            return "lasted to the run's end"
        if not self._is_observed[span.stop :].any():
            return _UNHEARD
        upset = np.flatnonzero(self._is_upset[: span.stop + self._timeout]).tolist()
        clues = [
            (step, clue)
            for step in upset
            if step >= span.start
            for clue in self._clues(step, is_reaction=False)
        ]
        if not clues:
            return "left both nodes normal"
        if not any(clue & _signs(fault) for _, clue in clues):
            return _explained_by(self._rival(others, *clues[0]))
        steps = self._calm_after(span.stop)
        for step in range(span.stop, self._steps if steps is None else span.stop + steps):
            for clue in self._clues(step, is_reaction=False):
                if rival := self._rival(others, step, clue):
                    return _explained_by(rival)
        return steps

    def _calm_after(self, end: int) -> int | None:
        """Steps until both nodes are normal, and stay so for a time-out or to the run's end."""
        upset = np.flatnonzero(self._is_upset[end:])
        calm_from = np.concatenate([[0], upset + 1])
        calm_steps = np.concatenate([upset, [self._steps - end]]) - calm_from
        needed = np.full(len(calm_from), self._timeout)
        needed[-1] = 1
        is_enough = calm_steps >= needed
        return int(calm_from[is_enough.argmax()]) if is_enough.any() else None

    def _seconds(self, steps: int) -> float:
        return steps * self._period_ns / NS_PER_S


def _explained_by(rival: Fault | None) -> str:
    cause = f"the fault {rival}" if rival else "something else"
    return f"met a response that {cause} can explain"
