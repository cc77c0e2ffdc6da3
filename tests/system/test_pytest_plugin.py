"""The example suite, copied by `hil init` and run by pytest as a user would."""

import sys
from pathlib import Path

import pytest

import hil as api
from hil.tools.bench.findings import simulated_rigs
from tests.support.commands import PATIENCE_S, hil, started

pytestmark = pytest.mark.slow

BAD = """
import hil
class Lazy(hil.Controller):
    def step(self, sample):
        return dict.fromkeys(self.actuators, 0)
class Eager(hil.Controller):
    def step(self, sample):
        return dict.fromkeys(self.actuators, 1e9)
class Broken(hil.Controller):
    def step(self, sample):
        return 1 / 0
"""


def suite(*options, rig="prius-air-liquid"):
    hil("init", "mine", "--rig", rig)
    return hil("-m", "pytest", "mine", *options, command=sys.executable)


@pytest.mark.parametrize("rig", [each.name for each in simulated_rigs()])
def test_the_example_passes_and_leaves_no_run_folder(rig):
    result = suite(rig=rig)
    assert result.returncode == 0, result.stdout
    assert "8 passed" in result.stdout
    assert list(Path("runs").iterdir()) == []


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Lazy", "Expected pack_temp_c at most 35 from 1000 s, but it was 4"),
        ("Eager", "Expected thermal_energy_wh at most 150, but it was 32"),
        ("Broken", "The check controller_ran failed"),
    ],
)
def test_a_bad_controller_fails_it_and_the_folders_of_failures_are_kept(name, words):
    Path("bad.py").write_text(BAD)
    result = suite("--hil-controller", f"bad.py:{name}")
    kept = list(Path("runs").iterdir())
    assert result.returncode == 1
    assert words in result.stdout
    assert f"{len(kept)} failed" in result.stdout
    assert all(str(folder.absolute()) in result.stdout for folder in kept)
    assert {api.load_run(folder).summary["controller"] for folder in kept} == {f"bad.py:{name}"}


def test_options_move_the_same_test_onto_a_bus(channel):
    options = ("--hil-bus", f"local:{channel}", "--hil-mode", "lockstep", "--hil-keep")
    options += "--hil-bus-option", "receive_own_messages=false"
    result = suite(*options, "--hil-out", "kept", "-k", "plant-silent")
    (folder,) = Path("kept").iterdir()
    assert result.returncode == 0, result.stdout
    assert api.load_run(folder).summary["bus"]["spec"] == f"local:{channel}"
    assert api.load_run(folder).rig["bus"]["options"] == {"receive_own_messages": False}


def test_an_ecu_that_somebody_else_runs_can_be_tested(channel):
    options = ("--hil-bus", f"local:{channel}", "--hil-mode", "lockstep", "--hil-external-ecu")
    with started("ecu", "--bus", f"local:{channel}", "--mode", "lockstep", "--keep-running") as ecu:
        result = suite(*options, "-k", "plant-silent or temp-invalid")
        assert ecu.poll() is None
        ecu.terminate()
        ecu.communicate(timeout=PATIENCE_S)
    assert "2 passed" in result.stdout


def test_options_that_contradict_each_other_are_refused():
    result = suite("--hil-mode", "model", "--hil-bus", "auto")
    assert result.returncode == pytest.ExitCode.USAGE_ERROR
    assert "has no bus" in result.stderr


def test_the_plug_in_loads_nothing_heavy_into_other_peoples_suites():
    program = "import sys, hil.tools.pytest_plugin; assert not {'numpy', 'can'} & set(sys.modules)"
    assert hil("-c", program, command=sys.executable).returncode == 0
