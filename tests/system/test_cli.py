import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import hil as api
from tests.support.commands import hil

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("run --set plant.inital_temp_c=40", 2, "Did you mean 'plant.initial_temp_c'?"),
        ("run --set sensor.noise_k=-1", 2, "sensor.noise_k = -1 (from --set) is not possible"),
        ("run --set sensor.noise_k", 2, "has no value"),
        ("run --speed 0", 2, "(from --speed)"),
        ("run --controller mpc", 2, "Unknown controller 'mpc'"),
        ("run prius", 2, "Unknown rig 'prius'"),
        ("run --cycle uds --bus local:bad-input", 2, "Did you mean 'udds'?"),
        ("run --bus socketcan:nocan9", 3, "nocan9 does not exist"),
        ("run --bus slcan:./no-port", 2, "each with its own adapter"),
        ("ecu --bus slcan:./no-port", 3, "There is no serial device ./no-port"),
        ("plant --mode model", 2, "hil run --mode model"),
        ("run --fault ecu-silent", 2, "not of the form KIND@START+DURATION"),
        ("run --fault ecu-silnet@1+2", 2, "Did you mean 'ecu-silent'?"),
        ("run prius-air --mode model --fault pump-failure@1+2", 2, "needs a rig with liquid_flow"),
        ("run --speed 0.01", 2, "bus.peer_timeout_s"),
    ],
)
def test_a_mistake_is_one_line_with_its_status_and_leaves_nothing(arguments, status, words):
    result = hil(*arguments.split(), "--json")
    assert (result.returncode, result.stdout) == (status, "")
    assert result.stderr.startswith("Error: ")
    assert result.stderr.count("\n") == 1
    assert words in result.stderr
    assert list(Path().iterdir()) == []


def test_a_run_closes_with_its_kpis_and_its_timing_against_the_budget():
    result = hil(
        "run", "--mode", "model", "--duration", 60, "--set", "name=[bold]x", "--out", "run"
    )
    kpi = api.load_run("run").summary["kpi"]
    assert result.returncode == 0
    for words in (
        "DONE [bold]x, fsmpc-adaptive",
        f"{kpi['final_temp_c']:.2f} °C",
        "budget of 1,000 µs",
    ):
        assert words in result.stdout


def test_turnaround_over_the_budget_is_reported_and_does_not_fail_the_run():
    result = hil(
        "run", "--mode", "model", "--duration", 9, "--set", "timing.turnaround_budget_s=1e-9"
    )
    assert result.returncode == 0
    assert "in 9 steps" in result.stdout


@pytest.mark.parametrize("mode", ["model", "lockstep"])
def test_json_stands_alone_though_a_controller_prints_and_fails(mode, channel):
    source = "import hil\nprint(1)\nclass Loud(hil.Controller):\n"
    Path("loud.py").write_text(source + "    def step(self, sample):\n        print(sample.sco)\n")
    options = ("--mode", mode, "--bus", f"local:{channel}", "--duration", 4, "--json")
    result = hil("run", "--controller", "loud.py:Loud", *options)
    summary = json.loads(result.stdout)
    assert summary["counts"]["ecu"] == {"controller_failed": 4}
    assert set(api.load_run(summary["folder"]).signals["ecu_state"]) == {"degraded"}
    assert "no attribute 'sco' (loud.py, line 5)" in result.stderr


def test_list_names_the_rigs_with_their_default_controller_first():
    catalog = json.loads(hil("list", "--json").stdout)
    defaults = [(rig["name"], rig["controllers"][0]) for rig in catalog["rigs"]]
    assert defaults == [
        ("prius-air-liquid", "fsmpc-adaptive"),
        ("dummy-cell", "fsmpc-adaptive"),
        ("etron", "smart-pid"),
        ("ev-chiller", "two-layer"),
        ("model3-cabin", "cabin-mpc"),
        ("prius-air", "nmpc"),
        ("rav4-ev", "nmpc"),
    ]
    text = hil("list").stdout
    assert all(each["name"] in text for group in catalog.values() for each in group)


@pytest.mark.parametrize("options", [(), ("--rig", "prius-air")])
def test_what_init_writes_runs_and_is_never_overwritten(options):
    suggested = hil("init", 'my "rig"', *options).stdout.splitlines()[-1]
    summary = json.loads(hil(*shlex.split(suggested)[1:], "--json").stdout)
    assert (summary["rig"], summary["controller"]) == ('my "rig"', "controller.py:MyController")
    assert summary["kpi"]["final_temp_c"] < 32
    rig = Path('my "rig"/rig.toml')
    assert (
        hil("run", rig, "--mode", "model", "--duration", 2, "--controller", "pid").returncode == 0
    )
    rig.write_text("mine")
    assert hil("init", 'my "rig"').returncode == 2
    assert rig.read_text() == "mine"


def test_our_programs_keep_asammdf_from_python_can_alone():
    program = (
        "import sys, hil.core.startup; hil.core.startup.keep_lean(); import can;"
        "assert 'pandas' not in sys.modules; import asammdf"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_help_loads_nothing_heavy_and_checking_a_rig_no_numba():
    program = (
        "import sys, hil.cli.app; assert not {'numpy', 'pydantic', 'can'} & set(sys.modules);"
        "from hil.rig.resolve import resolve; resolve('prius-air'); resolve('prius-air-liquid');"
        "resolve('dummy-cell'); assert not {'numba', 'plotly'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
