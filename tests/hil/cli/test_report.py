"""`hil report`, on folders in any condition."""

import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from hil import InputError, RunError, load_run
from hil.cli.app import app
from hil.results.report import runs_page
from tests.hil.results.report.folders import (
    STORED,
    bars,
    figures_in,
    killed_copy,
    made_up,
    own_part,
    save,
    stored_copy,
    traces,
)

MAIN = "Temperature and commands"


def report(*arguments):
    words = ["report", *map(str, arguments)]
    return CliRunner().invoke(app, words, catch_exceptions=False).stdout


def page(path):
    return Path(path).read_text(encoding="utf-8")


def contents(folder):
    return {each: each.read_bytes() for each in Path(folder).rglob("*") if each.is_file()}


def lone_ecu(name="ecu"):
    folder = stored_copy(
        name, cycle=None, kpi={}, faults=[], requirements=[], realtime_rights={"ecu": {}}
    )
    (folder / "signals.csv").unlink()
    return folder


def test_a_stored_folder_is_reported_elsewhere_and_left_as_it_is():
    before = contents(STORED)
    result = json.loads(report(STORED, "--out", "new/stored.html", "--json"))
    run = {"folder": str(STORED), "outcome": "pass", "caveats": []}
    assert result == {"report": "new/stored.html", "runs": [run], "skipped": []}
    (pack,) = traces(figures_in(page("new/stored.html"))[MAIN], "pack mean")
    assert pack["y"] == load_run(STORED).signals["pack_temp_c"].tolist()
    assert contents(STORED) == before


def test_a_killed_run_gets_its_figures_from_its_rows():
    before = contents(killed_copy())
    assert "ABORTED killed: stored, fsmpc-eso, udds, lockstep, 25 steps" in report("killed")
    shown = page("killed/report.html")
    assert "so no requirement was judged" in shown
    assert "<dt>Peak mean temperature</dt><dd>29.00 °C</dd>" in shown
    assert "<td>drop</td><td>10 s</td><td>15 s</td><td>0 s</td><td>2 s</td><td>1 s</td>" in shown
    assert "<td>turnaround</td><td>20</td><td>43.7</td><td>342.3</td>" in shown
    assert contents("killed").items() > before.items()


@pytest.mark.parametrize("lines", [0, 1])
def test_a_run_that_was_killed_before_its_first_step_is_reported_again_and_again(lines):
    for path in [*killed_copy().glob("*.csv")]:
        path.write_text("".join(path.read_text().splitlines(keepends=True)[:lines]))
    Path("killed/events.jsonl").write_text("")
    assert report("killed") == report("killed")
    assert "The run did not reach its end" in page("killed/report.html")


def test_a_lone_ecu_has_its_states_and_times():
    assert "The ECU ran alone" in report(lone_ecu())
    found = figures_in(page("ecu/report.html"))
    assert MAIN not in found
    assert bars(found["Times of each step"], "failsafe") == {"ECU": [(12, 15)]}
    assert "plant.initial_temp_c" not in page("ecu/report.html")


def test_a_lone_plant_names_no_controller():
    report(stored_copy(controller=None, realtime_rights={"plant": {}}))
    shown = own_part(page("run/report.html"))
    assert ("fsmpc" in shown, "plant.initial_temp_c" in shown) == (False, True)


def test_runs_of_different_rigs_share_a_page():
    columns = {"heater_w": np.full(40, 900.0), "cabin_temp_c": np.full(40, 21.0)}
    rig = {"actuators": {"heater_w": {"min": 0, "max": 1000}}}
    other = made_up(40, columns, rig=rig, outcome="fail", kpi={"max_temp_c": 31.5})
    folders = stored_copy("cooled"), save(other, "heated"), killed_copy(), lone_ecu()
    assert report(*folders).endswith("Report: runs.html\n")
    shown = page("runs.html")
    assert '<span class="outcome fail">' in shown
    assert "1 of 4 runs passed, and 1 ended with no requirement to judge." in shown
    assert "<td>Peak mean temperature</td><td>29.00 °C</td><td>31.50 °C</td><td>29.00 °C<" in shown
    assert "<td>actuators.heater_w.max</td><td>-</td><td>1000</td>" in shown
    assert "<td>run.seed</td>" not in shown
    assert "differ in length" in shown
    found = figures_in(shown)
    names = [each["name"] for each in found[MAIN]["panels"]]
    assert names == ["pack temp", "air flow", "liquid flow", "heater", "thermal power"]
    assert [each["yaxis"] for each in traces(found[MAIN], "heated")] == ["y", "y4"]
    assert bars(found["Faults, states and changes"], "fault")["killed: fault drop"] == [(10, 15)]
    colours = {t["line"]["color"] for f in found.values() for t in traces(f, "killed")}
    assert len(colours) == 1
    assert not list(Path().glob("*/report.html"))


def test_many_runs_get_a_row_each():
    report(*(stored_copy(f"seed-{n}") for n in range(7)))
    assert "<tr><td>seed-6</td><td>2.0 Wh</td><td>15 Wh</td>" in page("runs.html")


