"""`hil fit` on a made-up cell, whose true values are known, and on a real one."""

import contextlib
import io
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hil import InputError
from hil.cli.app import app
from hil.rig.cycles.cycle import Cycle
from tests.plant_sim.fitting import made_up_cell as truth
from tests.plant_sim.fitting.made_up_cell import STORED, drive_a, log, save
from tests.support.rigs import make_plant, make_rig, trace


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        app(["fit", *map(str, words)], standalone_mode=False)
    return out.getvalue()


def fit(*words):
    return json.loads(printed(*words, "--json"))


def cell_of(results):
    return tomllib.loads(Path(results["file"]).read_text())["cell"]


def says(sentences, words):
    return any(words in each for each in sentences)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """From full to empty when warm, and parts of that when cold and when gentle."""
    folder = tmp_path_factory.mktemp("fit")
    logs = [
        save(folder / "warm.csv", log(drive_a(1, 2400, 6))),
        save(folder / "cold.csv", log(drive_a(2, 1800, 6), 0, soc=0.85)),
        save(folder / "gentle.csv", log(drive_a(3, 4000, 3), 15, soc=0.95)),
    ]
    return fit(*logs, "--out", folder / "cell.toml")


@pytest.fixture(scope="module")
def unseen():
    return log(drive_a(4, 1200, 5), 10, soc=0.7)


def test_a_fit_finds_the_true_cell(fitted):
    cell = cell_of(fitted)
    soc = np.array(cell["soc"])
    assert cell["capacity_ah"] == pytest.approx(truth.CAPACITY_AH, rel=0.005)
    assert cell["heat_capacity_j_per_k"] == pytest.approx(truth.J_PER_K, rel=0.03)
    assert fitted["conductance_w_per_k"] == pytest.approx(truth.W_PER_K, rel=0.03)
    assert fitted["ambient_offset_k"] == pytest.approx(truth.OFFSET_K, abs=0.1)
    assert cell["ocv_v"] == pytest.approx(truth.ocv_v(soc), abs=0.005)
    assert cell["entropic_v_per_k"] == pytest.approx(truth.entropic_v_per_k(soc), abs=4e-5)
    for temp_c in (5, 25):
        ohms = cell["resistance_ohm"] * np.array(
            cell["resistance_scale"][cell["temp_c"].index(temp_c)]
        )
        seen = soc >= 0.1  # No log is cold and empty.
        assert ohms[seen] == pytest.approx(truth.series_ohm(soc[seen], temp_c), rel=0.06)
    (branch,) = cell["rc"]
    assert branch["time_constant_s"] == pytest.approx(truth.BRANCH_S, rel=0.03)
    assert branch["resistance_ohm"] == pytest.approx(0.015, rel=0.03)
    assert "diffusion" not in cell
    assert [each["initial_soc"] for each in fitted["logs"]] == pytest.approx(
        [1, 0.85, 0.95], abs=0.005
    )
    assert not any(says(fitted["unidentified"], each) for each in ("heat capacity", "against temp"))


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_cell_file_predicts_a_run_that_it_has_not_seen(fitted, unseen, is_stored):
    results = fit("--check", STORED if is_stored else fitted["file"], save("new.csv", unseen))
    assert results["rmse_v"] < 0.002
    assert results["rmse_k"] < 0.06
    assert results["remarks"] == []


def test_a_check_takes_only_the_first_voltage_and_temperature(unseen):
    later = np.arange(len(unseen["time_s"])) > 0
    moved = {
        "voltage_v": unseen["voltage_v"] + 0.1 * later,
        "cell_temp_c": unseen["cell_temp_c"] + 3 * later,
    }
    results = fit("--check", STORED, save("moved.csv", unseen | moved))
    assert results["rmse_v"] == pytest.approx(0.1, abs=0.002)
    assert results["rmse_k"] == pytest.approx(3, abs=0.06)


