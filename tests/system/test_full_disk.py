"""A disk that fills, by the kernel's own limit on the size of a file."""

import errno
import json
import resource
from pathlib import Path

import pytest

import hil as api
from hil.results import appender
from tests.support.commands import PATIENCE_S, hil, started, wait_until

pytestmark = pytest.mark.slow


def limited_to(size_bytes):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, resource.RLIM_INFINITY))


@pytest.fixture
def whole():
    return api.run(mode="model", duration_s=600)


@pytest.mark.parametrize("mode", ["model", "lockstep"])
def test_control_goes_on_to_the_end_and_the_run_says_what_is_missing(mode, whole, channel):
    options = ("--mode", mode, "--bus", f"local:{channel}", "--duration", 600, "--json")
    result = hil("run", *options, "--out", "run", preexec_fn=limited_to(30_000))
    run = api.load_run("run")
    assert (result.returncode, run.summary["outcome"], run.summary["steps"]) == (3, "error", 600)
    assert json.loads(result.stdout)["kpi"]["final_temp_c"] == whole.summary["kpi"]["final_temp_c"]
    assert "max_temp_c" not in run.summary["kpi"]
    assert "Control went on, but rows are missing from the files in run: File too" in result.stderr
    assert "disk_failed" in [event["kind"] for event in run.events]
    rows = len(run.signals["soc"])
    assert 100 < rows < 600
    assert list(run.signals["soc"]) == list(whole.signals["soc"][:rows])
    assert not list(Path("run").glob("*.partial"))


def test_nothing_is_lost_if_room_is_made_before_the_end(whole, channel):
    Path("waits.py").write_text(
        "import pathlib, time\nfrom ecu.controllers.fsmpc import FsmpcAdaptive\n"
        "class Waits(FsmpcAdaptive):\n    def step(self, sample):\n"
        "        while sample.time_s == 590 and not pathlib.Path('room').exists():\n"
        "            time.sleep(0.01)\n        return super().step(sample)\n"
    )
    table = whole.rig["controllers"]["fsmpc-adaptive"]
    api.run(mode="model", duration_s=1, controller="waits.py:Waits", out="first", settings={
        f"controller.{key}": value for key, value in table.items()
    })  # fmt: skip
    options = ("--mode", "lockstep", "--bus", f"local:{channel}", "--duration", 600, "--out", "run")
    with started("run", "first/rig.toml", *options, preexec_fn=limited_to(30_000)) as process:
        events = Path("run/events.jsonl")
        wait_until(lambda: events.exists() and "disk_failed" in events.read_text())
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        Path("room").touch()
        output, _ = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 0
    assert "cannot write the run folder" in output
    assert Path("run/signals.csv").read_bytes() == (whole.folder / "signals.csv").read_bytes()


def test_a_disk_with_room_for_no_new_file_still_gets_the_summary(monkeypatch):
    write_text = Path.write_text

    def full_after_the_start(path, *text, **options):
        if Path("run/summary.json").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_text(path, *text, **options)

    monkeypatch.setattr(Path, "write_text", full_after_the_start)
    with pytest.raises(api.RunError, match="there is no report in run: No space left"):
        api.run(mode="model", duration_s=5, out="run")
    assert api.load_run("run").summary["steps"] == 5


def test_a_disk_that_is_full_from_the_start_is_refused_and_a_full_cache_is_no_crash(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    result = hil("run", "--mode", "model", "--controller", "pid", preexec_fn=limited_to(100))
    assert result.returncode == 3
    assert "Cannot write to the run folder" in result.stderr


def test_past_the_limit_of_memory_a_file_ends_and_gets_no_gap(monkeypatch):
    monkeypatch.setattr(appender, "MAX_WAITING_BYTES", 3)
    file = appender.Appender(Path("file"))
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2, hard))
    try:
        for text in ("abcd", "ef", "lost"):
            with pytest.raises(OSError, match="too large"):
                file.append(text)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    file.append("late")
    file.close()
    assert (Path("file").read_text(), file.is_whole) == ("abcdef", False)