def test_runs_are_named_by_what_tells_them_apart():
    def labels(*folders):
        return runs_page.labels([load_run(each) for each in folders])

    timed = [stored_copy(f"20260101-12000{n}-rig", controller=c) for n, c in enumerate("aab")]
    assert labels(*timed[1:]) == ["a", "b"]
    assert labels(*timed) == [each.name for each in timed]
    assert labels(stored_copy("old/run"), stored_copy("new/run")) == ["old/run", "new/run"]


def test_a_pattern_may_catch_other_things_and_a_run_twice():
    stored_copy("runs/one")
    Path("runs/compare").mkdir()
    result = json.loads(report("runs/compare", "runs/one", "runs/one/../one", "--json"))
    assert (result["report"], result["skipped"]) == ("runs/one/report.html", ["runs/compare"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("runs/one runs/two", "There is no folder runs/two"),
        ("runs", r"For the runs in it: hil report runs/\*"),
        ("runs/one/signals.csv", "Give the folder that it is in, runs/one"),
        ("runs/one --out runs/one/signals.csv", "not a page's name"),
        ("runs/one --out runs", "not a page's name"),
    ],
)
def test_a_mistake_is_explained(arguments, words):
    before = contents(stored_copy("runs/one"))
    with pytest.raises(InputError, match=words):
        report(*arguments.split())
    assert contents(".") == before


@pytest.mark.parametrize(
    ("file", "text"),
    [("summary.json", '{"format": 1}'), ("summary.json", ""), ("rig.toml", ""), ("rig.toml", "[")],
)
def test_a_folder_that_cannot_be_understood_is_named(file, text):
    (stored_copy("bad") / file).write_text(text)
    with pytest.raises(InputError, match=r"(in bad|bad/\S+) is not as a run wrote it"):
        report(stored_copy("good"), "bad")


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("signals.csv", None, "signals.csv is missing"),
        ("signals.csv", "time_s;soc\n0;1\n", "signals.csv is damaged"),
        ("signals.csv", "time_s,pack_temp_c,plant_state,ecu_state\n", "only 0 of the run's 25"),
        ("timing.csv", None, "timing.csv is missing"),
        ("events.jsonl", "{}\n", "events.jsonl is damaged"),
    ],
)
def test_a_report_outlives_the_rows_that_it_was_made_from(file, text, words):
    report(stored_copy())
    whole = page("run/report.html")
    Path("run", file).unlink()
    if text:
        Path("run", file).write_text(text)
    with pytest.raises(InputError, match="has since lost"):
        report("run")
    assert page("run/report.html") == whole
    assert words in report("run", "--out", "rest.html")
    assert words.replace("'", "&#x27;") in page("rest.html")


def test_a_report_of_these_runs_is_replaced_wherever_they_have_moved():
    report(stored_copy("one"), "--out", "page.html")
    shutil.move("one", "first")
    report("first", stored_copy("second", started="2030-01-01"), "--out", "page.html")
    assert "2 of 2 runs passed" in page("page.html")


def test_nothing_else_is_replaced():
    stored_copy("one"), stored_copy("two", started="2030-01-01")
    report("two")
    Path("notes.html").write_text("<p>mine</p>")
    Path("folder.html").mkdir()
    Path("link.html").symlink_to("one/rig.toml")
    report("one")
    edited = page("one/report.html").replace("</h1>", "</h1>Signed off.", 1)
    Path("one/report.html").write_text(edited, encoding="utf-8")
    before = contents(".")
    for name in ("notes.html", "folder.html", "link.html", "two/report.html", "one/report.html"):
        with pytest.raises(InputError, match=f"{name} is something other .* so it stays"):
            report("one", "--out", name)
    assert contents(".") == before


def test_the_page_of_other_runs_is_passed_over():
    one, two, three = (stored_copy(name, started=name) for name in ("one", "two", "three"))
    pairs = (one, two), (one, three), (two, one)
    names = [json.loads(report(*each, "--json"))["report"] for each in pairs]
    assert names == ["runs.html", "runs-2.html", "runs.html"]


def test_a_report_of_the_first_release_is_replaced_in_its_own_folder_only():
    started = load_run(stored_copy()).summary["started"]
    old = f"<footer>Recorded {started} on a host.</footer>\n<script>\n"
    old += "Plotly.newPlot(places[index], figure.data, figure.layout, config));\n"
    old += "</script>\n</body>\n</html>\n"
    for name in ("run/report.html", "kept.html"):
        Path(name).write_text(old)
    report("run")
    assert MAIN in page("run/report.html")
    with pytest.raises(InputError, match="so it stays"):
        report("run", "--out", "kept.html")


def test_a_full_disk_leaves_the_old_report(monkeypatch):
    def write_half(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    report(stored_copy())
    before = contents("run")
    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(RunError, match=r"Cannot write run/report\.html: No space left"):
        report("run")
    assert contents("run") == before