def test_a_rig_of_that_cell_on_that_current_does_what_the_cell_did(unseen):
    """Three in series and two in parallel, on the stand's cooling."""
    keys = {"cell.file": str(STORED), "pack.series": 3, "pack.parallel": 2, "initial_soc": 0.7}
    keys |= {"pack.natural_conductance_w_per_k": 6 * truth.W_PER_K}
    keys |= {"pack.node_conductance_w_per_k": 1, "initial_temp_c": 10.4, "ambient_temp_c": 10.4}
    rig = make_rig("rav4-ev", {f"plant.{key}": each for key, each in keys.items()})
    plant = make_plant(rig, Cycle.from_profile(unseen["time_s"], current_a=2 * unseen["current_a"]))
    plant.advance(50)
    signals = trace(plant, 1400, 100)
    assert np.ptp(signals["pack_temp_c"]) > 5
    assert signals["pack_temp_c"] == pytest.approx(unseen["cell_temp_c"][:1401], abs=0.15)
    assert signals["pack_voltage_v"] / 3 == pytest.approx(unseen["voltage_v"][:1401], abs=0.006)


def test_one_log_of_a_part_full_cell_with_the_other_sign_and_no_counter(unseen):
    turned = save("turned.csv", unseen | {"current_a": -unseen["current_a"]}, ["ah_discharged"])
    results = fit(turned)
    assert says(results["remarks"], "positive on charge")
    assert results["capacity_ah"] == pytest.approx(5 * 1200 / 3600, rel=0.02)
    assert says(results["unidentified"], "less than a whole cell's range")
    assert says(results["unidentified"], "against temperature")

    told = fit(turned, "--capacity-ah", 4, "--soc", 0.7, "--out", "told.toml")
    cell = cell_of(told)
    soc = np.array([0.3, 0.5, 0.7])
    assert np.interp(soc, cell["soc"], cell["ocv_v"]) == pytest.approx(truth.ocv_v(soc), abs=0.008)
    assert says(told["unidentified"], "outside SOC 0.28 to 0.70")


@pytest.mark.slow
def test_a_cell_without_polarisation_gets_no_branch():
    results = fit(save("plain.csv", log(drive_a(5, 1200, 6), branch_share=0)))
    assert "rc" not in cell_of(results)
    assert results["logs"][0]["rmse_v"] < 0.002


def test_a_slow_discharge_tells_the_voltage_and_admits_to_nothing_else():
    time_s = np.arange(0, 72_001, 120.0)
    slow = {
        "time_s": time_s,
        "current_a": np.full_like(time_s, 0.2),
        "voltage_v": truth.ocv_v(1 - time_s / 72_000),
    }
    results = fit(save("slow.csv", slow | {"cell_temp_c": 25 + 0 * time_s}), "--ambient-c", 25)
    assert results["capacity_ah"] == pytest.approx(4)
    for words in ("The resistance:", "on charge", "heat capacity", "heat transfer"):
        assert says(results["unidentified"], words)


@pytest.mark.parametrize("counter", ["right", "turned", "reset", "absent"])
def test_a_counter_gives_the_charge_of_a_gap_unless_it_is_unusable(unseen, counter):
    factor = {"turned": -1, "reset": unseen["current_a"] > 0}.get(counter, 1)
    columns = unseen | {"ah_discharged": unseen["ah_discharged"] * factor}
    kept = {key: np.delete(each, np.s_[200:590]) for key, each in columns.items()}
    results = fit(
        "--check", STORED, save("gap.csv", kept, ["ah_discharged"] * (counter == "absent"))
    )
    is_usable = counter in ("right", "turned")
    assert says(results["remarks"], "counter gives") == is_usable
    assert (results["rmse_v"] < 0.01) == is_usable


@pytest.mark.slow
def test_a_fit_finds_the_charge_of_a_gap_that_no_counter_gives(unseen):
    kept = {key: np.delete(each, np.s_[200:590]) for key, each in unseen.items()}
    whole = save("whole.csv", log(drive_a(1, 2400, 6), 10))
    cell = cell_of(fit(whole, save("gap.csv", kept, ["ah_discharged"]), "--rc", 1))
    soc = np.array([0.3, 0.45, 0.65])
    assert np.interp(soc, cell["soc"], cell["ocv_v"]) == pytest.approx(truth.ocv_v(soc), abs=0.008)


