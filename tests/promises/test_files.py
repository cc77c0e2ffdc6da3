"""What was stored with the first release opens, whole, and means what it meant."""

import json
import shlex
import shutil
import tomllib
from pathlib import Path

import can
import numpy as np
import pytest

import hil
from hil.tools.bench import suite
from hil.tools.sweep.store import Store, read_manifest
from tests.promises.released import (
    RELEASED,
    SHARE,
    assert_keeps,
    assert_like,
    columns,
    printed,
    rows,
)

KPIS = tuple(json.loads((RELEASED / "runs/etron/summary.json").read_text())["kpi"])


@pytest.fixture(params=["faults", "etron", "own-cell"])
def folder(request):
    """A copy of a stored run."""
    return Path(shutil.copytree(RELEASED / "runs" / request.param, "stored"))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def tables_of(path):
    return tomllib.loads(path.read_text())


def steady(kpi):
    """Without the count of changed commands, in which one bit of rounding shows."""
    return {name: float(kpi[name]) for name in KPIS if name != "command_changes"}


def test_a_run_folder_opens_whole(folder):
    run = hil.load_run(folder)
    assert_keeps(run.summary, summary_of(folder))
    assert_keeps(run.rig, tables_of(folder / "rig.toml"))
    events = map(json.loads, (folder / "events.jsonl").read_text().splitlines())
    assert run.events == sorted(events, key=lambda event: event["time_s"])
    for opened, name in ((run.signals, "signals.csv"), (run.timing, "timing.csv")):
        for column, values in columns(folder / name).items():
            np.testing.assert_array_equal(opened[column], values, column)


def test_it_is_reported_with_its_own_verdicts_and_nothing_left_out(folder):
    then = summary_of(folder)
    (found,) = printed("report", folder)["runs"]
    assert (found["outcome"], found["caveats"]) == (then["outcome"], [])
    page = (folder / "report.html").read_text()
    assert all(each["detail"] in page for each in then["requirements"])
    hil.run(mode="model", controller="pid", duration_s=5, out="new")
    assert [each["caveats"] for each in printed("report", folder, "new")["runs"]] == [[], []]


@pytest.mark.parametrize("kind", ["asc", "blf"])
def test_its_frames_are_exported(folder, kind):
    def frames(path):
        with can.LogReader(path) as log:
            return [(each.arbitration_id, bytes(each.data)) for each in log]

    exported = frames(printed("export", folder, "--format", kind)["file"])
    assert exported == frames(folder / "bus.log")
    assert len(exported) == summary_of(folder)["bus"]["frames"]


@pytest.mark.slow
def test_its_signals_are_exported(folder):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(printed("export", folder, "--format", "mf4")["file"]) as file:
        for name, values in columns(folder / "signals.csv").items():
            if name != "time_s" and not name.endswith("_state"):
                np.testing.assert_array_equal(file.get(name).samples, values, name)


def test_its_log_replays(folder):
    found, then = printed("replay", folder, "--tolerance", "0.5%"), summary_of(folder)
    answered = then["steps"] - then["timing"]["deadline_misses"]
    assert (found["outcome"], found["compared"], found["differing"]) == ("pass", answered, 0)
    assert (found["log"]["foreign_frames"], found["log"]["damaged_frames"]) == (0, 0)


def test_it_runs_again_to_the_same_result(folder):
    run, then = hil.run(folder), summary_of(folder)
    assert_keeps(run.rig, tables_of(folder / "rig.toml"))
    assert_like(run.signals, folder / "signals.csv")
    kept = {key: then[key] for key in ("format", "outcome", "steps", "controller", "faults")}
    kept["kpi"] = steady(then["kpi"])
    kept["requirements"] = [
        {key: each[key] for key in ("verdict", "value")} for each in then["requirements"]
    ]
    assert_keeps(run.summary, kept, SHARE)
    happened = {(each["time_s"], each["node"], each["kind"]) for each in run.events}
    stored = hil.load_run(folder).events
    assert {(each["time_s"], each["node"], each["kind"]) for each in stored} <= happened


