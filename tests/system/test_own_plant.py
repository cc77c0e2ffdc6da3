"""`hil init --plant`, used as a new user would."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hil as api
from plant_sim import parts
from tests.support.bench import Bench
from tests.support.commands import hil
from tests.support.rigs import make_rig

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _mine(_in_scratch_folder):
    written = json.loads(hil("init", "mine", "--plant", "--json").stdout)
    assert sorted(written) == ["controller", "plant", "rig", "tests"]


def test_the_plant_is_short_and_uses_only_public_names():
    text = Path("mine/plant.py").read_text()
    assert len(text.splitlines()) <= 50
    nodes = list(ast.walk(ast.parse(text)))
    assert not any(isinstance(each, ast.Import) for each in nodes)
    imports = [each for each in nodes if isinstance(each, ast.ImportFrom)]
    names = {f"{each.module}.{alias.name}" for each in imports for alias in each.names}
    assert names <= {"plant_sim.parts", *(f"hil.{name}" for name in api.__all__)}
    used = {
        n.attr for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n.value) == "parts"
    }
    assert "Pack" in used <= set(parts.__all__)


def test_its_tests_pass():
    done = hil("-m", "pytest", "mine", command=sys.executable)
    assert done.returncode == 0, done.stdout


def test_the_three_modes_agree_and_cantools_decodes_the_log(channel):
    faults = "--fault=drop@20+20", "--fault=actuator-stuck@50+20,signal=bypass_valve,value=1"
    for mode in ("model", "lockstep"):
        options = f"--mode={mode}", f"--bus=local:{channel}", "--duration=100", f"--out={mode}"
        assert hil("run", "mine", *faults, *options).returncode == 0
    assert Path("model/signals.csv").read_bytes() == Path("lockstep/signals.csv").read_bytes()
    on_the_clock = Bench(make_rig("lockstep", {"run.mode": "realtime"})).run().signals
    for name, column in api.load_run("model").signals.items():
        assert on_the_clock[name] == pytest.approx(list(column), rel=1e-6), name

    decode = [sys.executable, "-m", "cantools", "decode", "--single-line", "lockstep/bus.dbc"]
    log = Path("lockstep/bus.log").read_text()
    lines = subprocess.check_output(decode, input=log, text=True).splitlines()
    assert len(lines) == len(log.splitlines())
    assert all(":: " in line and "(crc: " in line for line in lines)
    assert any("coolant_flow_kgps: 0.3 kg/s" in line for line in lines)


def test_it_extends_no_built_in_rig_and_overwrites_nothing():
    assert "Leave out --rig or --plant" in hil("init", "other", "--plant", "--rig=etron").stderr
    assert "never overwrites" in hil("init", "mine", "--plant").stderr


def test_the_guides_smallest_plant_runs_and_its_compiled_twin_agrees():
    page = (Path(__file__).parents[2] / "docs" / "own-plant.md").read_text(encoding="utf-8")
    smallest, _, compiled = re.findall(r"```python\n(.*?)```", page, re.S)
    Path("plant.py").write_text(f"import numba, numpy\n{smallest}{compiled}")
    Path("rig.toml").write_text(re.findall(r"```toml\n(.*?)```", page, re.S)[0])
    plain, quick = (
        api.run("rig.toml", mode="model", duration_s=100, plant=f"plant.py:{name}").signals
        for name in ("Block", "QuickBlock")
    )
    assert plain["pack_temp_c"][-1] < 34
    assert quick["pack_temp_c"] == pytest.approx(plain["pack_temp_c"])
