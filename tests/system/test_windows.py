"""The bench without what Windows lacks, and with its paths. `make test-wine` shows much more."""

import os
import re
import sys
from pathlib import Path

import pytest

import hil as api
from hil.core import system
from hil.rig import plugins
from tests.support import windows
from tests.support.commands import hil

LIKE_WINDOWS = {"PYTHONPATH": str(Path(windows.__file__).with_name("like_windows"))}
SWEEP = ("sweep", "--grid", "plant.initial_temp_c=30,35", "--duration", 10, "--jobs", 1)
REFUSE_ALL = """
import sys
from hil.cli.app import main
for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as ending:
        print(ending.code)
"""
SLOW_START = """
import functools, pathlib, time, types
from hil.core import pool
warming = pathlib.Path("warming")
def warm_up():
    warming.touch()
    time.sleep(2 * pool.TICK_S)
if __name__ == "__main__":
    # A clock that stands still, but for an hour in the warm-up.
    pool.time = types.SimpleNamespace(monotonic=lambda: 3600 * warming.exists())
    workers = pool.Pool(functools.partial(pool.Worker.started, abs, warm_up), 1)
    print(workers.answer(-2, timeout_s=1))
    workers.close()
"""


@pytest.fixture(autouse=True)
def _controllers(_in_scratch_folder):
    windows.copy_controllers()


def there(*arguments, **options):
    return hil(*arguments, env=os.environ | LIKE_WINDOWS, **options)


def test_every_module_imports():
    result = there("-c", windows.IMPORT_ALL, command=sys.executable)
    assert result.returncode == 0, result.stderr


def test_model_mode_gives_the_same_signals_and_times_its_steps():
    result = there("run", "--mode", "model", "--duration", 20, "--out", "there")
    assert result.returncode == 0, result.stderr
    here = api.run(mode="model", duration_s=20)
    assert Path("there/signals.csv").read_bytes() == (here.folder / "signals.csv").read_bytes()
    assert api.load_run("there").timing["turnaround_us"].min() > 0


def test_the_watchdog_breaks_into_a_controller():
    words = "--controller", "ctl.py:Hangs", "--set", "bus.peer_timeout_s=0.5"
    result = there("run", "--mode", "model", *words)
    assert result.returncode == 3
    assert "has not returned for 0.5 s" in result.stderr
    assert "cannot be interrupted" not in result.stderr


@pytest.mark.slow
def test_a_sweep_keeps_its_cases_apart_and_goes_on_with_the_files_of_its_start():
    for name, run in (("here", hil), ("there", there)):
        windows.copy_controllers()
        result = run(*SWEEP, "--controller", "own.py:Edits", "--out", name)
        assert result.returncode == 0, result.stderr
    assert windows.table("there") == windows.table("here")


def test_the_time_that_a_worker_takes_to_start_is_not_its_tasks():
    Path("slow.py").write_text(SLOW_START)
    result = there("slow.py", command=sys.executable)
    assert result.stdout == "2\n", result.stderr


def test_each_command_that_needs_linux_says_so_and_does_nothing():
    before = set(Path().iterdir())
    result = there("-c", REFUSE_ALL, *windows.REFUSALS, command=sys.executable)
    for line, said in zip(result.stderr.splitlines(), windows.REFUSALS.values(), strict=True):
        assert re.match(f"Error: .*{said}", line)
    assert result.stdout.split() == ["3"] * len(windows.REFUSALS)
    assert set(Path().iterdir()) == before


def test_pytest_refuses_a_bus():
    result = there("-m", "pytest", "--hil-speed", 10, command=sys.executable)
    assert result.returncode == pytest.ExitCode.USAGE_ERROR
    assert "A test on a bus needs Linux" in result.stderr


def test_a_command_is_quoted_for_cmd_and_powershell(monkeypatch):
    monkeypatch.setattr(system, "IS_WINDOWS", True)
    words = [r"C:\a\rig.toml", "my rig\\", "drop@1+2,probability=1", 'a=["b"]']
    quoted = r'C:\a\rig.toml "my rig\\" "drop@1+2,probability=1" "a=[\"b\"]"'
    assert system.command_line(words) == quoted


def test_a_drive_is_not_taken_for_a_controllers_file():
    assert plugins.short_name(r"C:\x\my.py:Mine") == "my.py:Mine"
    with pytest.raises(api.InputError, match=r"give your own as FILE\.py:CLASS"):
        api.run(mode="model", controller=r"C:\x\my.py")


@pytest.mark.parametrize("path", [r"C:\Users\me\trip.csv", r"data\trip.csv"])
def test_a_backslash_between_double_quotes_gets_its_cure(path):
    Path("rig.toml").write_text(f'extends = "prius-air"\n[run]\ncycle = "{path}"\n')
    with pytest.raises(api.InputError, match="takes a backslash for an escape"):
        api.run("rig.toml", mode="model")
