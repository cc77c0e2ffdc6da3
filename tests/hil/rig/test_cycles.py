from pathlib import Path

import numpy as np
import pytest

from hil import InputError
from hil.rig.cycles.catalog import anchored, load_cycle

CLEAN = "time_s,speed_mps,grade\n0,0,0\n10,20,0.02\n20,20,0.02\n"


@pytest.mark.parametrize(
    ("name", "duration_s", "distance_km", "top_kmh"),
    [
        ("udds", 1369, 11.99, 91.2),
        ("us06", 600, 12.89, 129.2),
        ("hwfet", 765, 16.51, 96.4),
        ("ftp75", 1874, 17.77, 91.2),
        ("nycc", 598, 1.90, 44.6),
        ("wltc", 1800, 23.27, 131.3),
        ("us06*4", 2400, 51.55, 129.2),
        ("udds + wltc+hwfet * 2", 4699, 68.27, 131.3),
    ],
)
def test_cycles_have_their_published_figures(name, duration_s, distance_km, top_kmh):
    cycle = load_cycle(name)
    assert cycle.duration_s == duration_s
    assert cycle.distance_km == pytest.approx(distance_km, abs=0.006)
    assert cycle.end_speed_mps.max() * 3.6 == pytest.approx(top_kmh, abs=0.06)


def test_the_mountain_is_long_and_graded_at_90_kmh_and_joins_without_a_jolt():
    cycle = load_cycle("mountain")
    assert set(cycle.start_speed_mps * 3.6) == {90}
    assert cycle.distance_km == 270
    assert 0.05 < cycle.grade.max() < 0.07
    assert np.ptp(np.cumsum(cycle.grade * 25)) > 800
    joined = load_cycle("nycc+mountain+nycc")
    assert np.abs(joined.end_speed_mps - joined.start_speed_mps).max() < 3


def test_a_real_logged_route_is_read(shared_data):
    cycle = load_cycle(str(shared_data / "cycles" / "real_golden_to_vail_i70.csv"))
    assert cycle.distance_km == pytest.approx(139.72, abs=0.001)
    assert (cycle.grade * cycle.start_speed_mps).sum() == pytest.approx(805, abs=3)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        b'note, Grade ,"speed_mps",time_s\n\na,0,0,100\n,,,\nb,0.02,20,110\nc,0.02,20,120',
    ],
)
def test_a_file_is_read_as_people_save_it(content):
    Path("a+b.csv").write_bytes(content)
    cycle = load_cycle("a+b.csv*2+nycc")
    assert cycle.duration_s == 638
    assert cycle.end_speed_mps[[4, 24]] == pytest.approx([10, 10])
    assert cycle.grade[15] == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("time_s,speed_mps\n", "no rows of numbers"),
        ("time_s,speed_mps\n0,0\n", "must last"),
        (CLEAN.replace("speed_mps", "speed"), "line 1: the speed, column 2 .speed., has no unit"),
        (CLEAN.replace("grade", "grde"), "looks like the grade"),
        (CLEAN.replace("grade", "time_s"), "two columns"),
        (CLEAN.replace("10,20", "10,fast"), "line 3: 'fast'"),
        (CLEAN.replace("10,20", "10,nan"), "line 3: 'nan'"),
        (CLEAN.replace("10,20", "10,130"), "line 3: speed_mps = 130"),
        (CLEAN.replace("10,20", "10,20,5"), "line 3: 4 cells"),
        (CLEAN.replace("20,20", "10,20"), "line 4: time goes"),
        (CLEAN.replace("20,20", "1e12,20"), "must last"),
        (CLEAN + "\0", "line 5 has a NUL"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(content, words):
    Path("trip.csv").write_bytes(content.encode("latin-1"))
    with pytest.raises(InputError, match=words):
        load_cycle("trip.csv")


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("uds", "Did you mean 'udds'"),
        ("udds+", "Unknown cycle ''"),
        ("udds*0", "must last"),
        ("udds*999999999", "must last"),
        ("udds*-1", "Unknown cycle"),
        ("gone.csv", "Cannot read gone.csv"),
    ],
)
def test_a_bad_expression_is_explained(expression, words):
    with pytest.raises(InputError, match=words):
        load_cycle(expression)


def test_only_files_are_anchored(tmp_path):
    assert anchored("udds * 2+trip.csv", tmp_path / "x") == f"udds*2+{tmp_path / 'x' / 'trip.csv'}"
