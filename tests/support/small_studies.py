"""The studies as the tests run them: some on a smaller scale, and none by this machine's clock."""

import contextlib
import importlib
import itertools
from types import SimpleNamespace
from typing import NamedTuple

import pytest

from hil.launch.trial import Scenario
from hil.rig import plugins
from hil.tools.bench.findings import scratch_run
from hil.tools.compare import frontier, tuning
from hil.tools.study.findings import Findings

SMALLER = {
    "liu-energy": {"_OTHER_SEEDS": (), "_VARIANTS": {}, "_POWER_WEIGHTS": ()},
    "amini-solvers": {"_STARTS": 50, "_CHECKED": 2, "_LONGEST_CHECKED": 1},
    "zhu-pid": {"_CONTROLLERS": ("fsmpc-eso", "pid")},
    "zhu-adaptive": {"BUILT_IN": ["udds", "hwfet"], "_STARTS_C": [22, 50]},
    "masoudi-realtime": {"_DURATIONS_S": {"udds": 100}},
}


class Times(NamedTuple):
    """What a study is told in place of what it measures, in µs."""

    solve_us: dict[str, float]
    """The median in a closed loop, by controller."""
    hard_start_us: float = 0
    ipopt_us: float = 0
    turnaround_us: float = 0
    """The median."""
    late_k: float = 0
    """What missed deadlines did to the pack's temperature."""


# Each timed verdict is yes in one of its study's two cases, and no in the other.
TIMED = {
    "amini-solvers, usual times": Times({"economic-mpc": 250, "two-layer": 50}, 600, 130e3),
    "amini-solvers, other times": Times({"economic-mpc": 2e5, "two-layer": 4e5}, 1.1e6, 9e6),
    "masoudi-solvers, usual times": Times({"nmpc": 4, "nmpc-ip": 3600}),
    "masoudi-solvers, other times": Times({"nmpc": 4, "nmpc-ip": 900}),
    "masoudi-realtime, usual times": Times({}, turnaround_us=400),
    "masoudi-realtime, other times": Times({}, turnaround_us=600, late_k=0.06),
}


def study_of(case: str) -> str:
    return case.partition(",")[0]


CASES = [
    case
    for name in plugins.studies()
    for case in [each for each in TIMED if study_of(each) == name] or [name]
]


def run_case(case: str) -> Findings:
    """The PID's search and dynamic programming are cut short, so both do worse than in the docs."""
    title, module_name = plugins.studies()[study_of(case)]
    module = importlib.import_module(module_name)
    findings = Findings(title, say=lambda _: None)
    with pytest.MonkeyPatch.context() as patch:
        for key, value in SMALLER.get(study_of(case), {}).items():
            patch.setattr(module, key, value)
        patch.setattr(tuning, "REFINEMENTS", 25)
        patch.setattr(tuning, "_STARTS", 1)
        patch.setattr(tuning, "SWEEP_POINTS", 3)
        patch.setattr(frontier, "_PRICE_SHARES", frontier._PRICE_SHARES[::5])
        patch.setattr(frontier, "_MOST_ROUNDS", 1)
        if case in TIMED:
            _inject(patch, module, TIMED[case])
        module.run(findings)
    return findings


def _percentiles(median_us: float) -> dict[str, float]:
    """All different, so that a study that reads the wrong one shows it."""
    return {"p50": median_us, "p99": 2 * median_us, "max": 3 * median_us}


def _inject(patch: pytest.MonkeyPatch, module: object, times: Times) -> None:
    """The solvers and the loops still run. Only the times that they took are replaced."""
    run = Scenario.run

    def run_scenario(scenario):
        trial = run(scenario)
        trial.solve_us = _percentiles(times.solve_us[scenario.rig().controller_name])
        return trial

    def repeat(solve, repeat, number):
        solve()
        stalled_s = 5.0
        return [stalled_s] * (repeat - 1) + [times.hard_start_us / 1e6]

    @contextlib.contextmanager
    def run_on_a_bus(rig):
        """In lockstep, where no stall of the host can cost a deadline and so change a signal."""
        assert rig.run.mode == "realtime"
        unpaced = rig.model_copy(update={"run": rig.run.model_copy(update={"mode": "lockstep"})})
        with scratch_run(unpaced) as done:
            timing = done.summary["timing"] | {"turnaround_us": _percentiles(times.turnaround_us)}
            signals = {**done.signals, "pack_temp_c": done.signals["pack_temp_c"] + times.late_k}
            yield SimpleNamespace(signals=signals, summary={"timing": timing})

    if times.solve_us:
        patch.setattr(Scenario, "run", run_scenario)
    if times.hard_start_us:
        patch.setattr(module, "timeit", SimpleNamespace(repeat=repeat))
    if times.ipopt_us:
        ticks_s = itertools.count(step=times.ipopt_us / 1e6)
        patch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: next(ticks_s)))
    if times.turnaround_us:
        patch.setattr(module, "scratch_run", run_on_a_bus)
