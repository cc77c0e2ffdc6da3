"""The benchmark's bookkeeping and its peers' answers. No test here judges a time."""

import ctypes
import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from ecu.benchmarks import fsmpc, nmpc
from hil import InputError, KernelController
from hil.results.report import bench_summary
from hil.rig import plugins
from hil.tools.bench import (
    budget,
    contest,
    cyclictest,
    footprint,
    plugin,
    realtime,
    suite,
    targets,
)
from hil.tools.bench.findings import BenchResults
from tests.support.commands import leftovers, wait_until
from tests.support.rigs import make_rig


def hide_casadi(monkeypatch):
    """And our modules that have loaded it: a solver of theirs would crash without its package."""
    monkeypatch.setitem(sys.modules, "casadi", None)
    for name in [each for each in sys.modules if each.startswith("ecu.") and "casadi" in each]:
        package, _, module = name.rpartition(".")
        monkeypatch.delitem(sys.modules, name)
        monkeypatch.delattr(sys.modules[package], module)


@pytest.fixture
def findings(channel):
    return BenchResults(is_quick=True, bus=f"local:{channel}")


def test_contestants_take_turns_on_the_same_problems_and_only_the_call_is_timed(monkeypatch):
    clock_ns, order = [0], []
    monkeypatch.setattr(contest.time, "perf_counter_ns", lambda: clock_ns[0])

    def taking(name, cost_ns):
        def call():
            clock_ns[0] += cost_ns

        def prepare(index):
            order.append((name, index))
            clock_ns[0] += 1_000_000
            return call

        return contest.Contestant(prepare, lambda _: order[-1][1])

    times_us, answers = contest.race({"a": taking("a", 2000), "b": taking("b", 7000)}, range(120))
    assert times_us == {"a": [2] * 120, "b": [7] * 120}
    assert answers == {"a": list(range(120)), "b": list(range(120))}
    assert [name for name, index in order if index % 50 == 0] == list("ababab")


def mixing_law(sample, command):
    if sample.time_s > 3:
        raise ValueError("too late")
    command[0] = sample.pack_temp_c - sample.air_temp_c + sample.preview_w[30]


class Mixing(KernelController):
    def start(self):
        self.use_kernel(mixing_law)


def test_a_kernel_is_timed_on_each_problems_own_readings_and_preview():
    samples = contest.recorded_samples(nmpc.RIG, {"run.duration_s": 5})
    rig = make_rig(nmpc.RIG).model_copy(update={"controller": {"name": plugins.register(Mixing)}})
    ours = {"": contest.controlling(contest.controller_of(rig), samples, lambda given: given)}
    assert contest.race(ours, range(4))[1][""] == [
        {"fan_velocity_mps": each.pack_temp_c - each.air_temp_c + each.preview_w[30]}
        for each in samples[:4]
    ]
    with pytest.raises(ValueError, match="too late"):
        contest.race(ours, [4])


def test_the_numpy_peer_makes_the_same_picks(findings):
    fsmpc.measure(findings)
    assert (findings.figures["fsmpc.problems"], findings.figures["fsmpc.different_picks"]) == (
        1369,
        0,
    )


SETS = ("nmpc", "nmpc.bounded", "nmpc.cold", "nmpc.bounded_cold")


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.slow
def test_all_peers_solve_the_same_problems_as_ours_in_every_set(findings, monkeypatch, capfd):
    """acados among them, where its variable is set."""
    recorded = nmpc.recorded_samples
    monkeypatch.setattr(nmpc, "recorded_samples", lambda *given: recorded(*given)[:300])
    findings.is_quick = False
    nmpc.measure(findings)
    figures, has_acados = findings.figures, bool(os.environ.get(nmpc.ACADOS_VARIABLE))
    peers = ["peers.sqp", "peers.fatrop", "peers.ipopt"]
    for key in SETS:
        gaps = [
            figures[f"{key}.{name}.worst_cost_gap"] for name in peers + ["acados.sqp"] * has_acados
        ]
        assert max(map(abs, [*gaps, figures[f"{key}.worst_cost_gap"]])) < 2e-4
        fastest_us = min(figures[f"{key}.{name}.solve_us"]["p50"] for name in peers)
        ours_us = figures[f"{key}.solve_us"]["p50"]
        assert figures[f"{key}.speedup_vs_fastest_peer"] == fastest_us / ours_us
        assert (f"{key}.speedup_vs_fastest_acados" in figures) == has_acados
    assert figures["nmpc.active_bound_share"] == 0
    assert figures["nmpc.bounded.active_bound_share"] > 0.8
    assert len(findings.left_out) == (not has_acados)
    assert not capfd.readouterr().out


def test_from_cold_each_problem_gets_the_plan_of_a_new_controller():
    samples = contest.recorded_samples(nmpc.RIG, {"run.duration_s": 5})

    def plans(problems, is_cold):
        ours = nmpc._ours(contest.controller_of(make_rig(nmpc.RIG)), samples, is_cold=is_cold)
        return [each.tolist() for each in contest.race({"": ours}, problems)[1][""]]

    alone = [plans([index], is_cold=False)[0] for index in range(5)]
    assert plans(range(5), is_cold=True) == alone != plans(range(5), is_cold=False)


@pytest.mark.parametrize(
    ("folder", "words"),
    [("", "it is optional"), ("empty", "it is not in empty"), ("broken", "there is no program")],
)
def test_without_acados_the_cause_and_the_cure_are_said(findings, monkeypatch, folder, words):
    Path("broken/acados/acados_template").mkdir(parents=True)
    monkeypatch.setenv(nmpc.ACADOS_VARIABLE, folder)
    ours = contest.controller_of(make_rig(nmpc.RIG))
    assert nmpc._build_acados(findings, ours, "cc", Path()) == {}
    (sentence,) = findings.left_out
    assert words in sentence
    assert "pip install --no-deps --target" in sentence


