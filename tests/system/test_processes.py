"""Nodes started apart, interrupted and killed."""

import json
import signal
from pathlib import Path

import psutil
import pytest

import hil as api
from tests.support.commands import PATIENCE_S, hil, leftovers, started, wait_for_rows, wait_until

pytestmark = pytest.mark.slow

ENDLESS = ("--speed", 20, "--duration", 100_000, "--controller", "pid")
HANGS = """
import hil, pathlib, time
class Hangs(hil.Controller):
    def step(self, sample):
        while sample.time_s == 5:
            pathlib.Path("hanging").touch()
            time.sleep(0.01)
        return dict.fromkeys(self.actuators, 0)
"""


def nodes_of(process):
    return {child.cmdline()[-2]: child for child in psutil.Process(process.pid).children()}


def is_gone(node):
    try:
        return node.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("order", [("plant", "ecu"), ("ecu", "plant")])
def test_the_nodes_find_each_other_in_either_order(order, channel):
    def options(role):
        common = (role, "--bus", f"local:{channel}", "--mode", "lockstep", "--out", role, "--json")
        return (*common, "--duration", 200) if role == "plant" else common

    with started(*options(order[0])) as first:
        wait_until(Path(order[0], "summary.json").exists)
        second = hil(*options(order[1]))
        first_output, _ = first.communicate(timeout=PATIENCE_S)
    assert (first.returncode, second.returncode) == (0, 0)
    assert json.loads(first_output)["steps"] == json.loads(second.stdout)["steps"] == 200
    model = api.run(mode="model", duration_s=200)
    assert Path("plant/signals.csv").read_bytes() == (model.folder / "signals.csv").read_bytes()
    assert not leftovers(channel)


@pytest.mark.parametrize(
    ("victim", "number", "status", "outcome", "words"),
    [
        ("launcher", signal.SIGINT, 130, "aborted", ""),
        ("launcher", signal.SIGTERM, 130, "aborted", ""),
        ("launcher", signal.SIGKILL, -9, "aborted", ""),
        ("plant", signal.SIGKILL, 3, "error", "The plant node died"),
        ("ecu", signal.SIGKILL, 3, "error", "The ECU node died"),
        ("ecu", signal.SIGTERM, 3, "error", "The ECU node was stopped"),
    ],
)
def test_any_end_ends_all_and_keeps_the_record(victim, number, status, outcome, words, channel):
    with started("run", *ENDLESS, "--bus", f"local:{channel}", "--out", "run") as process:
        wait_for_rows("run/signals.csv")
        nodes = nodes_of(process)
        assert set(nodes) == {"plant", "ecu"}
        nodes.get(victim, process).send_signal(number)
        _, errors = process.communicate(timeout=PATIENCE_S)
    wait_until(lambda: all(map(is_gone, nodes.values())))
    run = api.load_run("run")
    assert (process.returncode, run.summary["outcome"]) == (status, outcome)
    assert words in errors
    assert "Traceback" not in errors
    assert len(run.signals["time_s"]) >= 3
    assert not leftovers(channel)
    if status > 0:
        assert run.summary["kpi"]["final_temp_c"] < 50
        assert Path("run/report.html").exists()


@pytest.mark.parametrize("mode", ["lockstep", "model"])
def test_ctrl_c_ends_even_a_controller_that_never_returns(mode, channel):
    Path("hangs.py").write_text(HANGS)
    options = ("--controller", "hangs.py:Hangs", "--mode", mode, "--bus", f"local:{channel}")
    with started("run", *options, "--out", "run") as process:
        wait_until(Path("hanging").exists)
        nodes = nodes_of(process)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 130
    assert all(map(is_gone, nodes.values()))
    assert api.load_run("run").summary["steps"] == 5
    assert not leftovers(channel)


def test_a_second_run_is_refused_on_the_same_bus_and_undisturbed_on_another(channel):
    quick = ("run", "--mode", "lockstep", "--duration", 50, "--json")
    with started("run", *ENDLESS, "--bus", f"local:{channel}", "--out", "first") as first:
        wait_for_rows("first/signals.csv")
        refused = hil(*quick, "--bus", f"local:{channel}")
        apart = hil(*quick, "--bus", f"local:{channel}-2")
        first.send_signal(signal.SIGINT)
        first.communicate(timeout=PATIENCE_S)
    assert refused.returncode == 3
    assert "already has a running plant" in refused.stderr
    assert json.loads(apart.stdout)["outcome"] == "pass"
    assert "own_id" not in api.load_run("first").summary["counts"]["plant"]


@pytest.mark.parametrize(("role", "words"), [("plant", "No ECU answered"), ("ecu", "No plant was")])
def test_an_absent_peer_is_one_message_and_status_3(role, words, channel):
    options = ("--mode", "lockstep", "--set", "bus.peer_timeout_s=0.3", "--json")
    result = hil(role, "--bus", f"local:{channel}", *options)
    assert result.returncode == 3
    assert result.stderr.count(words) == 1
    assert json.loads(result.stdout)["outcome"] == "error"
    assert not leftovers(channel)


def test_a_kernel_that_hangs_does_not_outlive_a_killed_launcher(channel):
    hanging = f"{Path(__file__).parents[1] / 'cases' / 'verdicts' / 'ctl.py'}:HangsInKernel"
    options = "--mode", "lockstep", "--bus", f"local:{channel}", "--set", "bus.peer_timeout_s=600"
    with started("run", "--controller", hanging, *options, "--out", "run") as process:
        wait_until(lambda: "step_repeated" in "".join(map(Path.read_text, Path().glob("run/e*"))))
        nodes = nodes_of(process)
    try:
        wait_until(lambda: all(map(is_gone, nodes.values())))
    finally:
        for node in (each for each in nodes.values() if not is_gone(each)):
            node.kill()
