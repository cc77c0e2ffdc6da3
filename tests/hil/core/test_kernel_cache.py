import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import plant_sim
from hil.core import kernels
from hil.core.fingerprint import Fingerprint
from hil.core.kernels import _HELPERS, kernel, record
from tests.support.commands import PATIENCE_S

SCRIPT = """
from hil.core.kernels import kernel
from gains import GAIN

@kernel
def scaled(value):
    return GAIN * value

print(scaled(1), len(scaled.stats.cache_hits))
"""
CLOSURES = """
import sys
import numba
from hil.core.kernels import kernel

def scaler(gain):
    @numba.njit
    def count(depth):
        return gain if depth == 0 else count(depth - 1) + count(depth - 1)
    @kernel
    def scaled(depth):
        return count(depth)
    return scaled

compiled = [scaler(int(gain)) for gain in sys.argv[1:]]
print(*(each(1) for each in compiled), sum(len(each.stats.cache_hits) for each in compiled))
"""
CONTROLLER = """
from hil import Controller

class Mine(Controller):
    def step(self, sample):
        return {}
"""
AS_CONTROLLER = "from hil.rig import plugins; plugins.controller('script.py:Mine')"
FAN_POWER = """
from hil.core import compiling
from tests.plant_sim.cabin.test_cabin import after
compiled = []
with compiling.announced(lambda: compiled.append(1)):
    print(after(5, module_flow_kgps=0.005)["fan_power_w"], 1 - len(compiled))
"""
COMPILED_EARLY = """
import sys
import numba

GAIN = int(sys.argv[1])
early = numba.njit(lambda: GAIN)
early()
GAIN = 3
from hil.core.kernels import kernel
print(kernel(lambda: early())())
"""
HELPERS = """
import numba
from hil.core.kernels import helper

GAIN = 2

@helper
def ours():
    return GAIN

@numba.njit
def plain():
    return GAIN

@numba.njit(cache=True)
def cached_by_numba():
    return GAIN
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python misses an edit within a second.
    kernels.cache_dir.cache_clear()
    yield tmp_path / "cache"
    kernels.cache_dir.cache_clear()


@pytest.fixture
def helpers(tmp_path, monkeypatch):
    Path("sample_helpers.py").write_text(HELPERS)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("sample_helpers")
    del sys.modules["sample_helpers"]


def python(*words, **options):
    return subprocess.check_output([sys.executable, *words], text=True, **options).split()


def scaler(gain):
    return kernel(lambda value: gain * value)


def outcome(compiled, *arguments):
    """The value, and whether it came from the cache."""
    return compiled(*arguments), bool(compiled.stats.cache_hits)


@pytest.mark.slow
def test_another_density_of_air_gives_another_fan_power():
    shutil.copytree(Path(plant_sim.__file__).parent, "plant_sim")
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    first_w, _ = python("-c", FAN_POWER, env=env)
    assert python("-c", FAN_POWER, env=env) == [first_w, "1"]
    with Path("plant_sim/cabin/air.py").open("a") as air:
        air.write("DENSITY_KG_PER_M3 *= 2\n")
    # At the same mass flow, both the volume flow and the pressure are halved.
    assert float(python("-c", FAN_POWER, env=env)[0]) == pytest.approx(float(first_w) / 4, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [["script.py"], ["-c", SCRIPT], ["-c", AS_CONTROLLER]],
    ids=["script", "no file", "controller"],
)
def test_a_users_kernel_follows_a_constant_beside_it(words):
    Path("script.py").write_text(SCRIPT + CONTROLLER)
    found = []
    for gain in (2, 2, 3):
        Path("gains.py").write_text(f"GAIN = {gain}")
        found.append(python(*words))
    assert found == [["2", "0"], ["2", "1"], ["3", "0"]]


@pytest.mark.slow
def test_closures_that_two_processes_cached_at_once_stay_apart_in_a_third():
    Path("script.py").write_text(CLOSURES)
    both = [subprocess.Popen([sys.executable, "script.py", gain]) for gain in "23"]
    assert [each.wait(PATIENCE_S) for each in both] == [0, 0]
    assert python("script.py", "2", "3") == ["4", "6", "2"]


@pytest.mark.parametrize("name", ["ours", "plain"])
def test_a_helper_compiled_before_its_constant_changed_is_not_filed_under_the_new(helpers, name):
    def caller():
        gain = getattr(helpers, name)
        return kernel(lambda: gain())

    assert caller()() == 2
    helpers.GAIN = 3
    with pytest.warns(RuntimeWarning, match="before a global changed"):
        caller()()
    importlib.reload(helpers).GAIN = 3
    assert caller()() == 3


@pytest.mark.slow
def test_nor_is_one_that_was_compiled_before_the_bench_was_imported():
    Path("script.py").write_text(COMPILED_EARLY)
    assert [python("script.py", gain) for gain in "23"] == [["2"], ["3"]]


def test_a_kernel_is_not_cached_with_what_numbas_own_cache_may_have_kept(helpers, cache):
    with pytest.warns(RuntimeWarning, match="helpers.cached_by_numba in .*cache=True"):
        assert kernel(lambda: helpers.cached_by_numba())() == 2
    assert not list(cache.glob("btms-hil/**/*.nbc"))


def test_a_kernel_that_holds_an_address_is_not_cached(cache):
    every_other = np.arange(4)[::2]
    with pytest.warns(RuntimeWarning, match="an address in this process"):
        assert kernel(lambda: every_other[1])() == 2
    assert not list(cache.rglob("*.nbc"))


def test_a_kernel_of_no_module_works():
    names = {}
    exec("def one():\n    return 1", names)
    with pytest.warns(RuntimeWarning, match="no imported module"):
        assert kernel(names["one"])() == 1


def test_records_with_their_fields_in_another_order_are_kept_apart():
    def gain(fields):
        return fields.gain

    first, second = record(gain=2, other=0), record(other=0, gain=3)
    found = [outcome(kernel(gain), each) for each in (first, second, first, second)]
    assert found == [(2, False), (3, False), (2, True), (3, True)]


def test_a_kernel_called_with_its_default_is_loaded_once():
    def with_default(gain):
        return kernel(lambda gain=gain: gain)

    assert [with_default(gain)() for gain in (2.5, 3.5)] == [2.5, 3.5]
    compiled = with_default(2.5)
    assert [compiled(), compiled(), compiled.stats.cache_hits.total()] == [2.5, 2.5, 1]


def test_switching_on_numbas_bounds_check_takes_effect(monkeypatch):
    def second(values):
        return values[1]

    values = np.zeros(2)[:1]
    kernel(second)(values)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        kernel(second)(values)


@pytest.mark.parametrize("kept", [slice(0), slice(-100)], ids=["empty", "cut short"])
def test_a_damaged_file_is_replaced(cache, kept):
    scaler(2)(1)
    (file,) = cache.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[kept])
    assert [outcome(scaler(2), 1) for _ in range(2)] == [(2, False), (2, True)]


def test_a_full_folder_loses_the_kernel_that_has_been_unused_for_longest(cache, monkeypatch):
    scaler(2)(1)
    scaler(3)(1)
    files = list(cache.rglob("*.nbc"))
    for each in files:
        os.utime(each, (1, 1))
    monkeypatch.setattr("hil.core.kernel_cache.MAX_FOLDER_BYTES", 2.5 * files[0].stat().st_size)
    scaler(2)(1)
    scaler(4)(1)
    assert [outcome(scaler(gain), 1) for gain in (2, 4, 3)] == [(2, True), (4, True), (3, False)]


def test_a_cache_that_has_been_moved_still_serves(cache, monkeypatch):
    scaler(2)(1)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache.rename("elsewhere")))
    kernels.cache_dir.cache_clear()
    assert outcome(scaler(2), 1) == (2, True)


@pytest.mark.slow
def test_nothing_keeps_one_of_our_own_kernels_out_of_the_cache():
    checkout = Path(__file__).parents[3]
    obstacles = {}
    for package in ("ecu", "hil", "plant_sim"):
        for path in (checkout / package).rglob("*.py"):
            if re.search(rb"\n@(kernel|helper)", path.read_bytes()):
                name = ".".join(path.relative_to(checkout).with_suffix("").parts)
                for each in vars(importlib.import_module(name)).values():
                    if numba.extending.is_jitted(each) or (callable(each) and each in _HELPERS):
                        obstacles[name, each.__name__] = Fingerprint(each).obstacle
    assert ("plant_sim.cabin.dynamics", "advance") in obstacles
    assert {name: each for name, each in obstacles.items() if each} == {}


def test_the_order_of_the_imports_does_not_change_a_kernels_name():
    def digest(*modules):
        script = f"""
import {", ".join(modules)}
from ecu.safety.supervisor import supervise
from hil.core.fingerprint import Fingerprint
print(Fingerprint(supervise).digest)"""
        return subprocess.check_output([sys.executable, "-c", script])

    modules = "hil.nodes.safe_output", "ecu.safety.temperature"
    assert digest(*modules) == digest(*reversed(modules))
