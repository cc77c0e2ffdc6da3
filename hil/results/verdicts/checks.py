"""Whether a run tested what was asked, whatever its requirements are.

A check that the run cannot show is `untested`. Unlike a requirement, it then fails nothing.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hil.results.run import Run
from hil.results.schema import CheckEntry
from hil.results.verdicts.observed import Flags, is_without_controller, within_reach
from hil.rig import plugins
from hil.rig.requirements import CHECKS, Finding
from hil.rig.schema import Rig

_LONGEST_TOLD_US = 1.6e6
"""About the longest solve that the bus can carry. One that long may have lasted any time."""

Ranges = Mapping[str, Sequence[float]]


def checks(run: Run, rig: Rig, valid_ranges: Ranges | None = None) -> list[CheckEntry]:
    """The summary's `checks`. `valid_ranges` are those that the plant told in its run.

    Without them only an installed plant is asked, since to ask a user's would run its file.
    """
    if valid_ranges is None:
        is_asked = run.signals and plugins.is_installed("plant", rig.plant["model"])
        valid_ranges = plugins.plant(rig.plant["model"]).valid_ranges if is_asked else {}
    in_range = _model_in_range(run, valid_ranges)
    findings = _controller_ran(run, rig), _controller_in_time(run, rig), in_range
    return as_entries(CHECKS, (each[:2] for each in findings), rig)


def as_entries(
    names: Iterable[str], findings: Iterable[tuple[str, str]], rig: Rig
) -> list[CheckEntry]:
    """From each check's verdict and detail. A failure that `checks.allow` names is `waived`."""
    return [
        {
            "name": name,
            "verdict": "waived" if verdict == "fail" and name in rig.checks.allow else verdict,
            "detail": detail,
        }
        for name, (verdict, detail) in zip(names, findings, strict=True)
    ]


def failed(listed: list[CheckEntry]) -> list[CheckEntry]:
    return [each for each in listed if each["verdict"] == "fail"]


def sentences(listed: list[CheckEntry]) -> list[str]:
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
    if counts is None:
        steps, is_excused = _fallback_steps(run, rig)
        if len(unexcused := steps[~is_excused]):
            return Finding(
                "fail",
                f"the ECU answered without its controller in {len(unexcused):,} of the steps, "
                f"first at {unexcused[0] * rig.timing.control_period_s:g} s, and no fault explains "
                "it. See the ECU's own record",
            )
        if len(steps):
            return Finding(
                "untested",
                f"the ECU answered without its controller in {len(steps):,} of the steps, which a "
                "fault of the bus can explain. See the ECU's own record",
            )
    if solves := int(np.isfinite(run.timing["solve_us"]).sum()):
        return Finding("pass", f"the controller gave {solves:,} commands, and never failed")
    return Finding("untested", "no call of the controller was observed")


def _fallback_steps(run: Run, rig: Rig) -> tuple[NDArray[np.intp], Flags]:
    """Of an ECU in another process: those that it answered `degraded`, in time, with no solve.

    Also whether each may only have lacked a measurement, which a fault was taking from it.
    """
    is_degraded = run.signals["ecu_state"] == "degraded"
    in_time = run.timing["step"][run.timing["deadline_missed"] == 0]
    steps = np.intersect1d(np.flatnonzero(is_degraded & is_without_controller(run)), in_time)
    takers = (
        each
        for each in rig.faults
        if each.direction in ("both", "to-ecu") or each.kind == "plant-silent"
    )
    return steps.astype(int), within_reach(takers, rig, len(is_degraded))[steps.astype(int)]


def _controller_in_time(run: Run, rig: Rig) -> Finding:
    """A miss is the controller's if it passed during a solve that was itself too long."""
    if rig.run.mode != "realtime" or not run.signals:
        return Finding("untested", "only a plant in realtime has deadlines")
    timing = run.timing
    solve_us, steps = timing["solve_us"], len(timing["step"])
    if np.isnan(solve_us).all():
        return Finding("untested", "the ECU told no solve time")
    period_us = rig.timing.period_ns / 1000 / rig.run.speed
    answer_us = np.fmax(solve_us, timing["round_trip_us"])
    solve_us = np.where(solve_us > _LONGEST_TOLD_US, answer_us, solve_us)
    if rig.mapping is None:
        deadline_us, key = rig.timing.delay_ns / 1000 / rig.run.speed, "actuation_delay_s"
        late_until = timing["step"] + (answer_us - deadline_us) / period_us
        late_until = np.maximum.accumulate(np.where(solve_us > deadline_us, late_until, -1))
        missed = int(((timing["step"] <= late_until) & (timing["deadline_missed"] == 1)).sum())
    else:  # An ECU that runs free must be done before its own next step.
        deadline_us, key = period_us, "control_period_s"
        missed = min(round(solve_us[solve_us > deadline_us].sum() / period_us), steps)
    detail = f"the controller's own solve time missed {missed:,} of {steps:,} deadlines"
    if 2 * missed <= steps:
        return Finding("pass", detail)
    usual_us = np.median(solve_us[solve_us > deadline_us])
    return Finding(
        "fail",
        f"{detail}. It took {usual_us / 1000:,.4g} ms, where {deadline_us / 1000:,.4g} ms are "
        f"allowed. Make it quicker, lower --speed, or raise timing.{key}",
    )


def _model_in_range(run: Run, stated: Ranges) -> Finding:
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
