"""Warnings of a trip that hardly any car or road makes."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from hil.cli.app import app
from hil.rig.cycles.catalog import BUILT_IN, load_cycle
from tests.hil.rig.test_own_cycles import saved, shown

STEEP = "time_s,speed_kmh,grade\n0,50,0.2\n100,50,0.3\n200,50,0.1\n300,50,0.2\n"


def warnings_of(text, *options):
    Path("trip.csv").write_text(text)
    return json.loads(shown("trip.csv", "--json", *options))["warnings"]


@pytest.mark.parametrize(
    ("text", "words", "cure"),
    [
        (STEEP, "grade reaches 30% at line 3", "grade=3:%"),
        (STEEP.replace(",0.", ",-0."), "grade reaches 30% at line 3", "grade=3:%"),
        ("time_s,speed_mps\n0,0\n30,50\n60,90\n90,0\n", "324 km/h at line 4", "speed=2:km/h"),
        ("time_s,speed_mps\n0,0\n5,45\n60,0\n", "32 km/h in a second", "speed=2:km/h"),
        ("time_s,speed_mps\n0,40\n2,0\n", "72 km/h in a second", "speed=2:km/h"),
        ("time_s,speed_kmh\n0,0\n60000,50\n360000,0\n", "drives for 100 hours", "time=1:ms"),
        ("time_s,speed_kmh,grade\n0,90,0.1\n3600,90,0.1\n", "m above its lowest", "grade=3:%"),
        ("time_s,speed_kmh,elevation_m\n0,36,0\n100,36,250\n", "reaches 26%", "elevation=3:ft"),
        ("time_s,power_kw\n0,20000\n60,0\n", "20,000,000 W at line 2", "power=2:W"),
        ("time_s,current_a\n0,5000\n60,0\n", "5,000 A at line 2", "current=2:mA"),
    ],
)
def test_a_trip_that_is_hardly_possible_gets_a_warning_whose_cure_works(text, words, cure):
    (warning,) = warnings_of(text)
    assert words in warning
    assert re.search(r"--column (\S+[^\s.])", warning)[1] == cure
    assert warnings_of(text, "--column", cure) == []


def test_no_unit_is_offered_where_none_would_help():
    (warning,) = warnings_of("time_s,speed_kmh\n0,0\n60,300\n120,0\n")
    assert warning.endswith("which few cars do. Check the values in column 2 'speed_kmh'.")


def test_a_hard_but_real_trip_gets_none():
    text = "time_s,speed_kmh,grade\n0,0,0\n5,100,0\n30,200,0\n36,0,0\n60,30,0.18\n200,0,-0.2\n"
    assert warnings_of(text) == []


@pytest.mark.parametrize(("name", "per_mps"), [("nycc", 3.6), ("udds", 2.237), ("hwfet", 2.237)])
def test_even_a_slow_cycle_in_the_wrong_unit_is_noticed(name, per_mps):
    speed_mps = load_cycle(name).start_speed_mps
    path = saved("time_s,speed_mps", np.arange(len(speed_mps)), per_mps * speed_mps)
    assert "--column speed=2:" in load_cycle(path).warnings[0]


def test_no_built_in_cycle_gets_one():
    assert load_cycle("+".join(BUILT_IN)).warnings == ()
    mountain = load_cycle("mountain")  # It is generated, so it has to become a file first.
    columns = np.arange(mountain.duration_s), mountain.start_speed_mps, mountain.grade
    assert load_cycle(saved("time_s,speed_mps,grade", *columns)).warnings == ()


def test_no_real_cycle_gets_one(shared_data):
    found = {each.name: load_cycle(str(each)).warnings for each in shared_data.glob("cycles/*.csv")}
    assert set(found.values()) == {()}, found


@pytest.mark.parametrize(
    ("words", "work"),
    [
        (["identify", "prius-air"], "ecu.design.identification.Identification"),
        (["train", "model3-cabin"], "ecu.design.training.Training.fit"),
        (["study", "masoudi-rules"], "hil.results.folder.make_folder"),
    ],
)
def test_commands_that_record_no_run_warn_before_their_work(monkeypatch, words, work):
    def stop(*_):
        raise SystemExit(9)

    monkeypatch.setattr(work, stop)
    Path("trip.csv").write_text(STEEP)
    result = CliRunner().invoke(app, [*words, "--cycle", "trip.csv", "--json"])
    assert (result.exit_code, result.stdout) == (9, "")
    assert "Warning: trip.csv: The grade reaches 30%" in result.stderr
