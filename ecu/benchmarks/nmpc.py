"""The NMPC against CasADi's solvers and acados, and against itself with ten times the intervals."""

import importlib.util
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecu.problems.nmpc_settings import FAN
from hil import Sample
from hil.tools.bench.contest import (
    Contestant,
    c_output_to_stderr,
    controller_of,
    controlling,
    race,
    recorded_samples,
    stepping,
)
from hil.tools.bench.findings import BenchResults, make_rig
from hil.tools.bench.plugin import Benchmark
from hil.tools.bench.targets import BenchTarget

RIG = "prius-air"
ACADOS_VARIABLE = "BTMS_HIL_ACADOS"
_BOUNDED = {"run.cycle": "us06", "plant.initial_temp_c": 28}
_AT_BOUND_MPS = 1e-6
# The table of each one's solvers, its word in other keys, and its name.
_LIBRARIES = (("peers", "peer", "CasADi"), ("acados", "acados", "acados"))


class _Solvers(NamedTuple):
    """The peers of each library, by name."""

    casadi: Mapping[str, Any] = {}
    acados: Mapping[str, Any] = {}


def measure(findings: BenchResults) -> None:
    """NMPC beside CasADi's solvers and acados."""
    udds = recorded_samples(RIG, {"run.duration_s": 500} if findings.is_quick else {})
    finer = controller_of(make_rig(RIG, {"controller.intervals": 200}))
    with tempfile.TemporaryDirectory(prefix="btms-hil-") as folder, c_output_to_stderr():
        solvers = _build(findings, Path(folder))
        more = {
            "solve_200_intervals_us": controlling(finer, udds, lambda _: None),
            "python_step_us": stepping(controller_of(make_rig(RIG, {})).step, udds, lambda _: None),
        }
        _contest(findings, "nmpc", udds, solvers, more)
        figures = findings.figures
        figures["nmpc.growth_10x"] = (
            figures["nmpc.solve_200_intervals_us"]["p50"] / figures["nmpc.solve_us"]["p50"]
        )
        if findings.is_quick:
            findings.left_out.append(
                "The NMPC with active bounds and from cold: it is too slow for --quick."
            )
            return
        bounded = recorded_samples(RIG, _BOUNDED)
        _contest(findings, "nmpc.bounded", bounded, solvers, {})
        _contest(findings, "nmpc.cold", udds, solvers, {}, is_cold=True)
        _contest(findings, "nmpc.bounded_cold", bounded, solvers, {}, is_cold=True)


def _build(findings: BenchResults, folder: Path) -> _Solvers:
    compiler = shutil.which("cc")
    if importlib.util.find_spec("casadi") is None or compiler is None:
        findings.left_out.append(
            "The NMPC's peers: they need CasADi (the extra `bench`) and a C compiler named cc."
        )
        return _Solvers()
    from ecu.benchmarks import casadi_peers

    ours = controller_of(make_rig(RIG, {}))
    try:
        solvers = casadi_peers.build(ours.settings, compiler, folder)
    except (subprocess.CalledProcessError, RuntimeError) as error:
        findings.left_out.append(f"The NMPC's peers: they could not be built ({error}).")
        return _Solvers()
    return _Solvers(solvers, _build_acados(findings, ours, compiler, folder))


def _build_acados(findings: BenchResults, ours: Any, compiler: str, folder: Path) -> dict[str, Any]:
    from ecu.benchmarks import acados_peers

    cure = (
        f"Run `pip install --no-deps --target DIR {acados_peers.REQUIREMENT}`, "
        f"and set {ACADOS_VARIABLE}=DIR"
    )
    given = os.environ.get(ACADOS_VARIABLE, "")
    home = Path(given, "acados").absolute()
    if not given:
        reason = "it is optional"
    elif not (home / "acados_template").is_dir():
        reason = f"it is not in {given}"
    else:
        try:
            return acados_peers.build(ours.settings, ours.actuators[FAN], compiler, folder, home)
        except Exception as error:  # acados raises no narrower one.
            reason = f"it could not be built ({' '.join(str(error).split())[:200]})"
    findings.left_out.append(f"acados: {reason}. {cure}.")
    return {}


def _ours(controller: Any, samples: Sequence[Sample], *, is_cold: bool) -> Contestant:
    """From cold, each problem meets the plan of a controller that has just started."""
    warm = controlling(controller, samples, lambda _: controller.intervals["input"].copy())
    fresh = controller.intervals.copy()

    def prepare(index: int) -> Callable[[], Any]:
        controller.intervals[:] = fresh
        return warm.prepare(index)

    return Contestant(prepare, warm.answer) if is_cold else warm


