"""Runs that could be taken for a pass, and what is said of each."""

import json
import re
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import hil
from hil import testing
from hil.cli.app import app
from hil.tools.bench.findings import simulated_rigs
from tests.support import commands

RIGS = [each.name for each in simulated_rigs()]
IMPATIENT = {"bus.peer_timeout_s": 0.5}


@pytest.fixture(autouse=True)
def _cases():
    shutil.copytree(Path(__file__).parents[1] / "cases" / "verdicts", ".", dirs_exist_ok=True)


def run(rig="prius-air-liquid", **more):
    return hil.run(rig, mode="model", **more)


def invoke(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False)


def shown(*words):
    """The exit status, the word, and the lines under it, which the report must have too."""
    result = invoke("run", "--mode", "model", "--out", "shown", *words)
    head, *lines = result.stdout.strip().partition("\n\n")[0].splitlines()
    word, page = head.split()[0], Path("shown/report.html").read_text()
    top = page[page.index("<h1>") : page.index('class="verdict"')].replace("&#x27;", "'")
    assert f'">{word.lower()}</span>' in top
    assert all(line in top.replace("&quot;", '"') for line in lines)
    return result.exit_code, word, "\n".join(lines)


def verdicts(result, part="checks"):
    return {each["name"]: each["verdict"] for each in result.summary[part]}


def test_a_sound_run_with_no_requirement_is_done_and_its_outcome_a_pass():
    assert shown("--duration", "20") == (0, "DONE", "")
    result = hil.load_run("shown")
    assert result.summary["outcome"] == "pass"
    expected = {
        "controller_ran": "pass",
        "controller_in_time": "untested",
        "model_in_range": "pass",
    }
    assert verdicts(result) == expected
    assert invoke("report", "shown").stdout.startswith("DONE shown")


def test_a_requirement_that_is_met_is_a_pass():
    assert shown("req.toml") == (0, "PASS", "")


def test_a_requirement_that_the_fallback_met_fails():
    status, word, lines = shown("req.toml", "--controller", "ctl.py:Raises")
    assert (status, word) == (1, "FAIL")
    assert re.search(r"controller_ran failed: .* 1,369 times.*pack_temp.*ctl.py, line", lines)
    result = hil.load_run("shown")
    assert result.signals["pack_temp_c"][900:].max() < 35
    assert set(verdicts(result, "requirements").values()) == {"untested"}


@pytest.mark.parametrize("faults", [[], ["drop@10+1"]])
@pytest.mark.parametrize("rig", RIGS)
def test_one_failure_of_the_controller_fails_the_run_on_any_rig(rig, faults):
    result = run(rig, controller="ctl.py:RaisesOnce", duration_s=20, faults=faults)
    assert (result.summary["outcome"], verdicts(result)["controller_ran"]) == ("fail", "fail")


ASSERTIONS = [
    lambda run: testing.assert_passes(run),
    lambda run: testing.assert_stays_within(run, "pack_temp_c", 20, 51),
    lambda run: testing.assert_settles_by(run, "pack_temp_c", 45, 6, by_s=10),
    lambda run: testing.assert_state(run, "plant", "normal", to_s=15),
    lambda run: testing.assert_detects_within(run, "ecu-silent", 1),
    lambda run: testing.assert_reacts_within(run, "ecu-silent", 3),
    lambda run: testing.assert_recovers_within(run, "ecu-silent", 3),
]


@pytest.mark.parametrize("assertion", ASSERTIONS)
def test_no_assertion_passes_on_the_fallbacks_work_unless_the_check_is_waived(assertion):
    case = {"controller": "ctl.py:RaisesOnce", "duration_s": 40, "faults": ["ecu-silent@20+5"]}
    with pytest.raises(AssertionError, match="The check controller_ran failed"):
        assertion(run(**case))
    assertion(run(**case, settings={"checks.allow": ["controller_ran"]}))


def test_a_waived_check_is_still_said_and_waives_no_other():
    words = "--controller", "ctl.py:RaisesOnce", "--duration", "20"
    status, word, lines = shown(*words, "--set", "checks.allow=controller_ran")
    assert (status, word) == (0, "DONE")
    assert "controller_ran failed and is waived" in lines
    other = invoke("run", "--mode", "model", *words, "--set", "checks.allow=model_in_range")
    assert other.exit_code == 1
    with pytest.raises(hil.InputError, match="Did you mean 'controller_ran'"):
        run(settings={"checks.allow": ["controler_ran"]})