@pytest.mark.parametrize("name", ["chiller", "heaters"])
def test_a_rig_that_extends_nothing_keeps_every_key_and_runs_as_it_did(name):
    run = hil.run(RELEASED / "rigs" / f"{name}.toml")
    assert run.summary["outcome"] == "pass"
    assert_keeps(run.rig, tables_of(RELEASED / "rigs" / f"{name}.toml"))
    assert_like(run.signals, RELEASED / "rigs" / f"{name}.csv")


def test_a_rig_that_extends_takes_its_whole_cell_file_and_runs_as_it_did():
    run = hil.run(RELEASED / "rigs/extends.toml", mode="model")
    assert [each["verdict"] for each in run.summary["requirements"]] == ["pass"]
    assert_keeps(run.rig["plant"]["cell"], tables_of(RELEASED / "rigs/cell.toml")["cell"])
    assert_like(run.signals, RELEASED / "runs/own-cell/signals.csv")


def test_a_sweep_opens_with_every_result(stack):
    path = Path(shutil.copytree(RELEASED / "sweep", "sweep"))
    table = rows(path / "table.csv")
    assert_keeps(read_manifest(path), json.loads((path / "sweep.json").read_text()))
    store = Store(path, "", {}, len(table))
    stack.callback(store.close)
    assert len(store.results) == len(table) == 4
    for number, row in enumerate(table):
        assert store.results[number].outcome == row["outcome"]
        assert_keeps(store.results[number].kpi, steady(row))


def test_a_finished_sweep_is_drawn_again_with_every_cell_of_its_table():
    path = Path(shutil.copytree(RELEASED / "sweep", "sweep"))
    assert printed("sweep", "--resume", path, "--jobs", 1)["resumed"] == 4
    for now, then in zip(rows(path / "table.csv"), rows(RELEASED / "sweep/table.csv"), strict=True):
        assert then.items() <= now.items()
    assert (path / "cases.jsonl").read_bytes() == (RELEASED / "sweep/cases.jsonl").read_bytes()


def test_an_unfinished_sweep_is_not_mixed_with_a_later_releases_results():
    path = Path(shutil.copytree(RELEASED / "sweep", "sweep"))
    recorder = path / "cases.jsonl"
    recorder.write_text(recorder.read_text().partition("\n")[2])
    before = {each: each.read_bytes() for each in path.iterdir()}
    with pytest.raises(hil.InputError, match=r"cannot be resumed with other inputs: .* is now"):
        printed("sweep", "--resume", path, "--jobs", 1)
    assert {each: each.read_bytes() for each in path.iterdir()} == before


@pytest.mark.slow
def test_a_sweep_runs_again_with_the_same_draws_and_so_does_each_of_its_commands():
    request = json.loads((RELEASED / "sweep/sweep.json").read_text())["request"]
    words = [
        f"--{option}={each}"
        for option, value in request.items()
        for each in (value if isinstance(value, list) else [value])
        if each is not None
    ]
    table = rows(printed("sweep", *words, "--jobs", 1)["table"])
    for now, then in zip(table, rows(RELEASED / "sweep/table.csv"), strict=True):
        assert then.keys() <= now.keys()
        assert_keeps(now, {key: then[key] for key in then.keys() - {*KPIS, "command"}})
        assert_keeps(steady(now), steady(then), SHARE)
        assert_keeps(printed(*shlex.split(then["command"])[1:])["kpi"], steady(then), SHARE)


def test_a_benchmark_is_compared_with_each_stored_figure(monkeypatch, channel):
    def slow_start(findings):
        """A made-up figure."""
        findings.figures["startup.help_s"] = 1000.0

    monkeypatch.setattr(suite, "parts", lambda _: [slow_start])
    path = RELEASED / "bench.json"
    found = printed("bench", "--against", path, "--bus", f"local:{channel}", status=1)["targets"]
    then = {each["key"]: each["value"] for each in json.loads(path.read_text())["targets"]}
    assert_keeps({each["key"]: each["before"] for each in found}, then)
    assert [each["key"] for each in found if each["regressed"]] == ["startup.help_s"]