def _contest(
    findings: BenchResults,
    key: str,
    samples: Sequence[Sample],
    solvers: _Solvers,
    more: Mapping[str, Contestant],
    *,
    is_cold: bool = False,
) -> None:
    """One set of problems, whose figures go under `key`. `more` are timed, and not compared."""
    ours = controller_of(make_rig(RIG, {}))
    fan = ours.actuators[FAN]
    peers = _peers(ours, samples, solvers, is_cold=is_cold)
    contestants = {"solve_us": _ours(ours, samples, is_cold=is_cold), **more}
    contestants |= {f"{name}.solve_us": each for name, each in peers.items()}
    times_us, plans = race(contestants, range(len(samples)))
    p50 = {
        name: findings.add_times(f"{key}.{name}", each)["p50"] for name, each in times_us.items()
    }
    inputs = np.array(plans["solve_us"])
    is_at_bound = np.minimum(inputs - fan.min, fan.max - inputs) <= _AT_BOUND_MPS
    figures: dict[str, Any] = {"problems": len(samples)}
    figures["active_bound_share"] = float(is_at_bound.any(axis=1).mean())
    if peers:
        costs = _costs(ours, samples, {n: each for n, each in plans.items() if n not in more})
        least = np.nanmin([costs[f"peers.{name}.solve_us"] for name in solvers.casadi], axis=0)
        for name, each in costs.items():
            prefix = name.removesuffix("solve_us")
            figures[f"{prefix}worst_cost_gap"] = float(np.max(each / least - 1))
            figures[f"{prefix}median_cost_gap"] = float(np.median(each / least - 1))
    for table, word, _ in _LIBRARIES:
        if own := {n: p50[f"{n}.solve_us"] for n in peers if n.startswith(f"{table}.")}:
            fastest = min(own, key=own.__getitem__)
            figures[f"fastest_{word}"] = fastest.partition(".")[2]
            figures[f"speedup_vs_fastest_{word}"] = own[fastest] / p50["solve_us"]
    findings.figures |= {f"{key}.{name}": value for name, value in figures.items()}
    findings.remarks.append(_remark(key, figures))


def _remark(key: str, figures: Mapping[str, Any]) -> str:
    sentence = (
        f"{_TITLES[key]}: {figures['active_bound_share']:.0%} of {figures['problems']:,} problems "
        "have an input at a bound."
    )
    for table, word, library in _LIBRARIES:
        if name := figures.get(f"fastest_{word}"):
            sentence += (
                f" {library} ({name}) takes {figures[f'speedup_vs_fastest_{word}']:.1f} times as "
                f"long, with a worst cost gap of {figures[f'{table}.{name}.worst_cost_gap']:.0e}."
            )
    return sentence


def _peers(
    ours: Any, samples: Sequence[Sample], solvers: _Solvers, *, is_cold: bool
) -> dict[str, Contestant]:
    """By their keys."""
    if not solvers.casadi:
        return {}
    from ecu.benchmarks import acados_peers, casadi_peers
    from ecu.problems import fan_casadi

    problems = [fan_casadi.parameters(ours.settings, sample) for sample in samples]
    fan, peers = ours.actuators[FAN], {}
    for name, each in solvers.casadi.items():
        peer = casadi_peers.Peer(each, fan, problems, is_cold=is_cold)
        peers[f"peers.{name}"] = peer.contestant()
    for name, each in solvers.acados.items():
        if not (is_cold and name == "rti"):  # One iteration from cold is no solution.
            peers[f"acados.{name}"] = acados_peers.contestant(each, fan, problems, is_cold=is_cold)
    return peers


def _costs(ours: Any, samples: Sequence[Sample], plans: Mapping[str, Any]) -> dict[str, Any]:
    """Every plan judged by one function, CasADi's, and not by the solver that made it."""
    from ecu.problems import fan_casadi

    cost = fan_casadi.cost_function(ours.settings)
    given = np.array([fan_casadi.parameters(ours.settings, sample) for sample in samples]).T
    return {name: cost(np.array(each).T, given).full()[0] for name, each in plans.items()}


def _targets(key: str, label: str) -> tuple[BenchTarget, ...]:
    quicker = f"{key}.speedup_vs_fastest"
    return (
        BenchTarget(f"{quicker}_peer", f"{label}, speed-up over CasADi", 7, is_floor=True),
        BenchTarget(f"{quicker}_acados", f"{label}, speed-up over acados", 15, is_floor=True),
        BenchTarget(f"{key}.worst_cost_gap", f"{label}, worst cost gap", 0.001, noise=1e-4),
    )


_TARGETS = (
    *_targets("nmpc", "NMPC"),
    *_targets("nmpc.bounded", "NMPC at bounds"),
    BenchTarget("nmpc.growth_10x", "NMPC, time at 200 over 20 intervals", 15),
)
_TITLES = {
    "nmpc": "NMPC and its peers",
    "nmpc.bounded": "NMPC and its peers, with active bounds",
    "nmpc.cold": "NMPC and its peers, from cold",
    "nmpc.bounded_cold": "NMPC and its peers, with active bounds and from cold",
}
BENCHMARK = Benchmark(measure, _TITLES, _TARGETS, loop_rig=RIG, rank=1)
