"""A rig or a run folder may be somebody else's, and so may the controller's file that it names."""

import json
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hil
from hil.cli.app import app
from hil.rig.resolve import Override, resolve
from tests.support.commands import hil as command
from tests.support.rigs import make_rig

THEIRS = """
import pathlib, sys, hil
pathlib.Path(__file__).with_name("imported").touch()
print("their code runs", file=sys.stderr)
class Theirs(hil.Controller):
    class Settings(hil.Settings):
        target_temp_c: float = 30.0
        share: float = 0.5
    def step(self, sample):
        return {name: self.settings.share * each.max for name, each in self.actuators.items()}
"""
RIG = """
extends = "prius-air"
run.duration_s = 5
[controller]
name = "theirs.py:Theirs"
target_temp_c = 31.5
share = 0.25
"""
MODEL = "--mode", "model"


@pytest.fixture
def their_run():
    """The folder `run`. Its controller's file is as new, so that an import would run it again."""
    Path("theirs.py").write_text(THEIRS)
    Path("rig.toml").write_text(RIG)
    hil.run("rig.toml", mode="model", out="run")
    Path("imported").unlink()
    Path("theirs.py").write_text(f"{THEIRS}\n# edited")


def status(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False).exit_code


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["run", "run", *MODEL, "--controller", "pid"], 0),
        (["run", "rig.toml", *MODEL, "--set", "controller.name=pid"], 0),
        (["replay", "run", "--controller", "pid"], 1),
        (["replay", "run", "--set", "controller.name=pid"], 1),
        (["compare", "rig.toml", "--quick", "--controller", "pid"], 0),
        (["compare", "rig.toml", "--quick", "--set", "controller.name=thermostat"], 0),
        (["sweep", "rig.toml", "--jobs", "1", "--controller", "pid"], 0),
        (["deploy", "rig.toml", "--dry-run", "--controller", "pid"], 0),
        (["report", "run"], 0),
        (["export", "run", "--format", "asc"], 0),
        (["export", "run", "--format", "mf4"], 0),
    ],
    ids=str,
)
def test_a_command_that_does_not_use_the_file_never_imports_it(their_run, words, expected):
    assert status(*words) == expected
    assert not Path("imported").exists()


def test_nor_does_the_api(their_run):
    run = hil.load_run("run")
    assert (len(run.signals["time_s"]), len(run.timing["step"]), run.events) == (5, 5, [])
    assert run.rig["controller"]["name"].endswith("theirs.py:Theirs")
    assert hil.run("run", mode="model", controller="pid").summary["controller"] == "pid"
    assert not Path("imported").exists()


@pytest.mark.slow
def test_nor_does_pytest(their_run):
    Path("test_it.py").write_text(
        "def test_it(hil_run):\n    assert hil_run('rig.toml').summary['controller'] == 'pid'\n"
    )
    done = command("-m", "pytest", "test_it.py", "--hil-controller=pid", command=sys.executable)
    assert (done.returncode, Path("imported").exists()) == (0, False), done.stdout


def test_nor_does_a_replay_to_an_ecu_elsewhere(their_run, channel):
    with pytest.raises(hil.RunError, match="No ECU answered"):
        status("replay", "run", "--bus", f"local:{channel}", "--set", "bus.peer_timeout_s=0.01")
    assert not Path("imported").exists()


@pytest.mark.parametrize("name", ["theirs.py:Theirs", "__main__.FromANotebook", "not-installed"])
def test_it_need_not_exist_and_the_keys_in_common_carry_over(name):
    Path("rig.toml").write_text(RIG.replace("theirs.py:Theirs", name))
    rig = make_rig("rig.toml", {"controller.name": "pid"})
    assert rig.controller == {"name": "pid", "target_temp_c": 31.5}


def test_a_misspelt_key_is_still_refused_where_that_can_be_known():
    pid = Override("controller.name", "pid", "--controller")
    Path("rig.toml").write_text(RIG)
    with pytest.raises(hil.InputError, match=r"Did you mean 'controller\.target_temp_c'"):
        resolve("rig.toml", [Override("controller.target_tmp_c", 30.0, "--set"), pid])
    Path("rig.toml").write_text(RIG.replace("theirs.py:Theirs", "thermostat"))
    with pytest.raises(hil.InputError, match=r"Unknown key 'controller\.share'"):
        resolve("rig.toml", [pid])


def test_a_replay_names_the_file_once_before_it_runs_it(their_run):
    done = command("replay", "run", "--json")
    assert json.loads(done.stdout)["outcome"] == "pass"
    named = f"Running the controller's file {Path('theirs.py').resolve()}."
    assert done.stderr.splitlines()[1:] == [named, "their code runs"]


def test_a_files_name_cannot_wipe_that_line_from_the_terminal(their_run):
    Path("\x1b[2K.py").write_text(THEIRS)
    result = CliRunner().invoke(app, ["replay", "run", "--controller", "\x1b[2K.py:Theirs"])
    assert "\\x1b[2K.py'." in result.stderr
