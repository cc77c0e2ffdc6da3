"""Finite-set MPC with its observer against the same in NumPy."""

import numpy as np

from ecu.benchmarks.numpy_fsmpc import NumpyFsmpcEso
from hil.tools.bench.contest import controller_of, controlling, race, recorded_samples, stepping
from hil.tools.bench.findings import BenchResults, make_rig
from hil.tools.bench.plugin import Benchmark
from hil.tools.bench.targets import BenchTarget

RIG = "prius-air-liquid"
SETTINGS = {"controller.name": "fsmpc-eso"}


def measure(findings: BenchResults) -> None:
    """FSMPC beside NumPy."""
    samples = recorded_samples(RIG, SETTINGS)
    ours = controller_of(make_rig(RIG, SETTINGS))
    contestants = {
        "ours": controlling(ours, samples, ours.commands.index),
        "numpy": stepping(NumpyFsmpcEso(ours).step, samples, ours.commands.index),
    }
    times_us, picks = race(contestants, range(len(samples)))
    ours_us = findings.add_times("fsmpc.solve_us", times_us["ours"])["p50"]
    numpy_us = findings.add_times("fsmpc.numpy_us", times_us["numpy"])["p50"]
    findings.figures |= {
        "fsmpc.problems": len(samples),
        "fsmpc.speedup_vs_numpy": numpy_us / ours_us,
        "fsmpc.different_picks": int(np.sum(np.not_equal(picks["ours"], picks["numpy"]))),
    }


_TARGETS = (
    BenchTarget("fsmpc.speedup_vs_numpy", "FSMPC, times quicker than NumPy", 20, is_floor=True),
)
BENCHMARK = Benchmark(measure, {"fsmpc": "FSMPC with its observer"}, _TARGETS, rank=2)
