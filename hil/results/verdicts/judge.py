"""Judges a finished run. A requirement that the run did not put to the test is no pass."""

import math
from collections.abc import Collection, Iterable
from typing import Any, Literal

import numpy as np

from hil.core.errors import unknown
from hil.results.run import Run
from hil.results.schema import RequirementEntry
from hil.results.summary import KPI_SIGNALS, percentiles
from hil.results.verdicts.checks import failed
from hil.results.verdicts.observed import ecu_is_observed
from hil.results.verdicts.responses import fault_name
from hil.results.verdicts.stored import rig_of
from hil.rig.requirements import PERCENTILE, Finding, Requirement, Response

_SLACK = 1e-9  # So that a value on a limit passes, though the limit is a sum of two floats.
_NO_RESPONSE = {
    "detection_s": "was never detected",
    "reaction_s": "put no node into failsafe",
    "recovery_s": "left a node out of its normal state",
}


def check_signals(requirements: Iterable[Requirement], columns: Collection[str]) -> None:
    """Refuse, with `InputError`, a requirement on a signal that the run does not have."""
    for each in requirements:
        if each.signal is not None and each.signal not in columns:
            raise unknown("signal in a requirement", each.signal, columns)


def judge(requirement: Requirement, run: Run) -> RequirementEntry:
    """An entry of the summary's `requirements`. In a run with a failed check, none passes."""
    if requirement.signal is not None:
        finding = _signal(requirement, requirement.signal, run)
    elif requirement.fault is not None:
        finding = _response(requirement, run)
    elif requirement.timing is not None:
        finding = _figure(requirement, _timing(requirement.timing, run), run)
    else:
        finding = _kpi(requirement, str(requirement.kpi), run)
    if requirement.kpi == "max_temp_c" and (cell_c := run.summary["kpi"].get("max_cell_temp_c")):
        more = f"that is the mean, and max_cell_temp_c was {cell_c:.7g}"
        finding = finding._replace(detail=f"{finding.detail}; {more}")
    if finding.verdict == "pass" and (failures := failed(run.summary["checks"])):
        more = f"but the check {failures[0]['name']} failed"
        finding = finding._replace(verdict="untested", detail=f"{finding.detail}, {more}")
    statement = _statement(requirement)
    return {
        "name": requirement.name or statement,
        "statement": statement,
        "verdict": finding.verdict,
        "detail": finding.detail,
        "value": finding.value,
        "time_s": finding.time_s,
    }


def _statement(requirement: Requirement) -> str:
    each, (low, high) = requirement, requirement.limits
    subject = each.kpi or each.timing or each.signal or f"{_response_key(each)} to {each.fault}"
    if each.equals is not None:
        limit = f"is {each.equals}"
    elif each.target is not None:
        limit = f"within {each.target:g} ± {each.tolerance:g}"
    elif each.min is not None and each.max is not None:
        limit = f"within {low:g} to {high:g}"
    else:
        limit = f"at most {high:g}" if each.min is None else f"at least {low:g}"
    start = f" from {each.from_s:g} s" if each.from_s else ""
    return f"{subject} {limit}{start}{'' if each.to_s is None else f' until {each.to_s:g} s'}"


def _response_key(requirement: Requirement) -> Response:
    return requirement.response or "reaction_s"


def _excess(requirement: Requirement, values: Any) -> Any:
    """How far each value is beyond the limits; negative within them."""
    low, high = requirement.limits
    return np.maximum(low - values, values - high) - _SLACK


def _figure(requirement: Requirement, value: float | None, run: Run) -> Finding:
    if value is None:
        return Finding("untested", f"this {run.summary['mode']} run did not measure it")
    verdict: Literal["pass", "fail"] = "pass" if _excess(requirement, value) <= 0 else "fail"
    return Finding(verdict, f"it was {value:.7g}", value)


