"""Two nodes in real time, beside two echoes and beside `cyclictest`."""

import contextlib
import time
from collections import defaultdict
from importlib import resources
from typing import Any

import numpy as np

from hil.launch.session import ProgressListener
from hil.nodes.recorder import Batch
from hil.rig.schema import Rig
from hil.tools.bench import c_echo, cyclictest, echo
from hil.tools.bench.findings import BenchResults, make_rig, scratch_run
from hil.tools.bench.plugin import loop_rig

KHZ_DELAY_US = 500
"""The default, a tenth of the period, is less than a wire takes for the command alone."""
_SETTLING_STEPS = 2  # The ECU learns the pace from the first two.
_PYTHON_STEPS = 500
_TIMES = ("solve_us", "turnaround_us", "round_trip_us")


def _paced(findings: BenchResults, rate_hz: int, steps: int, **more: str) -> Rig:
    settings = {"run.speed": rate_hz, "run.duration_s": steps + _SETTLING_STEPS}
    return make_rig(loop_rig(), {"bus.spec": findings.bus, **settings, **more})


def round_trip(findings: BenchResults) -> None:
    """Round trip beside an echo in C and one in Python."""
    # Rate in Hz, turns, and steps in each turn.
    paces = [(50, 2, 60)] if findings.is_quick else [(50, 4, 250), (1, 3, 20)]
    if findings.is_quick:
        findings.left_out.append("The round trip at 1 Hz: it is too slow for --quick.")
    figures, ratios = findings.figures, []
    with c_echo.built(findings, "beside the round trip") as library:
        libraries = {"echo": None} | ({"c_echo": library} if library else {})
        for rate_hz, turns, steps in paces:
            rig = _paced(findings, rate_hz, steps)
            times_us: dict[str, list[float]] = defaultdict(list)
            for _ in range(turns):
                with scratch_run(rig) as run:
                    for name in _TIMES:
                        times_us[name] += run.timing[name][_SETTLING_STEPS:].tolist()
                for name, each in libraries.items():
                    echoes = echo.run(rig, steps + _SETTLING_STEPS, each)
                    times_us[f"{name}_us"] += echoes.round_trips_us[_SETTLING_STEPS:]
            key = f"round_trip.at_{rate_hz}_hz"
            p50 = {
                name: findings.add_times(f"{key}.{name}", each)["p50"]
                for name, each in times_us.items()
            }
            for name in libraries:
                figures[f"{key}.ratio_to_{name}"] = p50["round_trip_us"] / p50[f"{name}_us"]
            ratios.append(figures[f"{key}.ratio_to_echo"])
    figures["round_trip.ratio_to_echo"] = max(ratios)
    if library:
        figures["round_trip.ratio_to_c_echo"] = figures["round_trip.at_50_hz.ratio_to_c_echo"]


def python_controller(findings: BenchResults) -> None:
    """The loop with a controller in plain Python."""
    if findings.is_quick:
        findings.left_out.append("The loop with a Python controller: it is too slow for --quick.")
        return
    with resources.as_file(resources.files("btms_hil_examples") / "controller.py") as file:
        rig = _paced(findings, 50, _PYTHON_STEPS, **{"controller.name": f"{file}:MyController"})
        with scratch_run(rig) as run:
            for name in _TIMES:
                findings.add_times(f"python_controller.{name}", run.timing[name][_SETTLING_STEPS:])


def at_one_khz(findings: BenchResults, duration_s: float, speed: float = 1) -> Rig:
    """A rig with a control period of 1 ms. `duration_s` is in the plant's time."""
    timing = {"timing.control_period_s": 0.001, "timing.actuation_delay_s": KHZ_DELAY_US / 1e6}
    run = {"run.duration_s": duration_s, "run.speed": speed}
    return make_rig(loop_rig(), {**timing, **run, "bus.spec": findings.bus})


def wakeup(findings: BenchResults) -> None:
    """Wake-up beside cyclictest."""
    turns, duration_s = (1, 2) if findings.is_quick else (3, 5)
    ours_us: list[float] = []
    theirs_us: list[float] = []
    for _ in range(turns):
        with scratch_run(at_one_khz(findings, duration_s)) as run:
            ours_us += run.timing["wakeup_us"].tolist()
            findings.figures["realtime_rights"] = granted = run.summary["realtime_rights"]
        priority, cpu = granted["plant"]["priority"], granted["plant"]["cpu"] or 0
        if not (reason := cyclictest.missing(priority)):
            with cyclictest.watching(1000, priority, [cpu]) as wakeups_us:
                time.sleep(duration_s)
            theirs_us += wakeups_us[cpu]
    ours = findings.add_times("wakeup.wakeup_us", ours_us)
    if theirs := findings.add_times("wakeup.cyclictest_us", theirs_us):
        findings.figures["wakeup.ratio_to_cyclictest"] = ours["p99"] / theirs["p99"]
    else:
        findings.left_out.append(f"cyclictest: {reason or 'it gave no samples'}.")


class _Witness(ProgressListener):
    """Has cyclictest watch the nodes' cores while they run, from above their priority."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.wakeups_us: dict[int, list[float]] = {}
        self._stack = stack
        self._steps_left = 0

    def start(self, folder: object, outlines: dict[str, dict[str, Any]]) -> None:
        granted = [outline["rights"] for outline in outlines.values()]
        self._steps_left = outlines["plant"]["steps"]
        if not cyclictest.missing(granted[0]["priority"]):
            cpus = sorted({each["cpu"] or 0 for each in granted})
            # It gives each further thread one less, and all must stay above the nodes.
            priority = granted[0]["priority"] + len(cpus)
            self.wakeups_us = self._stack.enter_context(cyclictest.watching(1000, priority, cpus))

    def show(self, batch: Batch) -> None:
        self._steps_left -= len(batch.signals)
        if self._steps_left <= 0:
            self._stack.close()


def one_khz(findings: BenchResults) -> None:
    """Both nodes at a control rate of 1 kHz."""
    duration_s = 3 if findings.is_quick else 60
    with contextlib.ExitStack() as stack:
        witness = _Witness(stack)
        with scratch_run(at_one_khz(findings, duration_s), witness) as run:
            for name in _TIMES:
                findings.add_times(f"one_khz.{name}", run.timing[name])
            timing = run.summary["timing"]
    figures: dict[str, float]
    figures = {"duration_s": duration_s, "steps": run.summary["steps"], "deadline_us": KHZ_DELAY_US}
    figures |= {name: timing[name] for name in ("deadline_misses", "overruns", "slip_s")}
    if all_us := [each for wakeups_us in witness.wakeups_us.values() for each in wakeups_us]:
        findings.add_times("one_khz.cyclictest_us", all_us)
        # A stall makes a miss if it outlasts what a usual round trip leaves of the deadline.
        slack_us = max(KHZ_DELAY_US - timing["round_trip_us"]["p50"], 0)
        stalls = int(np.sum(np.array(all_us) > slack_us))
        figures |= {"host_stalls": stalls, "host_stall_threshold_us": slack_us}
    findings.figures |= {f"one_khz.{name}": value for name, value in figures.items()}
