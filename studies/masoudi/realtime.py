"""Section 5.2.2."""

import os

import numpy as np

from hil.core.system import IS_WINDOWS
from hil.results.report import overlays
from hil.tools.bench.findings import scratch_run
from hil.tools.study.findings import Findings

from .scenes import FAN, MOUNTAIN, UDDS, on

_SPEED = 200
_DURATIONS_S = {UDDS: 1369, "us06": 600, MOUNTAIN: 3600}
_SAME_K, _BUDGET_US = 0.05, 1000.0
_SAME = "The loop over CAN gives the simulation's result", "figures 5.21 to 5.23"
_FITS = "Newton/GMRES fits an ECU's budget", "10 µs to 1 ms"


def run(study: Findings) -> None:
    study.remarks.append(
        f"Cost 4.27, as on the thesis's ECU. Two processes on a local bus at {_SPEED} times real "
        "time, with an actuation delay of 0.9 s in both modes. `mountain` is cut to an hour."
    )
    if IS_WINDOWS:
        for claim in (_SAME, _FITS):
            study.claim(*claim, "it needs a bus, and so Linux or WSL2", None)
        return
    rows, differences_k, turnarounds_us = [], [], []
    for cycle, duration_s in _DURATIONS_S.items():
        keys = {"run.duration_s": duration_s, "timing.actuation_delay_s": 0.9}
        scenario = on(cycle).under("nmpc", cost="adaptive").set(keys)
        model = scenario.run().signals
        paced = {
            "run.mode": "realtime",
            "run.speed": _SPEED,
            "bus.spec": f"local:study-{os.getpid()}",
        }
        with scratch_run(scenario.set(paced).resolved()) as run:
            real, timing = run.signals, run.summary["timing"]
        differences_k.append(float(np.abs(real["pack_temp_c"] - model["pack_temp_c"]).max()))
        turnarounds_us.append(timing["turnaround_us"]["p99"])
        times = (f"{timing['turnaround_us'][key]:,.0f}" for key in ("p50", "p99", "max"))
        rows.append((cycle, f"{differences_k[-1]:.4f}", str(timing["deadline_misses"]), *times))
        study.plots[cycle] = overlays.over_time(
            {"model": model, "realtime": real}, ["pack_temp_c", FAN]
        )
    headings = (
        "Trip",
        "Largest difference, K",
        "Missed deadlines",
        "Turnaround p50, µs",
        "p99",
        "max",
    )
    study.add_table("Real time against model mode", headings, rows)
    study.claim(
        *_SAME,
        f"within {max(differences_k):.4f} K",
        max(differences_k) < _SAME_K,
    )
    study.claim(
        *_FITS,
        f"99% of turnarounds are within {max(turnarounds_us):,.0f} µs, on this machine",
        max(turnarounds_us) <= _BUDGET_US,
    )
