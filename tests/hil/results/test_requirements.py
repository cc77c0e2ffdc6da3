import csv
import json
import math
from pathlib import Path

import pytest

import hil
from hil import testing
from hil.results.verdicts.judge import judge
from hil.rig.requirements import Requirement
from tests.support import commands


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    faults = ["ecu-silent@20+10", "temp-spike@40+1", "fan-stuck@50+5", "temp-invalid@70+1"]
    faults += ["temp-invalid@80+5", "drop@500+1"]
    return hil.run(mode="model", duration_s=100, faults=faults, out=tmp_path_factory.mktemp("run"))


def verdict(run, **table):
    return judge(Requirement(**table), run)["verdict"]


def column(run, file, name):
    with (run.folder / file).open() as rows:
        return [float(row[name]) for row in csv.DictReader(rows) if row[name]]


def test_a_limit_is_met_at_its_value_and_missed_just_past_it(run):
    energy_wh = run.summary["kpi"]["thermal_energy_wh"]
    limits = [{"max": energy_wh}, {"max": energy_wh - 1e-6}, {"min": energy_wh + 1e-6}]
    limits += [{"target": energy_wh + 0.1, "tolerance": each} for each in (0.1, 0.0999)]
    found = [verdict(run, kpi="thermal_energy_wh", **each) for each in limits]
    assert found == ["pass", "fail", "fail", "pass", "fail"]


@pytest.mark.parametrize(("name", "share"), [("p50", 0.5), ("p97.5", 0.975), ("max", 1)])
def test_a_percentile_is_the_sample_of_that_rank(run, name, share):
    times_us = sorted(column(run, "timing.csv", "solve_us"))
    found = judge(Requirement(timing=f"solve_us.{name}", max=1e9), run)
    assert found["value"] == times_us[math.ceil(share * len(times_us)) - 1]


def test_a_signal_fails_with_its_first_time_and_value_and_only_inside_its_window(run):
    temp_c = column(run, "signals.csv", "pack_temp_c")
    assert temp_c[30] > temp_c[31] == max(temp_c[31:])
    assert verdict(run, signal="pack_temp_c", max=temp_c[31], from_s=31) == "pass"
    assert verdict(run, signal="pack_temp_c", max=temp_c[31], from_s=30) == "fail"
    assert verdict(run, signal="pack_temp_c", min=temp_c[30], to_s=30) == "pass"
    found = judge(Requirement(signal="pack_temp_c", min=temp_c[30]), run)
    assert (found["verdict"], found["time_s"], found["value"]) == ("fail", 31, temp_c[31])
    assert f"at worst {temp_c[99]} at 99 s" in found["detail"]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"signal": "plant_state", "equals": "failsafe", "from_s": 22, "to_s": 29}, "pass"),
        ({"signal": "plant_state", "equals": "failsafe", "from_s": 21, "to_s": 29}, "fail"),
        ({"fault": "ecu-silent", "max": 2}, "pass"),
        ({"fault": "ecu-silent", "max": 1.9}, "fail"),
        ({"fault": "ecu-silent", "response": "recovery_s", "max": 0}, "pass"),
        ({"fault": "temp-spike", "response": "detection_s", "max": 0}, "pass"),
        ({"fault": "temp-spike", "max": 100}, "fail"),
        ({"fault": "fan-stuck", "response": "detection_s", "max": 100}, "fail"),
        ({"fault": "temp-invalid", "max": 100}, "fail"),  # One of the two had no reaction.
        ({"timing": "over_budget", "max": 100}, "pass"),
        ({"signal": "soc", "min": 0, "to_s": 100}, "pass"),
        ({"signal": "soc", "min": 0.95, "to_s": 101}, "fail"),
        # The condition never arose.
        ({"signal": "soc", "min": 0, "to_s": 101}, "untested"),
        ({"signal": "soc", "min": 0, "from_s": 99.5}, "untested"),
        ({"fault": "drop", "max": 100}, "untested"),
        ({"fault": "corrupt", "max": 100}, "untested"),
        ({"fault": "fan-stuck", "response": "recovery_s", "max": 100}, "untested"),
        ({"timing": "round_trip_us.p99", "max": 1e9}, "untested"),
        ({"timing": "deadline_misses", "max": 1e9}, "untested"),
    ],
)
def test_verdicts(run, table, expected):
    assert verdict(run, **table) == expected


