"""`hil sweep` on this machine."""

import fcntl
import json
import multiprocessing
import os
import shlex
import signal
import sys
from pathlib import Path

import psutil
import pytest

from hil import InputError
from hil.rig.requirements import KPIS
from hil.tools.sweep import inputs, plots
from tests.hil.tools.sweep.sweeping import RIG, invoke, sweep, table, table_bytes, write_users_files
from tests.support import commands

pytestmark = pytest.mark.usefixtures("users_files")
GAINS = ("rig.toml", "--grid", "controller.gain=0.05,0.1,0.2")


def test_each_row_is_what_its_command_gives():
    Path("rig.toml").write_text(
        RIG.replace(
            "max = 36}",
            'max = 36}, {fault = "ecu-silent", max = 3}, {signal = "soc", min = 0.1}, '
            '{signal = "plant_state", equals = "normal", to_s = 7}',
        )
    )
    words = ["--grid", "plant.initial_temp_c=30,40", "--fault", "ecu-silent@8+6", "--seed", 5]
    words += ["--random", "sensor.noise_k=uniform(0.1,0.3)", "--samples", 1]
    status, found = sweep("rig.toml", *words, "--out", "a")
    assert (status, found["counts"]) == (1, {"pass": 1, "fail": 1, "error": 0, "pending": 0})
    for row in table("a"):
        summary = json.loads(invoke(*shlex.split(row["command"])[1:], "--json").stdout)
        assert {name: float(row[name]) for name in KPIS} == summary["kpi"]
        assert row["outcome"] == summary["outcome"]
    # A spreadsheet must not take the requirement's name for a formula.
    assert [row["unmet_requirements"] for row in table("a")] == ["", "'=cool"]


def test_failed_cases_are_recorded_and_the_table_is_the_same_with_any_workers():
    words = ["rig.toml", "--grid", "controller.does=refuse,divide,exit,crash,7,well"]
    status, found = sweep(*words, "--jobs", 1, "--out", "one")
    sweep(*words, "--jobs", 3, "--out", "three")
    assert table_bytes("one") == table_bytes("three")
    assert (status, found["outcome"]) == (1, "fail")
    rows = table("one")
    assert [row["outcome"] for row in rows] == ["error", "fail", "error", "error", "error", "pass"]
    assert rows[1]["failed_checks"] == "controller_ran"
    expected = [
        f"mine.py:Mine failed to start: ValueError: not <object object> in {Path.cwd()}/mine.py",
        "at 5 s: ZeroDivisionError",
        "died (exit status 7)",
        "died (signal: Killed)",
        "controller.does = 7 (from --grid) is not possible",
    ]
    for row, text in zip(rows, expected, strict=False):
        assert text in row["error"]
    # The fallback's figures are in the table, and in no statistic.
    assert rows[1]["thermal_energy_wh"] not in ("", rows[5]["thermal_energy_wh"])
    assert set(found["kpi"]["thermal_energy_wh"].values()) == {float(rows[5]["thermal_energy_wh"])}


def test_no_case_sees_what_another_left_in_the_controllers_module():
    source = Path("mine.py").read_text().replace("- TARGET_C", "- TARGET_C - random.random()")
    Path("mine.py").write_text(f"{source}import random\nrandom.seed(1)\n")
    sweep("rig.toml", "--grid", "controller.does=a,b", "--jobs", 1, "--out", "a")
    first, second = (row["thermal_energy_wh"] for row in table("a"))
    assert first == second != ""


def test_files_may_be_edited_while_it_runs():
    sweep("rig.toml", "--grid", "controller.does=well,spoil,after", "--jobs", 1, "--out", "a")
    assert Path("trip.csv").read_text() == "spoilt"
    assert len({(row["outcome"], *(row[name] for name in KPIS)) for row in table("a")}) == 1


def test_resuming_runs_only_what_is_missing_from_any_folder(monkeypatch):
    sweep(*GAINS, "--jobs", 1, "--out", "a")
    whole, recorder = table_bytes("a"), Path("a/cases.jsonl").absolute()
    first, second, third = recorder.read_bytes().splitlines(keepends=True)
    recorder.write_bytes(b"\0\0\0\n" + second + third[:30])  # As after a power cut.
    Path("a/table.csv").unlink()
    monkeypatch.chdir("a")
    status, found = sweep("--resume", ".", "--jobs", 1)
    assert (status, found["resumed"]) == (0, 1)
    assert table_bytes(".") == whole
    assert recorder.read_bytes() == b"\0\0\0\n" + second + first + third


