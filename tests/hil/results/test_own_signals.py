"""A user's plant and signals in the summary, the reports and the exports."""

import json
import shutil
from pathlib import Path

import can
import cantools
import numpy as np
import pytest

import hil
import hil.testing
from hil.results.report import run_summary, runs_page
from tests.hil.results.report.folders import bars, figures_in, own_part, traces
from tests.support.own_rigs import many_signals
from tests.support.rigs import OWN

MAIN, OTHERS = "Temperature and commands", "Other signals"
FAULTS = "temp-invalid@20+10,signal=flow", "actuator-stuck@50+20,signal=pump,value=0.1"
UNITS = {"actuators.heater_a_w.unit": "BTU/h", "measurements.pressure_kpa.unit": "degC"}
"""Not those that the names end with."""


def run_own(folder=OWN, **more):
    return hil.run(folder / "rig.toml", mode="model", **more)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    wanted = [{"kpi": name, "max": 1} for name in ("final_soc", "max_spread_k")]
    out = tmp_path_factory.mktemp("own")
    return run_own(out=out, faults=FAULTS, settings=UNITS, requirements=wanted)


def page_of(run):
    return (run.folder / "report.html").read_text(encoding="utf-8")


def title(figure, trace):
    text = figure["layout"][trace["yaxis"].replace("y", "yaxis")]["title"]["text"]
    return text.replace("\xa0", " ").replace("<br>", " ")


def with_gaps(values):
    return [None if np.isnan(each) else each for each in values]


def test_a_measurement_is_drawn_with_its_true_value_in_its_declared_unit(run):
    found = figures_in(page_of(run))
    (true,), (sent,) = (traces(found[OTHERS], name) for name in ("flow", "measured flow"))
    assert title(found[OTHERS], true) == "flow, L/min"
    assert true["yaxis"] == sent["yaxis"]
    assert true["y"] == run.signals["flow"].tolist()
    assert sent["y"] == with_gaps(run.signals["measured_flow"])
    assert sent["y"].count(None) == 10
    assert title(found[MAIN], *traces(found[MAIN], "pressure kpa")).endswith("°C")
    assert traces(found[OTHERS], "measured valve state")


def test_a_measurement_without_a_true_column_is_drawn_alone():
    folder = Path(shutil.copytree(OWN, "mine"))
    with (folder / "plant.py").open("a") as file:
        file.write("\n    def measure(self, signals):\n        return {'level_c': 7.0}\n")
    table = {"unit": "mm", "min": 0.0, "max": 9.0, "resolution": 0.5}
    run = run_own(folder, duration_s=3, settings={"measurements.level_c": table})
    figure = figures_in(page_of(run))[OTHERS]
    (line,) = traces(figure, "measured level c")
    assert (title(figure, line), line["y"]) == ("measured level c, mm", [7, 7, 7])


def test_an_actuator_is_drawn_with_its_limits_in_its_declared_unit(run):
    figure = figures_in(page_of(run))[MAIN]
    (line,), (limits,) = (traces(figure, name) for name in ("heater a w", "range of heater a w"))
    assert title(figure, line) == title(figure, limits) == "heater a w, BTU/h"
    assert limits["y"] == [0, 0, None, 500, 500, None]


def test_a_fault_shows_its_signal(run):
    names = ["temp-invalid on flow", "actuator-stuck on pump"]
    assert [each[0] for each in run_summary.fault_rows(run)] == names
    lanes = bars(figures_in(page_of(run))[MAIN], "fault")
    assert lanes == {f"fault {names[0]}": [(20, 30)], f"fault {names[1]}": [(50, 70)]}


def test_a_kpi_that_the_plant_cannot_give_is_absent_and_its_requirement_untested(run):
    assert not [label for label, _ in run_summary.kpi_rows(run) if "energy" in label]
    assert [(each["verdict"], each["detail"]) for each in run.summary["requirements"]] == [
        ("untested", "the plant gives no signal soc"),
        ("untested", "the plant gives no signal hottest_temp_c or coldest_temp_c"),
    ]


def test_the_page_of_several_runs_has_units_measurements_and_limits(run):
    other = run_own(out="other", duration_s=30)
    found, name = figures_in(runs_page.render([run, other], [[], []])), run.folder.name
    others = {(title(found[OTHERS], e), e["name"]): e["y"] for e in found[OTHERS]["data"]}
    assert others["flow, L/min", "other"] == other.signals["flow"].tolist()
    assert others["flow, L/min", f"{name}, measured"] == with_gaps(run.signals["measured_flow"])
    assert ("pressure kpa, kPa or °C", name) in others
    limits = {title(found[MAIN], e): e["y"] for e in traces(found[MAIN], "actuator's range")}
    assert limits["valve"] == [0, 0, None, 3, 3, None]


