"""`hil bench`."""

import json
from pathlib import Path

from hil.tools.bench import suite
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