@pytest.mark.slow
def test_resuming_with_other_inputs_is_refused_with_the_reason(monkeypatch):
    sweep(*GAINS, "--out", "a")
    before = {path: path.read_bytes() for path in Path("a").rglob("*.*")}

    def refused(words, *more):
        with pytest.raises(InputError, match=words):
            sweep(*GAINS, *more, "--out", "a")
        write_users_files()

    refused("--seed was not given, and is now 3", "--seed", 3)
    Path("rig.toml").write_text(RIG.replace("33.0", "34.0"))
    refused(r"plant\.initial_temp_c was 33\.0, and is now 34\.0")
    for name in ("trip.csv", "mine.py", "beside.py"):
        Path(name).write_text(Path(name).read_text() + "\n")
        refused(f"{name} has changed")
    lock = os.open("a", os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    refused("Another sweep is at work")
    os.close(lock)
    software = inputs.software
    monkeypatch.setattr(inputs, "software", lambda names: software(names) | {"numpy": "9"})
    refused("numpy was .* and is now 9")
    assert before == {path: path.read_bytes() for path in Path("a").rglob("*.*")}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--grid plant.initial_temp=1,2", "Did you mean 'plant.initial_temp_c'"),
        ("--controller pid --controller fsmpc --grid controller.mue=1", "key 'controller.mue'"),
        ("--fault drop@1+1 --grid faults[0].start=1", r"Did you mean 'faults\[0\].start_s'"),
        ("--grid plant.initial_temp_c=hot,cold", "valid number"),
        ("--cycle udds --cycle us6", "Did you mean 'us06'"),
        ("--cycle udds --cycle none.csv", "none.csv"),
        ("rav4-ev --controller pid --controller fsmpc", "no settings for the controller fsmpc"),
        ("dummy-cell --cycle udds", "real hardware"),
        ("rig.toml --cycle nycc --set requirements=[{signal='sco',min=0}]", "Did you mean 'soc'"),
        ("--cycle udds --plot energy", "Unknown KPI"),
        ("--cycle udds --jobs 0", "--jobs must be"),
        ("--cycle udds --send none.txt", "Cannot read"),
        ("--cycle udds --out .", "not an empty folder"),
        ("--resume .", "no sweep to resume"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(words, message):
    with pytest.raises(InputError, match=message):
        sweep(*words.split())
    assert not Path("runs").exists()


def test_two_controllers_with_different_modules_of_one_name_are_refused():
    Path("new").mkdir()
    Path("new/mine.py").write_text(Path("mine.py").read_text())
    Path("new/beside.py").write_text("TARGET_C = 30")
    with pytest.raises(InputError, match="both imported as beside"):
        sweep("rig.toml", "--controller", "mine.py:Mine", "--controller", "new/mine.py:Mine")


def test_the_plots_show_the_table_and_keep_names_as_text():
    rows = [
        {"controller": "<b>", "a": a, "b": b, "c": c, "outcome": "fail" if a > 1 else "pass"}
        | {"case": 100 * a + 10 * b + c, "temp_cost": 10.0 * a + b + c**2, "final_soc": 0.5}
        for a in (1, 2, 3)
        for b in (0, 5)
        for c in (0, 1, 2)
    ]
    made = plots.figures(rows, ["a", "b", "c"], ["temp_cost", "final_soc"], ["c"])
    assert "<b>" not in json.dumps(list(made.values()))
    assert made["Median temp_cost of <b>"]["data"][0]["z"] == [[11, 21, 31], [16, 26, 36]]
    points, line = made["Against b; lines are medians"]["data"][:2]
    assert (line["x"], line["y"]) == ([0, 5], [21, 26])
    assert points["marker"]["symbol"].count("circle") == 6
    assert {each["mode"] for each in made["Against c"]["data"]} == {"markers"}
    assert sum(made["How the KPIs are distributed"]["data"][0]["y"]) == len(rows)


@pytest.mark.slow
def test_a_case_that_hangs_is_given_up_and_gets_another_go_with_more_time():
    words = ["rig.toml", "--grid", "controller.does=wait", "--out", "a"]
    sweep(*words, "--timeout", 0.01)
    assert "--timeout 0.01 s" in table("a")[0]["error"]
    Path("go").touch()
    assert sweep(*words, "--timeout", 0.01)[0] == 1
    assert sweep(*words, "--timeout", commands.PATIENCE_S)[0] == 0


@pytest.mark.slow
def test_no_signal_loses_a_finished_case_or_leaves_a_worker(stack):
    words = ["rig.toml", "--grid", "controller.does=well,also,wait,last", "--jobs", 2]
    recorder, waiting = Path("a/cases.jsonl"), Path("waiting")
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM):
        waiting.unlink(missing_ok=True)
        process = multiprocessing.get_context("fork").Process(target=_in_own_group, args=words)
        process.start()
        stack.callback(process.kill)
        commands.wait_until(lambda: waiting.exists() and recorder.read_text().count("\n") == 3)
        workers = psutil.Process(process.pid).children()
        assert workers
        # Ctrl-C and a service manager signal the workers too.
        (os.kill if number == signal.SIGKILL else os.killpg)(process.pid, number)
        process.join(commands.PATIENCE_S)
        commands.wait_until(lambda workers=workers: not any(map(_is_alive, workers)))
        if number != signal.SIGKILL:
            assert process.exitcode == 130
            assert "hil sweep --resume a" in Path("said").read_text()
            assert [row["outcome"] for row in table("a")] == ["pass", "pass", "pending", "pass"]
    Path("go").touch()
    assert sweep("--resume", "a")[1]["resumed"] == 3
    sweep(*words, "--out", "b")
    assert table_bytes("a") == table_bytes("b")


def _in_own_group(*words):
    os.setsid()
    done = invoke("sweep", *words, "--out", "a")
    Path("said").write_text(done.stderr)
    sys.exit(done.exit_code)


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