def _kpi(requirement: Requirement, name: str, run: Run) -> Finding:
    value = run.summary["kpi"].get(name)
    if value is None and run.signals:
        lacking = [each for each in KPI_SIGNALS.get(name, ()) if each not in run.signals]
        if lacking:
            return Finding("untested", f"the plant gives no signal {' or '.join(lacking)}")
    return _figure(requirement, value, run)


def _timing(name: str, run: Run) -> float | None:
    timing = run.summary["timing"]
    if found := PERCENTILE.fullmatch(name):
        return percentiles(run.timing[found[1]], {name: float(found[2] or 100)}).get(name)
    if name == "over_budget":
        return timing["over_budget"] if timing["turnaround_us"] else None
    if "overruns" not in timing:  # Only a run on the wall clock has deadlines.
        return None
    return timing["overruns"] if name == "overruns" else timing["deadline_misses"]


def _signal(requirement: Requirement, name: str, run: Run) -> Finding:
    check_signals([requirement], run.signals)
    time_s, to_s = run.signals["time_s"], requirement.to_s
    is_within = (time_s >= (requirement.from_s or 0)) & (
        time_s <= (math.inf if to_s is None else to_s)
    )
    end_s = len(time_s) * run.rig["timing"]["control_period_s"]
    if not is_within.any():
        return Finding("untested", f"no step falls in that time; the run ended at {end_s:g} s")
    is_known = is_within & ecu_is_observed(run, rig_of(run)) if name == "ecu_state" else is_within
    unheard = None
    if len(unknown_s := time_s[is_within & ~is_known]):
        steps = f"{len(unknown_s):,} of those {is_within.sum():,} steps"
        detail = f"the ECU did not tell its state in {steps}, first at {unknown_s[0]:g} s"
        unheard = Finding("untested", detail)
    times_s, values = time_s[is_known], run.signals[name][is_known]
    if unheard and not len(values):
        return unheard

    def finding(
        verdict: Literal["pass", "fail"], index: Any, words: str, more: str = ""
    ) -> Finding:
        detail = f"{words} {shown(index)} at {times_s[index]:g} s{more}"
        return Finding(verdict, detail, values[index].item(), times_s[index].item())

    def shown(index: Any) -> str:
        return str(values[index]) if requirement.equals else f"{values[index]:.12g}"

    if requirement.equals is None:
        excess = np.nan_to_num(_excess(requirement, values), nan=math.inf)
    else:
        excess = (values != requirement.equals).astype(float)
    worst, first = excess.argmax(), (excess > 0).argmax()
    if excess[worst] > 0:
        more = "" if first == worst else f", and at worst {shown(worst)} at {times_s[worst]:g} s"
        return finding("fail", first, "it was", more)
    if unheard:
        return unheard
    if to_s is not None and to_s > end_s + _SLACK:
        return Finding("untested", f"the run ended at {end_s:g} s")
    if requirement.equals is not None:
        return Finding("pass", f"it was in all {len(values):,} steps", requirement.equals)
    return finding("pass", worst, "it came nearest with")


def _response(requirement: Requirement, run: Run) -> Finding:
    """The worst over every fault of that kind."""
    key, findings = _response_key(requirement), []
    for fault in run.summary["faults"]:
        if fault["kind"] != requirement.fault:
            continue
        name, start_s = f"{fault_name(fault)} at {fault['start_s']:g} s", fault["start_s"]
        if reason := fault["unknown"].get(key):
            findings.append(Finding("untested", f"{name} {reason}", None, start_s))
        elif fault[key] is None:
            findings.append(Finding("fail", f"{name} {_NO_RESPONSE[key]}", None, start_s))
        else:
            verdict = _figure(requirement, fault[key], run).verdict
            findings.append(Finding(verdict, f"{name} took {fault[key]:g} s", fault[key], start_s))
    if not findings:
        return Finding("untested", f"the run had no fault {requirement.fault}")
    ranks = {"pass": 0, "untested": 1, "fail": 2}
    return max(findings, key=lambda each: (ranks[each.verdict], each.value or 0))
