"""Every command in Python for Windows, under Wine, beside what this machine makes of it."""

import json
import re
import signal
import tomllib
from pathlib import Path

import pytest

import hil as api
from hil.tools.bench.findings import simulated_rigs
from tests.plant_sim.fitting.made_up_cell import drive_a, log, save
from tests.support import windows
from tests.support.commands import hil, wait_until
from tests.support.wine import PATIENCE_S, booted

MODEL = ("--mode", "model")
SHORT = ("--duration", 20)
IMPATIENT = ("--set", "bus.peer_timeout_s=0.5")
COOL_AND_HOT = ("--grid", "plant.initial_temp_c=30,35,50")


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    with booted(tmp_path_factory.mktemp("wine")) as running:
        yield running


@pytest.fixture(autouse=True)
def _on_drive_c(wine, tmp_path, monkeypatch, _in_scratch_folder):
    """In a folder with a space, and a letter that is not ASCII."""
    folder = wine.drive_c / "Jörg B" / tmp_path.name
    folder.mkdir(parents=True)
    monkeypatch.chdir(folder)
    windows.copy_controllers()


def passed(result):
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    return result.stdout


def same_bytes(*paths):
    return len({Path(each).read_bytes() for each in paths}) == 1


def test_it_is_windows_and_every_module_imports(wine):
    said = passed(wine.python("-c", "import sys; print(sys.platform, sys.stdout.encoding)"))
    assert said.split() == ["win32", "cp1252"]
    passed(wine.python("-c", windows.IMPORT_ALL))


@pytest.mark.parametrize("rig", [each.name for each in simulated_rigs()])
def test_model_mode_gives_the_signals_of_linux(wine, rig):
    assert "°C" in passed(wine.hil("run", rig, *MODEL, "--out", "there"))
    assert same_bytes("there/signals.csv", api.run(rig, mode="model").folder / "signals.csv")
    assert not [path for path in Path("there").iterdir() if b"\r\n" in path.read_bytes()]
    turnaround_us = api.load_run("there").timing["turnaround_us"]
    assert turnaround_us.min() > 0  # A clock with steps of 15.6 ms gives mostly 0.


def test_faults_and_the_users_files_by_their_whole_paths(wine):
    Path("trip.csv").write_text("time_s,speed_kmh\n0,0\n20,50\n40,0\n")
    faults = ("--fault", "ecu-silent@10+5", "--fault", "corrupt@30+20")
    own = ("--controller", f"{wine.path('own.py')}:Counts")
    trip = ("--set", f"run.cycle={wine.path('trip.csv')}*2")
    said = passed(wine.hil("run", *MODEL, *faults, *own, *trip, "--out", "there"))
    assert "own.py:Counts, trip.csv*2" in said
    own, trip = ("--controller", "own.py:Counts"), ("--cycle", "trip.csv*2")
    passed(hil("run", *MODEL, *faults, *own, *trip, "--out", "here"))
    passed(wine.hil("run", r"there\rig.toml", "--out", "again"))
    assert same_bytes("here/signals.csv", "there/signals.csv", "again/signals.csv")


def test_the_first_hour(wine):
    assert "prius-air-liquid" in passed(wine.hil("list"))
    assert "sweep" in passed(wine.hil("--help"))
    assert 'hil run "my rig\\rig.toml" --mode model' in passed(wine.hil("init", "my rig"))
    passed(wine.hil("init", "board", "--rig", "dummy-cell"))
    passed(wine.hil("run", r"my rig\rig.toml", *MODEL))
    findings = json.loads(passed(wine.hil("doctor", "--json")))["findings"]
    assert [each["subject"] for each in findings] == ["system", "buses", "Numba cache"]