def test_what_a_peer_prints_in_c_stays_off_standard_output(capfd):
    with contest.c_output_to_stderr():
        ctypes.CDLL(None).printf(b"no convergence")
    os.write(1, b"results")
    assert tuple(capfd.readouterr()) == ("results", "no convergence")


def test_without_casadi_the_peers_are_left_out_and_that_is_said(findings, monkeypatch):
    hide_casadi(monkeypatch)
    nmpc.measure(findings)
    assert "nmpc.growth_10x" in findings.figures
    assert "nmpc.speedup_vs_fastest_peer" not in findings.figures
    assert "need CasADi" in findings.left_out[0]


def test_every_controller_of_a_rig_is_set_against_its_budget(findings, monkeypatch):
    monkeypatch.setattr(budget, "simulated_rigs", lambda: [make_rig("prius-air")])
    hide_casadi(monkeypatch)
    budget.budget(findings)
    measured = {key.split(".")[2] for key in findings.figures}
    assert measured == make_rig("prius-air").controllers.keys() - {"nmpc-ip"}
    assert "nmpc-ip on prius-air" in findings.left_out[-1]


@pytest.mark.parametrize(("bus_us", "verdict"), [(1000, "fits"), (1001, "OVER")])
def test_a_controller_fits_if_its_p99_does_on_the_bus_too(bus_us, verdict):
    ways = {"hot": 20, "on_bus": bus_us}
    each = {way: {"turnaround_us": {"p50": 9, "p99": us, "max": 5e3}} for way, us in ways.items()}
    _, (row,) = bench_summary.budget_table(
        {"budget": {"rig": {"mine": each | {"budget_us": 1000}}}}
    )
    assert row == ("rig, mine", "9", "20", "5,000", f"{bus_us:,}", "1,000", verdict)


def test_cyclictests_output_is_read_by_core(tmp_path, monkeypatch):
    lines = (
        "Max CPUs = 2\n  0:  0:  1500\n  1:  0:  2500\n  0:  1:20000000\nT: 0 ( 7) P:45 I:1000\n"
    )
    Path("cyclictest").write_text(f'#!/bin/sh\nprintf "{lines}"\necho "$@" >given\n')
    Path("cyclictest").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with cyclictest.watching(1000, 45, [2, 3]) as wakeups_us:
        wait_until(lambda: Path("given").exists() and Path("given").read_text())
    assert wakeups_us == {2: [1.5, 20_000], 3: [2.5]}
    assert {"--interval=1000", "--priority=45", "--affinity=2,3"} <= set(
        Path("given").read_text().split()
    )


@pytest.mark.slow
def test_the_1_khz_run_has_every_step_and_does_without_cyclictest(findings, monkeypatch):
    monkeypatch.setattr(cyclictest, "_program", lambda: None)
    realtime.one_khz(findings)
    assert findings.figures["one_khz.steps"] == 3000
    assert "one_khz.host_stalls" not in findings.figures


@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
def test_the_ecu_stays_under_250_mb(findings, channel):
    footprint.memory(findings)
    assert 20 < findings.figures["memory.ecu_mb"] < 250
    assert not leftovers(channel)


@pytest.mark.parametrize(
    ("key", "before", "now", "met", "regressed"),
    [
        ("speedup_vs_fastest_peer", 8, 7, True, False),
        ("speedup_vs_fastest_peer", 8, 6, False, False),
        ("speedup_vs_fastest_peer", 8, 5.9, False, True),
        ("growth_10x", 4, 5.1, True, True),
        ("growth_10x", 20, 15.1, False, False),
        ("worst_cost_gap", 1e-7, 1e-6, True, False),
        ("growth_10x", None, 5, True, False),
        ("growth_10x", 5, None, None, False),
    ],
)
def test_a_figure_is_judged_against_its_target_and_the_past(key, before, now, met, regressed):
    verdicts = targets.judge(plugin.all_targets(), {"nmpc": {key: now}}, {"nmpc": {key: before}})
    (verdict,) = (each for each in verdicts if each["key"] == f"nmpc.{key}")
    assert (verdict["met"], verdict["regressed"]) == (met, regressed)


def made_up_part(findings):
    """Made up."""
    findings.add_times("nmpc.solve_us", [1, 2, float("nan"), 4])
    findings.figures["nmpc.growth_10x"] = 9.0


def interrupted_part(findings):
    """Cut short."""
    raise KeyboardInterrupt


def test_an_interrupted_benchmark_keeps_what_it_measured(channel, monkeypatch):
    monkeypatch.setattr(suite, "parts", lambda _: [made_up_part, interrupted_part])
    with pytest.raises(KeyboardInterrupt):
        suite.run_suite(
            is_quick=True,
            bus=f"local:{channel}",
            out=Path("out"),
            against=None,
            say=print,
            open_panel=None,
        )
    results = json.loads(Path("out/bench.json").read_text())
    assert (results["nmpc"]["growth_10x"], results["left_out"]) == (9, ["Cut short: not reached."])


@pytest.mark.parametrize(("text", "words"), [("{", "not JSON"), ("[1]", "no benchmark's figures")])
def test_a_wrong_earlier_file_is_refused_before_anything_is_measured(text, words):
    Path("old.json").write_text(text)
    with pytest.raises(InputError, match=words):
        suite.run_suite(
            is_quick=True,
            bus="auto",
            out=None,
            against=Path("old.json"),
            say=print,
            open_panel=None,
        )
    assert not Path("runs").exists()
