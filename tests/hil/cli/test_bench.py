"""`hil bench`."""

import json
from pathlib import Path

from hil.tools.bench import five_khz, suite
from hil.tools.bench.echo import Echoes
from tests.hil.tools.test_bench import made_up_part
from tests.promises.released import RELEASED


def test_results_samples_and_plots_are_stored_and_a_regression_is_shown(
    channel, monkeypatch, command
):
    monkeypatch.setattr(suite, "parts", lambda _: [made_up_part])
    Path("old.json").write_text('{"nmpc": {"growth_10x": 5}}')
    words = "bench", "--quick", "--bus", f"local:{channel}"
    first = command(*words, "--out", "one", "--against", "old.json")
    assert first.status == 1
    assert "REGRESSED" in first.stdout
    second = command(*words, "--out", "two", "--against", "one", "--json")
    assert second.status == 0
    results = second.json
    assert results.pop("folder") == "two"
    assert results == json.loads(Path("two/bench.json").read_text())
    assert results["nmpc"]["solve_us"] == {"p50": 2, "p99": 4, "max": 4}
    assert Path("two/samples.csv").read_text().splitlines()[1:] == [
        f"nmpc.solve_us,{n}.000" for n in (1, 2, 4)
    ]
    assert "NMPC and its peers" in Path("two/report.html").read_text()


def test_the_targets_are_the_first_releases_in_its_order(channel, monkeypatch, command):
    monkeypatch.setattr(suite, "parts", lambda _: [])
    now = command("bench", "--bus", f"local:{channel}", "--json").json
    then = json.loads((RELEASED / "bench.json").read_text())
    ours, theirs = ([each["key"] for each in results["targets"]] for results in (now, then))
    assert [key for key in ours if key in theirs] == theirs


def test_late_answers_and_remarks_are_shown_and_each_set_has_its_plot(
    channel, monkeypatch, command
):
    def part(findings):
        """Made up."""
        turns = {
            "nodes": [Echoes([9, 100, 101, float("nan")], 4000), Echoes([9, 9, 9], 1000)],
            "c_echo": [Echoes([5, 5, 5, 200], 5000), Echoes([5] * 4, 5000)],
        }
        five_khz.add_figures(findings, turns, steps_a_turn=4)
        findings.add_times("nmpc.bounded.solve_us", [1, 2])
        findings.remarks.append("A part's own remark.")

    monkeypatch.setattr(suite, "parts", lambda _: [part])
    shown = command("bench", "--bus", f"local:{channel}", "--out", "out").stdout
    results = json.loads(Path("out/bench.json").read_text())
    (verdict,) = (each for each in results["targets"] if each["key"].startswith("five_khz"))
    assert (verdict["value"], verdict["met"]) == (0.25, False)
    page = Path("out/report.html").read_text()
    for text in (" ".join(shown.split()), page):
        assert "37.50% of 8 answers were late, at 1,600 steps a second" in text
        assert "12.50% were, at 5,000" in text
        assert "own remark" in text
    assert "NMPC and its peers, with active bounds" in page