def test_pytest_and_the_python_api(wine):
    passed(hil("init", "mine"))
    Path("mine/test_api.py").write_text(
        "import hil, pytest\n"
        "def test_it():\n"
        "    run = hil.run(mode='model', duration_s=20, out='kept')\n"
        "    assert hil.load_run('kept').summary['kpi'] == run.summary['kpi']\n"
        "    with pytest.raises(hil.RunError, match='needs Linux'):\n"
        "        hil.run()\n"
    )
    passed(wine.python("-m", "pytest", "mine"))
    assert not list(Path("runs").iterdir())
    refused = wine.python("-m", "pytest", "mine", "--hil-bus", "slcan:COM3")
    assert refused.returncode == pytest.ExitCode.USAGE_ERROR
    assert "A test on a bus needs Linux" in refused.stderr


def test_a_run_is_reported_exported_and_replayed(wine):
    passed(wine.hil("run", *MODEL, *SHORT, "--out", r"runs\a"))
    api.run(mode="model", duration_s=20, controller="pid", out="runs/b")
    passed(wine.hil("report", r"runs\a"))  # It replaces only a page whose checksum holds.
    assert len(json.loads(passed(wine.hil("report", r"runs\*", "--json")))["runs"]) == 2
    for kind in ("mf4", "blf", "asc"):
        passed(wine.hil("export", r"runs\a", "--format", kind))
    for each in (r"runs\a\bus.blf", r"runs\a\bus.asc", r"runs\b"):
        assert json.loads(passed(wine.hil("replay", each, "--json")))["outcome"] == "pass"


@pytest.mark.parametrize(
    "words",
    [
        "cycle us06*2",
        "dbc car.dbc",
        "tune --out {}.toml",
        "identify --cycle nycc --out {}.toml",
    ],
)
def test_a_command_answers_as_on_linux(wine, words):
    Path("car.dbc").write_bytes((wine.drive_c / "bench/btms_hil_dbc/btms.dbc").read_bytes())
    answers = [
        json.loads(passed(run(*words.format(name).split(), "--json")), parse_float=_rounded)
        for name, run in (("there", wine.hil), ("here", hil))
    ]
    assert answers[0] | {"file": None} == answers[1] | {"file": None}
    assert not [path for path in Path().glob("*.toml") if b"\r\n" in path.read_bytes()]


def _rounded(text):
    return float(f"{float(text):.4g}")


def test_compare(wine):
    passed(wine.hil("compare", "--controller", "thermostat", "--duration", 30, "--out", "there"))
    assert Path("there/report.html").exists()


def test_the_controller_that_needs_casadi(wine):
    passed(wine.hil("run", "prius-air", *MODEL, *SHORT, "--controller", "nmpc-ip"))


def test_a_study_runs_and_one_that_needs_a_bus_says_so(wine):
    said = passed(wine.hil("study", "zhu-weight", "masoudi-realtime", "--json"))
    studies = json.loads(said)["studies"]
    assert "not run" not in {each["verdict"] for each in studies["zhu-weight"]["claims"]}
    assert {each["verdict"] for each in studies["masoudi-realtime"]["claims"]} == {"not run"}


def test_train_with_its_rig_on_another_drive(wine, tmp_path):
    (rig := tmp_path / "base.toml").write_text('extends = "model3-cabin"\n')
    passed(wine.hil("train", wine.path(rig), "--cycle", "nycc"))
    assert tomllib.loads(Path("trained.toml").read_text())["extends"] == f"Z:{rig}"


def test_fit(wine):
    passed(wine.hil("fit", save("log.csv", log(drive_a(1, 2400, 6))), "--rc", 1))
    cell = ("--set", f"plant.cell.file={wine.path('cell.toml')}", "--set", "plant.pack.parallel=25")
    passed(wine.hil("run", "rav4-ev", *MODEL, *SHORT, *cell))


def test_a_sweep_on_two_cores_with_files_on_two_drives_gives_the_table_of_linux(wine, tmp_path):
    (trip := tmp_path / "trip.csv").write_text("time_s,speed_kmh\n0,0\n20,50\n40,0\n")
    words = ("sweep", *COOL_AND_HOT, "--controller", "pid", "--controller", "own.py:Prints")
    words += ("--jobs", 2, "--json")
    json.loads(passed(wine.hil(*words, "--set", f"run.cycle={wine.path(trip)}", "--out", "there")))
    passed(hil(*words, "--set", f"run.cycle={trip}", "--out", "here"))
    assert windows.table("there") == windows.table("here")
    assert {"own.py", "trip.csv"} < {path.name for path in Path("there/inputs").rglob("*")}


