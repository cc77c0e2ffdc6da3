import json
import os
from pathlib import Path

import pytest

import hil
from hil import InputError
from hil.rig import plugins
from tests.support.commands import hil as command

CONSTANT = """
import hil
class Constant(hil.Controller):
    \"\"\"Always the same.\"\"\"
    def step(self, sample):
        return {"fan_velocity_mps": %s}
"""
QUICK = {"mode": "model", "duration_s": 3}


def test_a_file_is_read_anew_when_it_is_edited():
    for velocity_mps in (5, 7):
        Path("mine.py").write_text(CONSTANT % velocity_mps)
        run = hil.run("prius-air", controller="mine.py:Constant", **QUICK)
        assert set(run.signals["fan_velocity_mps"]) == {velocity_mps}


@pytest.mark.slow
def test_another_packages_entry_point_is_listed_and_runs_in_the_ecus_process(tmp_path):
    Path("their_package.py").write_text(CONSTANT % 9)
    Path("theirs-1.dist-info").mkdir()
    Path("theirs-1.dist-info/METADATA").write_text("Name: theirs\nVersion: 1\n")
    entry_points = "[btms_hil.controllers]\nnine = their_package:Constant\n"
    Path("theirs-1.dist-info/entry_points.txt").write_text(entry_points)
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    listed = json.loads(command("list", "--json", env=env).stdout)["controllers"]
    assert {"name": "nine", "description": "Always the same."} in listed
    options = ["--mode", "lockstep", "--bus", "local:entry-point", "--duration", 3, "--out", "run"]
    assert command("run", "prius-air", "--controller", "nine", *options, env=env).returncode == 0
    assert set(hil.load_run("run").signals["fan_velocity_mps"]) == {9}


@pytest.mark.parametrize(
    ("source", "name", "words"),
    [
        (CONSTANT % 1, "mine.py:Konstant", "Its controllers: Constant"),
        (CONSTANT % 1, "gone.py:Constant", "Cannot read"),
        (CONSTANT % 1, "mine.py", "FILE.py:CLASS"),
        ("class Plain: pass", "mine.py:Plain", "subclass of hil.Controller"),
        (CONSTANT.replace("step", "stpe") % 1, "mine.py:Constant", "method step"),
        (CONSTANT % 1 + "    class Settings: pass", "mine.py:Constant", "subclass of hil.Settings"),
        ("\ndef (", "mine.py:Constant", r"SyntaxError.*mine.py, line 2"),
        ("\n\nimport absent", "mine.py:Constant", r"No module named 'absent' \(mine.py, line 3\)"),
    ],
)
def test_a_bad_controller_file_is_explained(source, name, words):
    Path("mine.py").write_text(source)
    with pytest.raises(InputError, match=words):
        plugins.controller(name)


def test_a_controller_that_cannot_start_is_bad_input_and_leaves_no_folder():
    Path("mine.py").write_text(CONSTANT % 1 + "    def start(self):\n        1 / 0\n")
    with pytest.raises(InputError, match=r"ZeroDivisionError.*\(mine.py, line 8\)"):
        hil.run("prius-air", controller="mine.py:Constant", out="run", **QUICK)
    assert not Path("run").exists()