@pytest.mark.parametrize(
    ("table", "status", "verdict"),
    [
        ('kpi = "max_temp_c"\nmax = 50', 0, "pass"),
        ('kpi = "max_temp_c"\nmax = 49', 1, "fail"),
        ('fault = "drop"\nmax = 3', 1, "untested"),
    ],
)
@pytest.mark.slow
def test_requirements_decide_the_outcome_and_the_exit_status(table, status, verdict):
    name = "<b>[red]cool</b>"
    head = 'extends = "prius-air-liquid"\n[run]\nmode = "model"\nduration_s = 5\n[[requirements]]\n'
    Path("rig.toml").write_text(f'{head}name = "{name}"\n{table}')
    result = commands.hil("run", "rig.toml", "--out", "run")
    summary = json.loads(Path("run/summary.json").read_text())
    assert (result.returncode, summary["outcome"]) == (status, "fail" if status else "pass")
    assert summary["requirements"][0]["verdict"] == verdict
    assert name in result.stdout
    assert f"<td>{verdict}</td><td>&lt;b&gt;[red]cool" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"max": 1}, "exactly one of kpi"),
        ({"kpi": "max_temp_c", "signal": "soc", "max": 1}, "exactly one of kpi"),
        ({"kpi": "max_temp", "max": 1}, "Did you mean 'max_temp_c'"),
        ({"kpi": "max_temp_c"}, "give its limits"),
        ({"kpi": "max_temp_c", "target": 1}, "give its limits"),
        ({"kpi": "max_temp_c", "min": 2, "max": 1}, "min must not be above max"),
        ({"kpi": "max_temp_c", "max": 1, "from_s": 1}, "from_s goes only with signal"),
        ({"kpi": "max_temp_c", "maximum": 1}, r"Unknown key 'requirements\[0\].maximum'"),
        ({"timing": "turnaround_us", "max": 1}, "such as turnaround_us.p99"),
        ({"fault": "ecu_silent", "max": 1}, "Did you mean 'ecu-silent'"),
        ({"signal": "pack_temp", "max": 1}, "Did you mean 'pack_temp_c'"),
        ({"signal": "ecu_state", "max": 1}, "takes only equals"),
        ({"signal": "soc", "equals": "normal"}, "give its limits"),
        ({"signal": "soc", "max": 1, "from_s": 2, "to_s": 1}, "to_s must not be before"),
    ],
)
def test_a_wrong_requirement_is_explained_and_nothing_is_run(table, words):
    with pytest.raises(hil.InputError, match=words):
        hil.run(mode="model", requirements=[table])
    assert list(Path().iterdir()) == []


def test_a_single_bracket_is_explained():
    Path("rig.toml").write_text('extends = "prius-air"\n[requirements]\nkpi = "final_soc"\nmin = 0')
    with pytest.raises(hil.InputError, match=r"with \[\[requirements\]\]"):
        hil.run("rig.toml")


@pytest.mark.parametrize(
    ("name", "passing", "failing", "keywords", "words"),
    [
        ("stays_within", ("pack_temp_c", 20, 50), ("pack_temp_c", 20, 49), {}, "was 50 at 0 s"),
        ("settles_by", ("soc", 0.9, 0.1), ("soc", 0.5, 0.1), {"by_s": 7}, r"was 0.8\d+ at 7 s"),
        ("state", ("plant", "normal"), ("ecu", "failsafe"), {"to_s": 19}, "was normal at 0 s"),
        ("reacts_within", ("ecu-silent", 2), ("ecu-silent", 1), {}, "at 20 s took 2 s"),
        ("detects_within", ("temp-spike", 0), ("fan-stuck", 9), {}, "at 50 s was never detected"),
        ("recovers_within", ("ecu-silent", 0), ("drop", 9), {}, "not tested: .* never began"),
    ],
)
def test_an_assertion_that_fails_shows_the_time_and_the_value(
    run, name, passing, failing, keywords, words
):
    assertion = getattr(testing, f"assert_{name}")
    assertion(run, *passing, **keywords)
    with pytest.raises(AssertionError, match=words):
        assertion(run, *failing, **keywords)
