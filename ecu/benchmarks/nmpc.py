"""The NMPC against CasADi's solvers, and against itself with ten times the intervals."""

import importlib.util
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecu.problems.nmpc_settings import FAN
from hil import Sample
from hil.tools.bench.contest import Contestant, controller_of, race, recorded_samples, stepping
from hil.tools.bench.findings import BenchResults, make_rig
from hil.tools.bench.plugin import Benchmark
from hil.tools.bench.targets import BenchTarget

RIG = "prius-air"


def measure(findings: BenchResults) -> None:
    """NMPC beside CasADi's SQP, fatrop and IPOPT."""
    samples = recorded_samples(RIG, {"run.duration_s": 500} if findings.is_quick else {})
    ours, finer = (controller_of(make_rig(RIG, {"controller.intervals": n})) for n in (20, 200))
    contestants = {
        "ours": stepping(ours.step, samples, lambda _: ours.intervals["input"].copy()),
        "finer": stepping(finer.step, samples, lambda _: None),
    }
    with tempfile.TemporaryDirectory(prefix="btms-hil-") as folder:
        peers = _peers(findings, ours, samples, Path(folder))
        times_us, plans = race(contestants | peers, range(len(samples)))

    ours_us = findings.add_times("nmpc.solve_us", times_us["ours"])["p50"]
    finer_us = findings.add_times("nmpc.solve_200_intervals_us", times_us["finer"])["p50"]
    findings.figures |= {"nmpc.problems": len(samples), "nmpc.growth_10x": finer_us / ours_us}
    if not peers:
        return
    peers_us = {
        name: findings.add_times(f"nmpc.peers.{name}.solve_us", times_us[name])["p50"]
        for name in peers
    }
    costs = _costs(ours, samples, {name: plans[name] for name in ("ours", *peers)})
    least = np.min([costs[name] for name in peers], axis=0)
    fastest = min(peers_us, key=peers_us.__getitem__)
    findings.figures |= {
        "nmpc.fastest_peer": fastest,
        "nmpc.speedup_vs_fastest_peer": peers_us[fastest] / ours_us,
        "nmpc.worst_cost_gap": float(np.max(costs["ours"] / least - 1)),
        **{f"nmpc.peers.{n}.worst_cost_gap": float(np.max(costs[n] / least - 1)) for n in peers},
    }


def _peers(
    findings: BenchResults, ours: Any, samples: Sequence[Sample], folder: Path
) -> dict[str, Contestant]:
    compiler = shutil.which("cc")
    if importlib.util.find_spec("casadi") is None or compiler is None:
        findings.left_out.append(
            "The NMPC's peers: they need CasADi (the extra `bench`) and a C compiler named cc."
        )
        return {}
    from ecu.benchmarks import casadi_peers
    from ecu.problems import fan_casadi

    try:
        solvers = casadi_peers.build(ours.settings, compiler, folder)
    except (subprocess.CalledProcessError, RuntimeError) as error:
        findings.left_out.append(f"The NMPC's peers: they could not be built ({error}).")
        return {}
    problems = [fan_casadi.parameters(ours.settings, sample) for sample in samples]
    fan = ours.actuators[FAN]
    return {n: casadi_peers.Peer(s, fan, problems).contestant() for n, s in solvers.items()}


def _costs(ours: Any, samples: Sequence[Sample], plans: dict[str, list[Any]]) -> dict[str, Any]:
    """Every plan judged by one function, CasADi's, and not by the solver that made it."""
    from ecu.problems import fan_casadi

    cost = fan_casadi.cost_function(ours.settings)
    given = np.array([fan_casadi.parameters(ours.settings, sample) for sample in samples]).T
    return {name: cost(np.array(each).T, given).full()[0] for name, each in plans.items()}


_TARGETS = (
    BenchTarget(
        "nmpc.speedup_vs_fastest_peer", "NMPC, times quicker than best peer", 7, is_floor=True
    ),
    BenchTarget("nmpc.worst_cost_gap", "NMPC, worst cost above the peers'", 0.001, noise=1e-4),
    BenchTarget("nmpc.growth_10x", "NMPC, time at 200 over 20 intervals", 15),
)
BENCHMARK = Benchmark(measure, {"nmpc": "NMPC and its peers"}, _TARGETS, loop_rig=RIG, rank=1)