def test_a_record_without_checks_is_checked_when_it_is_asserted_on():
    folder = run("req.toml", controller="ctl.py:Raises", duration_s=950).folder
    summary = json.loads((folder / "summary.json").read_text())
    del summary["checks"], summary["notices"]
    (folder / "summary.json").write_text(json.dumps(summary | {"outcome": "pass"}))
    with pytest.raises(AssertionError, match="controller_ran"):
        testing.assert_passes(hil.load_run(folder))


@pytest.mark.parametrize("rig", RIGS)
def test_a_plant_outside_its_models_range_fails_the_run(rig):
    result = run(rig, duration_s=60, faults=["heat-surge@0+60,heat_w=1e6"])
    left_s = result.signals["time_s"][result.signals["hottest_temp_c"] > 80][0]
    assert result.summary["outcome"] == "fail"
    assert f"left that range at {left_s:g} s" in result.summary["checks"][2]["detail"]


@pytest.mark.slow
def test_a_controller_that_is_too_slow_fails_the_run(channel):
    words = ["--speed", 5, "--duration", 8, "--bus", f"local:{channel}", "--json"]
    result = commands.hil("run", "--controller", "ctl.py:Slow", *words)
    found = {each["name"]: each["verdict"] for each in json.loads(result.stdout)["checks"]}
    assert (result.returncode, found["controller_in_time"]) == (1, "fail")


@pytest.mark.slow
def test_nodes_that_were_started_apart_both_fail_for_the_controller(channel):
    words = ["--bus", f"local:{channel}", "--mode", "lockstep", "--duration", 10]
    with commands.started("ecu", *words[:4], "--controller", "ctl.py:RaisesOnce") as ecu:
        plant = commands.hil("plant", *words)
        assert (plant.returncode, ecu.wait(commands.PATIENCE_S)) == (1, 1)
    assert "without its controller in 1 of the steps, first at 5 s" in plant.stdout


@pytest.mark.parametrize("faults", [[], ["drop@10+1"]])
@pytest.mark.parametrize("name", ["Hangs", "Sleeps", "SleepsThroughAnything"])
def test_a_controller_that_hangs_ends_a_model_run_and_the_record_is_kept(name, faults):
    handlers = [signal.getsignal(each) for each in (signal.SIGURG, signal.SIGVTALRM)]
    with pytest.raises(hil.RunError, match=r"not returned for 0.5 s \(ctl.py, line \d+\)"):
        run(controller=f"ctl.py:{name}", settings=IMPATIENT, faults=faults, out="hung")
    result = hil.load_run("hung")
    assert result.summary["outcome"] == "error"
    assert list(result.signals["time_s"][:5]) == [0, 1, 2, 3, 4]
    assert [signal.getsignal(each) for each in (signal.SIGURG, signal.SIGVTALRM)] == handlers


@pytest.mark.parametrize("command", ["replay run", "compare --quick", "sweep --grid run.seed=1,2"])
def test_a_hang_is_ended_in_every_command_that_runs_a_controller(command):
    run(duration_s=10, out="run")
    words = "--controller", "ctl.py:Sleeps", "--set", "bus.peer_timeout_s=0.5"
    result = CliRunner().invoke(app, [*command.split(), *words])
    assert result.exit_code
    assert "has not returned for 0.5 s" in f"{result.exception} {result.stderr}"


def test_a_hang_is_ended_in_a_thread_too():
    with ThreadPoolExecutor(1) as pool, pytest.raises(hil.RunError, match="has not returned"):
        pool.submit(run, controller="ctl.py:Hangs", settings=IMPATIENT).result()


@pytest.mark.parametrize("mode", ["model", pytest.param("lockstep", marks=pytest.mark.slow)])
def test_a_controller_that_hangs_in_its_very_first_call_ends_the_start(mode):
    with pytest.raises(hil.RunError, match="has not returned"):
        hil.run(mode=mode, controller="ctl.py:SleepsAtOnce", settings=IMPATIENT)


def test_a_controller_that_hangs_or_exits_as_it_starts_is_an_error():
    with pytest.raises(hil.RunError, match=r"not returned for 1 s \(ctl.py, line"):
        run(controller="ctl.py:SleepsInStart", settings={"bus.peer_timeout_s": 0.1})
    with pytest.raises(hil.InputError, match="failed to start: SystemExit"):
        run(controller="ctl.py:ExitsInStart")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["HangsCompiled", "HangsInKernel"])
