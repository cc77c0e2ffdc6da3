"""How many answers come late at 5,000 steps a second: the nodes', and the C echo's."""

import statistics
from collections import defaultdict

import numpy as np

from hil.bus import spec
from hil.tools.bench import c_echo, echo
from hil.tools.bench.echo import Echoes
from hil.tools.bench.findings import BenchResults, scratch_run
from hil.tools.bench.realtime import KHZ_DELAY_US, at_one_khz

RATE_HZ = 5000
_SPEED = RATE_HZ / 1000
DEADLINE_US = round(KHZ_DELAY_US / _SPEED)
_TURNS, _STEPS = 5, 10_000


def five_khz(findings: BenchResults) -> None:
    """Late answers at 5 kHz beside the C echo's."""
    bus = spec.parse(findings.bus)
    if findings.is_quick:
        findings.left_out.append("The loop at 5 kHz: it is too slow for --quick.")
        return
    if bus and not bus.is_virtual:
        findings.left_out.append("The loop at 5 kHz: a wire cannot carry so many frames.")
        return
    rig = at_one_khz(findings, _STEPS / 1000, _SPEED)
    turns: dict[str, list[Echoes]] = defaultdict(list)
    with c_echo.built(findings, "at 5 kHz") as library:
        for _ in range(_TURNS):
            with scratch_run(rig) as run:
                elapsed_s = _STEPS / RATE_HZ + run.summary["timing"]["slip_s"]
                times_us = run.timing["round_trip_us"].tolist()
            turns["nodes"].append(Echoes(times_us, _STEPS / elapsed_s))
            if library:
                turns["c_echo"].append(echo.run(rig, _STEPS, library))
    add_figures(findings, turns, _STEPS)


def add_figures(findings: BenchResults, turns: dict[str, list[Echoes]], steps_a_turn: int) -> None:
    """Both sides are judged alike, by their round trips. A step without one was late."""
    steps = len(turns["nodes"]) * steps_a_turn
    figures: dict[str, float] = {"steps": steps, "deadline_us": DEADLINE_US}
    for side, own in turns.items():
        times_us = np.concatenate([each.round_trips_us for each in own])
        findings.add_times(f"five_khz.{side}.round_trip_us", times_us)
        figures[f"{side}.late_share"] = (steps - int(np.sum(times_us <= DEADLINE_US))) / steps
        figures[f"{side}.rate_hz"] = statistics.harmonic_mean([each.rate_hz for each in own])
    if "c_echo" in turns:
        figures["excess_late_share"] = figures["nodes.late_share"] - figures["c_echo.late_share"]
    findings.figures |= {f"five_khz.{name}": value for name, value in figures.items()}