@pytest.mark.slow
def test_a_map_of_the_voltage_places_a_log_and_gives_the_capacity(unseen):
    soc = np.linspace(0, 1, 51)
    results = fit(
        save("new.csv", unseen), "--map", save("ocv.csv", {"soc": soc, "ocv_v": truth.ocv_v(soc)})
    )
    assert results["capacity_ah"] == pytest.approx(truth.CAPACITY_AH, rel=0.02)
    assert results["logs"][0]["initial_soc"] == pytest.approx(0.7, abs=0.01)


def test_measured_maps_alone_make_a_cell(shared_data):
    maps = [word for path in shared_data.glob("cells/lgm50_*.csv") for word in ("--map", path)]
    results = fit(*maps, "--capacity-ah", 5)
    cell = cell_of(results)
    assert (cell["ocv_v"][1], cell["entropic_v_per_k"][5]) == pytest.approx((2.9605, -4.094e-4))
    cold_ohm = cell["resistance_ohm"] * cell["resistance_scale"][0][cell["soc"].index(0.5)]
    assert cold_ohm == pytest.approx(0.05029, rel=0.001)
    assert says(results["unidentified"], "heat capacity")
    make_rig("rav4-ev", {"plant.cell.file": results["file"]})


def test_a_name_stays_text_and_the_page_has_both_lines(unseen):
    name = save("<b>[red]x.csv", unseen)
    assert "<b>[red]x.csv" in printed("--check", STORED, name, "--report", "page.html")
    page = Path("page.html").read_text()
    assert "<b>[red]" not in page
    assert page.count('"name":"measured"') == page.count('"name":"simulated"') == 2


@pytest.mark.parametrize(
    ("change", "words", "message"),
    [
        (lambda c: c, ["--out", "log.csv"], "never overwritten"),
        (lambda c: c, ["--out", "no/cell.toml"], "no folder"),
        (lambda c: c, ["--soc", "70"], "--soc 70.0 is not possible"),
        (lambda c: c, ["--capacity-ah", "nan"], "--capacity-ah nan is not possible"),
        (lambda c: c, ["--capacity-ah", "1", "--soc", "0.5"], "do not fit into"),
        (lambda c: c, ["--soc", "0", "--rc", "0"], "would pass empty"),
        (lambda c: c | {"voltage_v": 0 * c["voltage_v"] + 4}, [], "never changes"),
        (lambda c: c | {"current_a": 1000 * c["current_a"]}, ["--check", STORED], "no cell of 4"),
        (lambda c: c, ["--check", STORED, "--rc", "1"], "fits nothing"),
        (lambda c: c, ["--check", "log.csv"], "the cell file first"),
        (lambda c: c | {"voltage_v": 96 * c["voltage_v"]}, [], "line 2: 3.* V is not one cell's"),
        (lambda c: c | {"current_a": 0 * c["current_a"]}, [], "No current flows"),
        (lambda c: {k: c[k] for k in truth.COLUMNS[:4]}, [], "--ambient-c"),
        (lambda c: {k: each[:3] for k, each in c.items()}, [], "has 3 rows"),
        (lambda c: {"soc": [0, 1], "ocv_v": [3, 4]}, [], "give it with --map"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(unseen, change, words, message):
    before = save("log.csv", change(unseen)).read_bytes()
    with pytest.raises(InputError, match=message):
        fit("log.csv", *words)
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"log.csv": before}


@pytest.mark.slow
def test_the_panasonic_cell_on_a_drive_that_the_fit_has_not_seen(shared_data):
    held_out = shared_data / "cells" / "pan18650pf_25c_la92.csv"
    logs = sorted(set(shared_data.glob("cells/pan18650pf_*.csv")) - {held_out})
    results = fit("--check", fit(*logs)["file"], held_out)
    assert results["rmse_k"] < 0.5
    assert results["rmse_v"] < 0.03