def test_a_hang_in_compiled_code_ends_pytest_with_a_sentence_and_the_record(name):
    Path("test_it.py").write_text(
        "def test_it(hil_run):\n"
        f"    hil_run(controller='ctl.py:{name}', settings={IMPATIENT}, out='hung')\n"
    )
    result = commands.hil("-m", "pytest", "test_it.py", command=sys.executable)
    assert result.returncode == 3
    assert "test_it.py::test_it: Error: The controller has not returned" in result.stderr
    assert (hil.load_run("hung").summary["outcome"], hil.load_run("hung").summary["steps"]) == (
        "error",
        5,
    )


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("etron --duration 60 --set plant.initial_temp_c=58", "Over-temperature: .* 58.0 °C"),
        (
            "etron --duration 60 --set plant.initial_temp_c=58",
            "Unplanned failsafe: the ECU .* 60 s",
        ),
        ("rav4-ev --set plant.initial_soc=0.02 --duration 900", "The pack was empty for"),
        ("rav4-ev --set plant.initial_soc=0.02 --duration 900", "Power was curtailed: 8"),
        ("etron --duration 9 --set plant.initial_temp_c=58", "controller never gave a command"),
        ("--duration 9 --set plant.initial_temp_c=58 --fault flood@0+9", "Unplanned failsafe"),
        ("--duration 100 --fault ecu-silent@10+51", "The loop was mostly open: in 51%"),
        ("ev-chiller --duration 9 --controller always-on --set plant.initial_temp_c=-5", "Under-"),
        ("--duration 9 --set plant.ambient_temp_c=55", "ambient_temp_c does little.*inlet_temp_c"),
        ("ev-chiller --duration 9 --set plant.ambient_temp_c=5", "ambient_temp_c does little"),
        ("prius-air --duration 9 --set plant.on_off.rated_power_w=9", 'fan_model is "tube-bank"'),
    ],
)
def test_what_a_reader_must_know_stands_under_the_word(words, said):
    status, word, lines = shown(*words.split())
    assert (status, word) == (0, "DONE")
    assert re.search(said, lines)


@pytest.mark.parametrize(
    "words",
    [
        "--duration 100 --fault ecu-silent@10+50",
        "--duration 100 --fault temp-invalid@10+20",
        "prius-air --duration 9 --set plant.ambient_temp_c=35",
        "--duration 9 --set plant.ambient_temp_c=55 --set plant.air.inlet_temp_c=30",
    ],
)
def test_what_was_planned_needs_no_notice(words):
    assert shown(*words.split()) == (0, "DONE", "")


def test_the_report_of_a_killed_run_has_the_notices_of_its_rows():
    path = run("etron", duration_s=9, settings={"plant.initial_temp_c": 58}).folder / "summary.json"
    opening = json.loads(path.read_text()) | {"outcome": "aborted", "checks": [], "notices": []}
    del opening["bus"]["frames"]
    path.write_text(json.dumps(opening))
    assert invoke("report", str(path.parent)).stdout.count("Over-temperature") == 1


def test_a_repeated_run_has_no_notice_on_keys_that_nobody_changed():
    first = run(duration_s=5, settings={"plant.ambient_temp_c": 55})
    assert len(first.summary["notices"]) == 1
    assert run(first.folder / "rig.toml").summary["notices"] == []


@pytest.mark.parametrize("rig", RIGS)
def test_the_ecus_figures_of_a_pack_that_was_changed_since_get_a_notice(rig):
    stored = run(rig, duration_s=5).folder / "rig.toml"
    assert run(stored).summary["notices"] == []
    (notice,) = run(stored, settings={"plant.cell.heat_capacity_j_per_k": 500}).summary["notices"]
    assert "[safety.pack] differs from [plant] in heat_capacity_j_per_k, so" in notice["detail"]


