"""Whether a run tested what was asked, whatever its requirements are.

A check that the run cannot show is `untested`. Unlike a requirement, it then fails nothing.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil import plugins
from hil.faults.observed import within_reach
from hil.record.run import Run
from hil.rig.schema import Rig
from hil.verdict.schema import CHECKS, Finding

_LONGEST_TOLD_US = 1.6e6
"""About the longest solve that the bus can carry. One that long may have lasted any time."""


def checks(run: Run, rig: Rig) -> list[dict[str, str]]:
    """The summary's `checks`."""
    findings = _controller_ran(run, rig), _controller_in_time(run, rig), _model_in_range(run, rig)
    return as_entries(CHECKS, (each[:2] for each in findings), rig)


def as_entries(
    names: Iterable[str], findings: Iterable[tuple[str, str]], rig: Rig
) -> list[dict[str, str]]:
    """From each check's verdict and detail. A failure that `checks.allow` names is `waived`."""
    return [
        {
            "name": name,
            "verdict": "waived" if verdict == "fail" and name in rig.checks.allow else verdict,
            "detail": detail,
        }
        for name, (verdict, detail) in zip(names, findings, strict=True)
    ]


def failed(listed: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [each for each in listed if each["verdict"] == "fail"]


def sentences(listed: list[dict[str, Any]]) -> list[str]:
    """One for each that failed or was waived."""
    words = {"fail": "failed", "waived": "failed and is waived"}
    return [
        f"The check {each['name']} {words[each['verdict']]}: {each['detail']}."
        for each in listed
        if each["verdict"] in words
    ]


def _controller_ran(run: Run, rig: Rig) -> Finding:
    counts = run.summary["counts"].get("ecu")
    if counts and (count := counts.get("controller_failed")):
        first = next(each for each in run.events if each["kind"] == "controller_failed")
        times = "" if count == 1 else f" {count:,} times, first"
        return Finding(
            "fail", f"the controller failed{times} at {first['time_s']:g} s: {first['detail']}"
        )
    if counts is None and len(steps := _fallback_steps(run, rig)):
        first_s = steps[0] * rig.timing.control_period_s
        return Finding(
            "fail",
            f"the ECU answered without its controller in {len(steps):,} of the steps, first at "
            f"{first_s:g} s, and no fault explains it. See the ECU's own record",
        )
    if solves := int(np.isfinite(run.timing["solve_us"]).sum()):
        return Finding("pass", f"the controller gave {solves:,} commands, and never failed")
    return Finding("untested", "no call of the controller was observed")


def _fallback_steps(run: Run, rig: Rig) -> NDArray[np.intp]:
    """Of an ECU in another process: `degraded`, in time, and with no solve to tell of."""
    timing, steps = run.timing, len(run.signals["time_s"])
    is_bare = np.isnan(timing["solve_us"]) & np.isfinite(timing["turnaround_us"])
    bare = timing["step"][is_bare & (timing["deadline_missed"] == 0)].astype(int)
    is_spoilt = within_reach((each for each in rig.faults if each.target == "bus"), rig, steps)
    return np.intersect1d(
        bare, np.flatnonzero((run.signals["ecu_state"] == "degraded") & ~is_spoilt)
    )


def _controller_in_time(run: Run, rig: Rig) -> Finding:
    """A miss is the controller's if it passed during a solve that was itself too long."""
    if rig.run.mode != "realtime" or not run.signals:
        return Finding("untested", "only a plant in realtime has deadlines")
    timing = run.timing
    solve_us = timing["solve_us"]
    if np.isnan(solve_us).all():
        return Finding("untested", "the ECU told no solve time")
    deadline_us, period_us = (
        each / 1000 / rig.run.speed for each in (rig.timing.delay_ns, rig.timing.period_ns)
    )
    answer_us = np.fmax(solve_us, timing["round_trip_us"])
    solve_us = np.where(solve_us > _LONGEST_TOLD_US, answer_us, solve_us)
    is_too_long = solve_us > deadline_us
    late_until = np.where(is_too_long, timing["step"] + (answer_us - deadline_us) / period_us, -1)
    is_busy = timing["step"] <= np.maximum.accumulate(late_until)
    missed, steps = int((is_busy & (timing["deadline_missed"] == 1)).sum()), len(solve_us)
    detail = f"the controller's own solve time missed {missed:,} of {steps:,} deadlines"
    if 2 * missed <= steps:
        return Finding("pass", detail)
    usual_us = np.median(solve_us[is_too_long])
    return Finding(
        "fail",
        f"{detail}. It took {usual_us / 1000:,.4g} ms, where {deadline_us / 1000:,.4g} ms are "
        "allowed. Make it quicker, lower --speed, or raise timing.actuation_delay_s",
    )


def _model_in_range(run: Run, rig: Rig) -> Finding:
    stated = plugins.plant(rig.plant["model"]).valid_ranges if run.signals else {}
    ranges = {name: limits for name, limits in stated.items() if name in run.signals}
    if not ranges:
        return Finding("untested", "the run has no signal for which its plant states a range")
    exits = []
    for name, (low, high) in ranges.items():
        values = run.signals[name]
        if (is_outside := ~((low <= values) & (values <= high))).any():
            worst = values[np.maximum(low - values, values - high).argmax()]
            exits.append((run.signals["time_s"][is_outside.argmax()], name, low, high, worst))
    if not exits:
        return Finding("pass", "the plant stayed within the range where its model holds")
    time_s, name, low, high, worst = min(exits)
    return Finding(
        "fail",
        f"the plant's model holds for {name} from {low:g} to {high:g}. It left that range at "
        f"{time_s:g} s, and reached {worst:.4g}",
    )