def test_a_sweep_outlives_a_case_that_dies_or_takes_too_long_or_hangs(wine):
    words = ("sweep", *SHORT, "--jobs", 1, "--controller")
    wine.hil(*words, "own.py:Dies", "--grid", "plant.initial_temp_c=50,30", "--out", "a")
    assert [row["error"] for row in windows.table("a")] == ["Its process died (exit status 9).", ""]
    wine.hil(*words, "ctl.py:Sleeps", "--timeout", 1, "--out", "b")
    assert [row["error"] for row in windows.table("b")] == ["It had not ended after --timeout 1 s."]
    wine.hil(*words, "ctl.py:Sleeps", *IMPATIENT, "--grid", "run.seed=1,2", "--out", "c")
    assert ["not returned for 0.5 s" in row["error"] for row in windows.table("c")] == [True] * 2


def test_a_sweep_holds_its_folder_and_is_resumed_after_ctrl_c(wine):
    Path("hold").touch()
    words = ("sweep", *COOL_AND_HOT, "--controller", "own.py:Waits", *SHORT, "--jobs", 1)
    words += ("--set", f"bus.peer_timeout_s={PATIENCE_S}", "--out", "my sweep")
    with wine.started("-m", "hil", *words) as sweep:
        wait_until(Path("waiting").exists)
        assert "Another sweep is at work" in wine.hil(*words).stderr
        sweep.send_signal(signal.SIGINT)
        _, said = sweep.communicate(timeout=PATIENCE_S)  # A worker that lived would keep the pipe.
    assert sweep.returncode == 130, said
    assert 'To go on: hil sweep --resume "my sweep"' in said
    Path("hold").unlink()
    found = json.loads(passed(wine.hil("sweep", "--resume", "my sweep", "--json")))
    assert (found["resumed"], found["counts"]["pass"]) == (2, 3)


def test_ctrl_c_ends_a_run_whose_controller_waits_and_the_record_is_kept(wine):
    Path("hold").touch()
    words = ("run", *MODEL, "--controller", "own.py:Waits", "--out", "there")
    with wine.started("-m", "hil", *words, "--set", f"bus.peer_timeout_s={PATIENCE_S}") as run:
        wait_until(Path("waiting").exists)
        run.send_signal(signal.SIGINT)
        _, said = run.communicate(timeout=PATIENCE_S)
    assert (run.returncode, "Traceback" in said) == (130, False)
    assert api.load_run("there").summary["outcome"] == "aborted"


@pytest.mark.parametrize("name", ["Hangs", "SleepsThroughAnything"])
def test_the_watchdog_breaks_into_a_controller(wine, name):
    ended = wine.hil("run", *MODEL, "--controller", f"ctl.py:{name}", *IMPATIENT, "--out", "there")
    assert ended.returncode == 3
    assert re.search(r"not returned for 0.5 s \(ctl.py, line \d+\)", ended.stderr)
    assert "cannot be interrupted" not in ended.stderr
    assert api.load_run("there").summary["outcome"] == "error"


def test_a_hang_in_compiled_code_ends_the_process_and_names_its_line(wine):
    ended = wine.hil("run", *MODEL, "--controller", "ctl.py:HangsCompiled", *IMPATIENT)
    assert ended.returncode == 1
    assert re.search(r'ctl.py", line \d+ in step', ended.stderr)
    passed(wine.hil("report", *Path("runs").iterdir()))


@pytest.mark.parametrize("words", windows.REFUSALS)
def test_a_command_that_needs_linux_says_so_and_does_nothing(wine, words):
    before = set(Path().iterdir())
    refused = wine.hil(*words.split())
    assert (refused.returncode, refused.stdout, set(Path().iterdir())) == (3, "", before)
    assert re.fullmatch(f"Error: .*{windows.REFUSALS[words]}.*\n", refused.stderr)