@pytest.mark.parametrize("key", ["requirements", "faults"])
def test_a_list_that_replaces_the_parents_is_said_unless_it_is_meant(key):
    tables = {
        "requirements": [f'{{kpi = "final_soc", min = {soc}}}' for soc in (0.1, 0.2)],
        "faults": [f'{{kind = "flood", start_s = {s}, duration_s = 1}}' for s in (1, 2)],
    }[key]
    Path("parent.toml").write_text(f'extends = "prius-air"\n{key} = [{tables[0]}]')
    said = []
    for own in (tables[1:], tables, []):
        Path("own.toml").write_text(f'extends = "parent.toml"\n{key} = [{", ".join(own)}]')
        said.append([each["detail"] for each in run("own.toml", duration_s=5).summary["notices"]])
    assert said[1:] == [[], []]
    assert f"[[{key}]] of own.toml replace those of parent.toml, which drops 1" in said[0][0]


@pytest.mark.parametrize(
    ("rig", "faults"),
    [
        ("map.toml", ["temp-invalid@5+100"]),
        ("map.toml", []),
        ("ecunormal.toml", ["ecu-silent@1+200", "temp-invalid@1+200"]),
        ("ecunormal.toml", ["ecu-silent@10+1"]),
    ],
)
def test_the_state_of_an_ecu_that_is_not_heard_is_untested(rig, faults):
    result = run(rig, duration_s=60, faults=faults)
    assert result.summary["outcome"] == "fail"
    assert verdicts(result, "requirements") == {"ecu_state is normal": "untested"}


def test_an_ecu_is_judged_where_it_was_heard():
    result = run(duration_s=60, faults=["ecu-silent@10+10", "temp-invalid@40+5"])
    assert list(np.flatnonzero(result.signals["is_ecu_heard"] == 0)) == list(range(10, 20))
    testing.assert_state(result, "ecu", "normal", from_s=20, to_s=39)
    with pytest.raises(AssertionError, match="but it was degraded at 40 s"):
        testing.assert_state(result, "ecu", "normal")
    with pytest.raises(AssertionError, match="not tested: the ECU did not tell its state"):
        testing.assert_state(result, "ecu", "failsafe", from_s=12, to_s=18)


def times(result):
    """Of each fault: a number, None for no response, or "?" for one that the run cannot show."""
    keys = "detection_s", "reaction_s", "recovery_s"
    return [
        tuple("?" if key in each["unknown"] else each[key] for key in keys)
        for each in result.summary["faults"]
    ]


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ("pump-failure@30+20 ecu-silent@30+20", [("?", "?", "?"), (0, 2, 0)]),
        ("preview-wrong@30+20 temp-invalid@30+20", [("?", "?", "?"), (0, 2, 0)]),
        ("drop@30+20,probability=1 ecu-silent@30+10", [("?", "?", 1), ("?", "?", "?")]),
        ("temp-stuck@10+80 pump-failure@60+30", [("?", "?", 0), ("?", "?", 0)]),
        ("flood@30+20 temp-invalid@30+20", [(0, "?", 0), (0, "?", 0)]),
        ("temp-invalid@10+5 ecu-silent@30+20", [(0, 2, 0), (0, 2, 0)]),
    ],
)
def test_a_response_counts_only_for_a_fault_that_alone_can_explain_it(faults, expected):
    settings = {"plant.initial_temp_c": 30}
    assert times(run(duration_s=120, faults=faults.split(), settings=settings)) == expected


def test_a_pumps_failure_is_not_credited_with_another_faults_detection():
    result = run("two.toml", duration_s=100, faults=["pump-failure@30+20", "ecu-silent@30+20"])
    assert set(verdicts(result, "requirements").values()) == {"untested"}


def test_an_over_temperature_is_the_response_to_a_surge_and_not_to_a_flood():
    hot = {"controller": "ctl.py:Off", "cycle": "us06", "settings": {"plant.initial_temp_c": 54}}
    surge = run(duration_s=200, faults=["heat-surge@0+100"], **hot)
    assert times(surge)[0][:2] == (np.argmax(surge.signals["measured_temp_c"] >= 55),) * 2
    flood = run(duration_s=200, faults=["flood@0+190"], **hot)
    assert "failsafe" in flood.signals["ecu_state"][:190]
    assert times(flood)[0][:2] == (0, "?")
    assert times(run(duration_s=200, faults=["preview-wrong@0+190"], **hot))[0][:2] == ("?", "?")


def test_a_reaction_of_an_ecu_that_sends_no_state_is_not_known():
    result = run("map.toml", duration_s=60, faults=["temp-invalid@5+10", "ecu-silent@30+10"])
    assert times(result) == [(0, "?", "?"), (1, 3, "?")]