def test_of_a_hundred_signals_all_are_drawn_and_few_panels_are_open_at_first():
    run = run_own(many_signals(), duration_s=20, faults=["temp-stuck@5+5,signal=level_49"])
    found = figures_in(page_of(run))
    lines = [each for key in (MAIN, OTHERS) for each in found[key]["data"]]
    assert sum(each["name"].startswith("measured ") for each in lines) == 100
    for figure in (found[MAIN], found[OTHERS]):
        assert np.unique([e["yaxis"] for e in figure["data"]], return_counts=True)[1].max() <= 16
    shown = [each["name"] for each in found[OTHERS]["panels"] if each["is_shown"]]
    assert shown[12:] == ["level 49", "flags"]


@pytest.mark.parametrize(("time_s", "steps"), [(40.55, 41), (40.0, 40)])
def test_the_report_of_a_run_whose_plant_failed_is_whole(time_s, steps, command):
    folder = Path(shutil.copytree(OWN, "mine"))
    with (folder / "plant.py").open("a") as file:
        file.write(
            "\nclass Breaks(Block):\n"
            "    def signals(self):\n"
            f"        assert self.time_s < {time_s}, 'burst'\n"
            "        return super().signals() | {'thermal_energy_wh': self.time_s / 36}\n"
        )
    with pytest.raises(hil.RunError, match="burst"):
        run_own(folder, plant="mine/plant.py:Breaks", out="run", faults=FAULTS)
    run = hil.load_run("run")
    page = page_of(run)
    assert "burst" in own_part(page)
    assert "nan" not in own_part(page).lower()
    assert len(*(each["y"] for each in traces(figures_in(page)[MAIN], "pack"))) == steps
    assert traces(figures_in(page)[OTHERS], "mean thermal power")[0]["y"][-2:] == [100, None]
    assert command("report", "run", "--json").json["runs"][0]["caveats"] == []


def test_a_users_plant_is_held_to_its_own_valid_ranges():
    folder = Path(shutil.copytree(OWN, "mine"))
    with (folder / "plant.py").open("a") as file:
        file.write("\n    valid_ranges = {'flow': (0, 1)}\n")
    check = run_own(folder, duration_s=5).summary["checks"][2]
    assert (check["verdict"], "flow from 0 to 1" in check["detail"]) == ("fail", True)


@pytest.mark.parametrize("lacking", ["checks", "frames"])
def test_reading_a_stored_run_runs_none_of_its_files(lacking, command):
    folder = Path(shutil.copytree(OWN, "mine"))
    summary = run_own(folder, out="run", duration_s=5).summary
    for table in (summary, summary["bus"]):  # As an older release wrote it, or a killed run.
        table.pop(lacking, None)
    Path("run/summary.json").write_text(json.dumps(summary))
    for path in Path().rglob("*.py"):
        path.write_text("open('was_run', 'w').close()")
    hil.testing.assert_passes(hil.load_run("run"))
    assert command("report", "run", "--out", "page.html", "--json").json["runs"]
    assert command("export", "run", "--format", "asc", "--json").json["frames"]
    assert not Path("was_run").exists()


@pytest.mark.parametrize("is_ecu_alone", [False, True])
def test_an_mf4_has_own_signals_with_their_units(run, is_ecu_alone, command, stack):
    asammdf = pytest.importorskip("asammdf")
    shutil.copytree(run.folder, "run")
    if is_ecu_alone:
        Path("run/signals.csv").unlink()
    command("export", "run", "--format", "mf4")
    mdf, sent = (
        stack.enter_context(asammdf.MDF("run/signals.mf4")),
        "measured_" * (not is_ecu_alone),
    )
    wanted = {f"{sent}flow": "L/min", f"{sent}pressure_kpa": "°C", f"{sent}valve_state": ""}
    wanted |= {"pump": "", "heater_a_w": "BTU/h", "heater_c_w": "W"}
    assert {name: mdf.get(name).unit for name in wanted} == wanted
    flow = run.signals["measured_flow"]
    assert mdf.get(f"{sent}flow").samples == pytest.approx(flow[~np.isnan(flow)], abs=0.001)


@pytest.mark.parametrize("kind", ["blf", "asc"])
def test_exported_frames_decode_with_the_folders_dbc(run, kind, command):
    remarks = command("export", run.folder, "--out", f"bus.{kind}", "--json").json["remarks"]
    assert remarks == [f"To decode the frames, load {run.folder / 'bus.dbc'}."]
    dbc = cantools.database.load_file(run.folder / "bus.dbc")
    with can.LogReader(f"bus.{kind}") as log:
        rows = [dbc.decode_message(each.arbitration_id, each.data) for each in log]
    for name, column in (("pressure_kpa", "measured_pressure_kpa"), ("heater_c_w", "heater_c_w")):
        values = [each[name] for each in rows if name in each]
        assert values == pytest.approx(run.signals[column], abs=0.01)
