import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from hil import InputError
from hil.cli.app import app
from hil.rig.cycles.catalog import load_cycle


def saved(header, *columns, name="trip.csv"):
    np.savetxt(name, np.column_stack(columns), "%.12g", ",", header=header, comments="")
    return name


def rises_m(cycle):
    return np.sin(np.arctan(cycle.grade)) * (cycle.start_speed_mps + cycle.end_speed_mps) / 2


def shown(*arguments):
    result = CliRunner().invoke(app, ["cycle", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


@pytest.mark.parametrize(
    ("name", "options", "duration_s", "distance_km", "top_kmh"),
    [
        ("uddscol.txt", [], 1369, 11.990, 91.2),
        ("us06col.txt", [], 600, 12.888, 129.2),
        ("hwycol_noheader.txt", ["--speed-unit", "mph"], 765, 16.507, 96.4),
        ("ftpcol10hz.csv", [], 1874, 17.769, 91.2),
        ("ArtUrban.csv", [], 993, 4.870, 57.7),
    ],
)
def test_real_files_give_their_distances(
    shared_data, name, options, duration_s, distance_km, top_kmh
):
    result = json.loads(shown(shared_data / "user-files" / name, "--json", *options))
    assert result["duration_s"] == duration_s
    assert result["distance_km"] == pytest.approx(distance_km, abs=0.0005)
    assert result["max_speed_kmh"] == pytest.approx(top_kmh, abs=0.06)


@pytest.mark.parametrize("header", ["", "t,v", "Time,Speed"])
def test_a_speed_without_a_unit_is_asked_about(header):
    name = saved(header, [0, 1, 2], [36, 36, 36])
    with pytest.raises(InputError, match="--speed-unit"):
        load_cycle(name)
    assert load_cycle(name, "km/h").distance_km == pytest.approx(0.02)


def test_the_speed_unit_does_not_pass_milliseconds_off_as_seconds():
    with pytest.raises(InputError, match="--column time=1:UNIT"):
        load_cycle(saved("time,speed", np.arange(0, 5000, 100), np.ones(50)), "mph")


def test_options_leave_built_in_cycles_and_stated_units_alone():
    name = saved("a,b", [0, 100], [10, 10])
    cycle = load_cycle(f"nycc+{name}", "mph", ["time=a:s", "speed=b"])
    assert cycle.distance_km == pytest.approx(load_cycle("nycc").distance_km + 0.44704)
    cycle = load_cycle(saved("time_s,speed_kmh", [0, 100], [36, 36]), "mph")
    assert cycle.distance_km == pytest.approx(1)
    assert "--speed-unit applies only" in cycle.warnings[0]


def test_resampling_keeps_the_distance_where_whole_seconds_would_miss_it():
    time_s = np.arange(0, 60.01, 0.05)
    speed_mps = 10 + np.cos(2 * np.pi * time_s)  # At its highest on every whole second.
    cycle = load_cycle(saved("time_s,speed_kmh", time_s, 3.6 * speed_mps))
    assert cycle.end_speed_mps == pytest.approx(10)


def test_uneven_steps_keep_distance_energy_and_charge():
    random = np.random.default_rng(1)
    time_s = 1000 + np.cumsum(random.uniform(0.02, 3, 400))
    wave = np.maximum(0, 20 * np.sin(time_s / 20) + random.normal(0, 0.3, 400))
    road = load_cycle(saved("time_s,mps", time_s, wave))
    assert road.distance_km == pytest.approx(np.trapezoid(wave, time_s) / 1000, rel=1e-9)
    assert road.start_speed_mps.min() == 0
    assert road.end_speed_mps.max() < wave.max() * 1.001
    total = (wave[:-1] - 2) @ np.diff(time_s)
    assert load_cycle(saved("time_s,kW", time_s, wave - 2)).power_w.sum() == pytest.approx(
        1000 * total, rel=1e-9
    )
    assert load_cycle(saved("time_s,amps", time_s, wave - 2)).current_a.sum() == pytest.approx(
        total, rel=1e-9
    )


def test_profiles_hold_each_value_and_join_with_roads():
    power = saved("time_s,power_kw", [0, 1.5, 3], [2, -1, 0], name="p.csv")
    current = saved("time_s,current_a", [0, 2], [50, 0], name="i.csv")
    cycle = load_cycle(f"{power}+{current}+nycc")
    np.testing.assert_array_equal(cycle.power_w[:6], [2000, 500, -1000, np.nan, np.nan, np.nan])
    np.testing.assert_array_equal(cycle.current_a[2:6], [np.nan, 50, 50, np.nan])
    assert cycle.distance_km == pytest.approx(load_cycle("nycc").distance_km)


def test_speed_is_driven_unless_a_load_is_chosen():
    name = saved("time_s,kph,power_w,current_a", [0, 10], [36, 36], [400, 400], [-2, -2])
    assert load_cycle(name).power_w is None
    cycle = load_cycle(name, columns=["current=current_a"])
    assert (cycle.distance_km, cycle.current_a.sum(), cycle.power_w) == (0.1, -20, None)
    assert "--column current=4:-A" in cycle.warnings[0]
    with pytest.raises(InputError, match="either --column power=3 or --column current=4"):
        load_cycle(name, columns=["speed=none"])


def test_elevation_becomes_grade_whatever_it_does_at_a_stop():
    time_s = np.arange(301.0)
    speed_mps = np.interp(time_s, [0, 100, 110, 190, 200, 300], [20, 20, 0, 0, 20, 20])
    along_m = np.concatenate([[0], np.cumsum(speed_mps[1:] + speed_mps[:-1]) / 2])
    drift_m = 3 * np.sin(time_s) * (speed_mps == 0)
    height_ft = (500 + along_m * np.sin(np.arctan(0.08)) + drift_m) / 0.3048
    cycle = load_cycle(saved("time_s,mps,Altitude (ft)", time_s, speed_mps, height_ft))
    assert cycle.grade == pytest.approx(0.08, abs=0.001)
    assert rises_m(cycle).sum() == pytest.approx(0.3048 * np.ptp(height_ft), rel=1e-9)


def test_a_real_route_climbs_by_its_elevation_as_by_its_grade(shared_data):
    path = str(shared_data / "cycles" / "real_golden_to_vail_i70.csv")
    by_grade, by_height = load_cycle(path), load_cycle(path, columns=["elevation=elevation_m"])
    _, speed_mps, _, height_m = np.loadtxt(path, delimiter=",", skiprows=1).T
    start_m = height_m[: np.flatnonzero(speed_mps)[0]].mean()  # It drifts 6 m before the car moves.
    assert rises_m(by_height).sum() == pytest.approx(height_m[-1] - start_m, abs=0.1)
    assert np.std(by_height.grade - by_grade.grade) < 0.005


def test_time_s_with_speed_mps_is_read_as_released():
    columns = [0, 0.5, 1, 2.5], [0, 9, 2, 5], [0, 1, 2, 3], [7] * 4
    cycle = load_cycle(saved("time_s,speed_mps,slope,power_w", *columns))
    assert cycle.end_speed_mps.tolist() == [2, 4]
    assert cycle.power_w is None
    assert not cycle.grade.any()
    assert "--column grade=3" in cycle.warnings[0]


def test_beside_those_two_an_elevation_counts():
    cycle = load_cycle(saved("time_s,speed_mps,elevation_m", [0, 100], [10, 10], [0, 50]))
    assert np.sin(np.arctan(cycle.grade)).sum() * 10 == pytest.approx(50)


def test_the_traffic_knows_only_the_mean_of_a_profile():
    path = saved("time_s,power_w", range(9), [0, 600] * 4 + [0])
    assert load_cycle(path).averaged(4).power_w.tolist() == [300] * 8


@pytest.mark.parametrize(
    ("heading", "value"), [("grade_percent", 5), ("Slope (deg)", 2.862405), ("gradient [‰]", 50)]
)
def test_grades_in_other_units(heading, value):
    cycle = load_cycle(saved(f"time_s,kph,{heading}", [0, 9], [9, 9], [value] * 2))
    assert cycle.grade == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("header", "last", "words"),
    [
        ("time_s,kph,grade", 3, "line 3: grade = 3.*--column grade=3:UNIT"),
        ("time_s,kph,slope", 0.3, "has no unit"),
        ("time_s,kph,mean slope", 0.1, "looks like the grade"),
        ("time_s,kph,altitude_m", 900, "a grade over 50%"),
        ("time_s,wheel speed,power_w", 5, "looks like a speed"),
    ],
)
def test_a_doubtful_column_is_not_passed_over(header, last, words):
    with pytest.raises(InputError, match=words):
        load_cycle(saved(header, [0, 10], [36, 36], [0, last]))


def test_a_gap_is_bridged_and_reported_but_a_night_is_not_driven():
    time_s, speed_kmh = np.arange(200.0), np.linspace(30, 50, 200)
    late = time_s >= 100
    cycle = load_cycle(saved("time_s,kph", time_s + 29 * late, speed_kmh))
    assert "30 s in all, the first after line 101" in cycle.warnings[0]
    with pytest.raises(InputError, match="line 102: time jumps by 30,001 s"):
        load_cycle(saved("time_s,kph", time_s + 30_000 * late, speed_kmh))
    parked = load_cycle(saved("time_s,kph", time_s + 30_000 * late, np.abs(time_s - 99.5) - 0.5))
    assert (parked.duration_s, parked.warnings) == (30_199, ())


def test_hil_cycle_shows_how_a_file_was_read():
    text = "Fahrt\nZeit;Speed;[b]Höhe\ns;km/h;m\n0;36,0;1\n1;36,0;1\n\n2;36,0;1\n20;36,0;1\n"
    Path("trip.csv").write_bytes(text.encode("cp1252"))
    options = ["trip.csv*2", "--column", "elevation=none"]
    lines = {" ".join(line.split()) for line in shown(*options).splitlines()}
    assert lines >= {
        "Encoding cp1252",
        "Separator semicolon",
        "Decimal mark comma",
        "Header line 2",
        "Gaps 18 s after line 7",
        "Skipped lines 1 (above the table); 6 (empty)",
        "Unused columns 3 '[b]Höhe'",
        "speed 2 Speed km/h",
        "Distance 0.400 km",
    }
    (file,) = json.loads(shown(*options, "--json"))["files"]
    assert file["columns"]["speed"] == {"number": 2, "name": "Speed", "unit": "km/h"}
    assert file["gaps"] == [{"after_line": 7, "length_s": 18}]


def test_hil_cycle_sums_a_profile():
    result = json.loads(shown("nycc+" + saved("minutes,kW", [0, 30, 60], [4, -1, 0]), "--json"))
    assert (result["energy_wh"], result["max_power_w"], result["min_power_w"]) == (1500, 4e3, -1e3)