def test_the_hottest_cell_has_a_kpi_of_its_own_and_the_mean_is_called_one():
    limit = {"kpi": "max_cell_temp_c", "max": 52}
    result = run(
        "hot.toml", cycle="us06", settings={"plant.initial_temp_c": 38}, requirements=limit
    )
    mean, cell = result.summary["requirements"]
    assert (mean["verdict"], cell["verdict"]) == ("pass", "fail")
    assert "that is the mean, and max_cell_temp_c was 53.5" in mean["detail"]
    kpi, hottest_c, coldest_c = (
        result.summary["kpi"],
        result.signals["hottest_temp_c"],
        result.signals["coldest_temp_c"],
    )
    assert (kpi["max_cell_temp_c"], kpi["min_cell_temp_c"]) == (hottest_c.max(), coldest_c.min())
    assert kpi["max_spread_k"] == pytest.approx((hottest_c - coldest_c).max(), abs=0.02)


@pytest.mark.parametrize(
    ("rig", "column"), [("etron", r"zone_\d_temp_c"), ("model3-cabin", r"cell_\d_temp_c")]
)
def test_hottest_and_coldest_enclose_every_node(rig, column):
    signals = run(rig, duration_s=900).signals
    nodes_c = np.array([each for name, each in signals.items() if re.fullmatch(column, name)])
    assert np.ptp(nodes_c, axis=0).max() > 0.05
    assert (signals["coldest_temp_c"] <= nodes_c.min(axis=0)).all()
    assert (signals["hottest_temp_c"] >= nodes_c.max(axis=0)).all()


@pytest.mark.parametrize(("duration_s", "faults"), [(598, []), (155, ["ecu-silent@50+20"])])
@pytest.mark.parametrize("rig", RIGS)
def test_energy_and_charge_can_be_recomputed_from_the_rows(rig, duration_s, faults):
    always_driving = {"plant.schedule.parked": []} if rig == "etron" else {}
    result = run(rig, cycle="nycc", duration_s=duration_s, faults=faults, settings=always_driving)
    plant, kpi = result.rig["plant"], result.summary["kpi"]

    def total(column):
        return result.signals[column].sum() * result.rig["timing"]["control_period_s"] / 3600

    assert total("mean_pack_power_w") == pytest.approx(kpi["battery_energy_wh"], rel=1e-5)
    assert total("mean_thermal_power_w") == pytest.approx(kpi["thermal_energy_wh"], rel=1e-5)
    used_ah = (plant["initial_soc"] - kpi["final_soc"]) * plant["cell"]["capacity_ah"]
    assert total("mean_pack_current_a") == pytest.approx(used_ah * plant["pack"]["parallel"], 1e-3)


def test_a_sweep_whose_only_requirements_were_not_judged_fails():
    grid = "--duration", "5", "--grid", "plant.initial_temp_c=20,30"
    result = invoke("sweep", "timing.toml", *grid, "--out", "timing")
    assert result.exit_code == 1
    assert "solve_us.max (untested)" in Path("timing/table.csv").read_text()
    assert "Sweep of prius-air-liquid: 2 done" in invoke("sweep", *grid).stdout


def test_a_sweep_follows_the_checks_and_tells_the_notices():
    words = "sweep", "--duration", "20", "--controller", "ctl.py:RaisesOnce", "--json"
    grid = "--grid", "plant.ambient_temp_c=25,55", "--grid", "plant.initial_temp_c=30,90"
    found = json.loads(invoke(*words, *grid, "--set", "checks.allow=controller_ran").stdout)
    assert found["counts"] == {"pass": 2, "fail": 2, "error": 0, "pending": 0}
    assert Path(found["table"]).read_text().count(",model_in_range,over_temperature ") == 2
    assert "ambient_temp_c does little" in Path(found["report"]).read_text()


def test_a_comparison_does_not_rank_the_fallback_under_a_controllers_name():
    words = "compare", "--controller", "ctl.py:Raises", "--duration", "20", "--json"
    result = invoke(*words, "--controller", "always-on")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["outcome"]) == (1, "fail")
    broken, sound = found["controllers"]
    assert (broken["checks"][0]["verdict"], broken["dp_energy_wh"]) == ("fail", None)
    assert sound["trade_off"]
    assert "ctl.py:Raises: The check controller_ran failed" in found["remarks"][0]
    assert invoke(*words, "--quick", "--set", "checks.allow=controller_ran").exit_code == 0
