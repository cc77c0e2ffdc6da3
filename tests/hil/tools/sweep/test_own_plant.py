"""`hil sweep` of a user's plant, signals and DBC."""

import json
import os
import shlex
from pathlib import Path

import pytest

from hil import InputError
from hil.rig.requirements import KPIS
from tests.hil.tools.sweep.sweeping import invoke, sweep, table, table_bytes
from tests.support import commands
from tests.support.rigs import edit

pytestmark = pytest.mark.usefixtures("own_folder")
HEATS = ("mine", "--grid", "plant.heat_w=100,300", "--jobs", 1)
STEP = "def step(self, command):"


def test_each_row_is_what_its_command_gives_and_absent_kpis_are_left_out():
    words = [
        "--fault",
        "temp-offset@5+20,signal=flow",
        "--grid",
        "faults[0].signal=flow,pack_temp_c",
    ]
    status, found = sweep(*HEATS, *words, "--out", "a")
    assert (status, len({row["temp_cost"] for row in table("a")})) == (0, 4)
    for row in table("a"):
        kpi = json.loads(invoke(*shlex.split(row["command"])[1:], "--json").stdout)["kpi"]
        assert {name: float(row[name]) for name in KPIS if row[name]} == kpi
        assert found["kpi"].keys() == kpi.keys()
    assert "temp_cost against max_temp_c" in Path("a/report.html").read_text()
    sweep("--resume", "a", "--plot", "final_soc", "--plot", "final_temp_c")
    assert "no signal for final_soc" in Path("a/report.html").read_text()
    assert "least final_temp_c" in Path("a/report.html").read_text()


def test_a_kpi_that_only_some_plants_have_is_plotted_for_those():
    with Path("mine/plant.py").open("a") as file:
        file.write("class Charged(Block):\n    def signals(self):\n")
        file.write("        return super().signals() | {'soc': 0.5}\n")
    words = ["--grid", "plant.model=mine/plant.py:Block,mine/plant.py:Charged", "--out", "a"]
    words += ["--random", "sensor.noise_k=uniform(0,1)", "--samples", 1]
    assert sweep(*HEATS, *words, "--plot", "final_soc", "--plot", "temp_cost")[0] == 0
    assert [row["final_soc"] for row in table("a")] == ["", "0.5"] * 2


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1 / (self.time_s < 9)", "failed at 9 s: ZeroDivisionError: division by zero (plant.py"),
        ("self.temp_c += __import__('random').random()", "gives another pack_temp_c in a second"),
    ],
)
def test_a_plant_that_fails_or_breaks_the_contract_fails_its_case(line, words):
    edit("mine/plant.py", STEP, f"{STEP}\n        if self.settings.heat_w > 200: {line}")
    assert sweep(*HEATS, "--out", "a")[0] == 1
    assert [row["outcome"] for row in table("a")] == ["pass", "error"]
    assert f"The plant plant.py:Block {words}" in table("a")[1]["error"]


def test_what_no_case_can_do_is_named():
    with pytest.raises(InputError, match="Did you mean 'flow'"):
        sweep(*HEATS, "--fault", "temp-stuck@1+1,signal=flo")
    sweep(*HEATS, "--set", "requirements=[{signal='flo',min=0}]", "--out", "a")
    assert "Did you mean 'flow'" in table("a")[0]["error"]
    edit("mine/plant.py", "    def start", "    is_hardware = True\n\n    def start")
    with pytest.raises(InputError, match="real hardware"):
        sweep(*HEATS)


@pytest.mark.slow
def test_resuming_notices_an_edited_plant_or_dbc():
    sweep(*HEATS, "--out", "a")
    for name in ("plant.py", "own_parts/mass.py", "own.dbc"):
        before = Path("mine", name).read_bytes()
        Path("mine", name).write_bytes(before + b"\n")
        with pytest.raises(InputError, match=f"{name} has changed"):
            sweep("--resume", "a")
        Path("mine", name).write_bytes(before)
    assert sweep("--resume", "a")[1]["resumed"] == 2


@pytest.mark.slow
def test_cases_are_kept_apart_with_a_fork_and_without():
    """Late in each case the plant leaves something in two modules, and spoils the user's files."""
    late = """
        self.temp_c += len(LEFT) + len(mass.LEFT)
        if self.time_s > 39.85:
            LEFT.append(1), mass.LEFT.append(1)
            for name in ("plant.py", "own.dbc", "own_parts/mass.py"):
                open(f"mine/{name}", "w").write("spoilt")"""
    edit("mine/plant.py", STEP, STEP + late)
    edit("mine/plant.py", "from hil", "from own_parts import mass\nLEFT = []\nfrom hil")
    edit("mine/own_parts/mass.py", "J_PER_K", "LEFT = []\nJ_PER_K")
    kept = {path: path.read_bytes() for path in Path("mine").rglob("*.*") if path.is_file()}
    like_windows = {"PYTHONPATH": str(Path(commands.__file__).with_name("like_windows"))}
    for out, more in (("fork", {}), ("spawn", like_windows)):
        words = ["sweep", "mine", "--grid", "bus.peer_timeout_s=100,200", "--jobs", 1, "--out", out]
        done = commands.hil(*words, env=os.environ | more)
        assert done.returncode == 0, done.stdout + done.stderr
        assert Path("mine/own.dbc").read_text() == "spoilt"
        assert len({row["temp_cost"] for row in table(out)}) == 1
        for path, content in kept.items():
            path.write_bytes(content)
    assert table_bytes("fork") == table_bytes("spawn")
