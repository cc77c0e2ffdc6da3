"""What the plots of a run hold."""

import numpy as np
import pytest

from hil import load_run
from hil.core import units
from hil.results.report import figures, marks, panels, rig_keys, run_page
from hil.results.report.timeline import Timeline
from hil.results.thinning import thinned
from tests.hil.results.report.folders import (
    STORED,
    bars,
    figures_in,
    made_up,
    own_part,
    setting_changed,
    traces,
)

MAIN, OTHERS = "Temperature and commands", "Other signals"


def drawn(run):
    return figures_in(run_page.render(run))


def points(trace):
    return dict(zip(trace["x"], trace["y"], strict=True))


def test_the_page_starts_with_the_verdict_and_ends_with_the_record():
    page = own_part(run_page.render(load_run(STORED)))
    order = ["2 of 2 requirements met.", "Requirements", "KPIs", "Faults", MAIN, "Timing", "Record"]
    places = [page.index(f">{each}<") for each in order]
    assert places == sorted(places)


def test_a_requirement_that_was_not_put_to_the_test_is_not_called_met():
    (met, _) = load_run(STORED).summary["requirements"]
    judged = [met | {"verdict": each} for each in ("pass", "fail", "untested")]
    page = run_page.render(made_up(30, requirements=judged, outcome="fail"))
    assert "1 of 3 requirements met, 1 failed, 1 not put to the test." in page
    assert traces(figures_in(page)[MAIN], "failure")[0]["x"] == [10]


def test_faults_and_states_stand_where_the_events_say():
    figure = drawn(load_run(STORED))[MAIN]
    assert bars(figure, "fault") == {"fault drop": [(10, 15)]}
    # The ECU was cut off, so the plant never heard of its failsafe.
    assert bars(figure, "failsafe") == {"plant": [(12, 15)], "ECU": [(12, 15)]}
    assert bars(figure, "degraded")["ECU"] == [(10, 12), (15, 16)]
    assert bars(figure, "missed") == {"missed deadlines": [(10, 15)]}


def test_a_changed_setting_is_listed_and_marked_in_every_plot_over_time():
    page = run_page.render(made_up(99, {"soc": np.ones(99)}, [setting_changed(42)]))
    assert "<td>42 s</td><td>mu from 0.5 to 0.8</td>" in page
    found = figures_in(page)
    (mark,) = traces(found[MAIN], "setting")
    assert (mark["x"], mark["text"]) == ([42], ["mu from 0.5 to 0.8"])
    for title in (MAIN, OTHERS, "Times of each step"):
        (rule,) = (s for s in found[title]["layout"]["shapes"] if s["name"] == "setting changed")
        assert rule["path"] == "M42.000000,0V1"


def test_a_requirements_limits_are_drawn_for_as_long_as_they_hold():
    wanted = [{"signal": "pack_temp_c", "target": 28, "tolerance": 2, "from_s": 10, "to_s": 500}]
    (limit,) = traces(drawn(made_up(50, rig={"requirements": wanted}))[MAIN], "limit of pack")
    assert (limit["x"], limit["y"]) == ([10, 50, None] * 2, [26, 26, None, 30, 30, None])


@pytest.mark.slow
def test_a_million_steps_make_a_small_page_that_has_every_lone_step():
    steps = 1_000_000
    flow, flag = np.full(steps, 0.02), np.zeros(steps)
    flow[333_333], flag[777_777] = 0.06, 1
    run = made_up(steps, {"air_flow_kgps": flow, "is_charging": flag})
    run.signals["pack_temp_c"][[123_457, 123_458]] = 61, -7
    run.signals["plant_state"][[654_321, 654_323]] = "degraded", "failsafe"
    run.timing["turnaround_us"][500_001] = 25_000
    page = run_page.render(run)
    assert len(own_part(page)) < 400_000
    found = figures_in(page)

    pack = points(*traces(found[MAIN], "pack"))
    assert (pack[123_457], pack[123_458]) == (61, -7)
    assert set(range(654_300, 654_350)) <= pack.keys()  # In full, where a reader will zoom in.
    command = points(*traces(found[MAIN], "air flow"))
    assert (command[333_333], command[333_334]) == (0.06, 0.02)
    assert bars(found[MAIN], "degraded") == {"plant": [(654_321, 654_322)]}
    assert bars(found[MAIN], "failsafe") == {"plant": [(654_323, 654_324)]}
    assert bars(found[OTHERS], "on") == {"is charging": [(777_777, 777_778)]}
    assert points(*traces(found["Times of each step"], "turnaround"))[500_001] == 25_000
    (tail,) = traces(found["Out to the slowest step"], "turnaround")
    assert (tail["x"][-1], tail["y"][-1]) == (25_000, 1e-6)


def test_a_state_that_flickers_is_drawn_with_few_bars_that_cover_it_all():
    run = made_up(40_000, events=[setting_changed(39_999)])
    upset = np.array([*range(0, 20_000, 2), 31_111])
    run.signals["ecu_state"][upset] = "degraded"
    event = {"node": "plant", "kind": "state", "detail": "normal to degraded"}
    run.events[:0] = [event | {"time_s": int(each)} for each in upset]
    page = run_page.render(run)
    starts, ends = np.array(bars(figures_in(page)[MAIN], "degraded")["ECU"]).T
    assert len(starts) == marks.MAX_BARS
    assert (upset < ends[np.searchsorted(starts, upset, "right") - 1]).all()
    assert (starts[-1], ends[-1]) == (31_111, 31_112)
    assert "300 of the 10,002" in page
    assert "<td>setting_changed</td>" in page


def test_a_peak_between_gaps_is_kept_and_gets_a_dot():
    values = np.full(100_000, np.nan)
    values[:50_000:2], values[70_001] = 1, 9
    kept = thinned(values)
    trace = panels.line(np.arange(len(values)), values, kept, "sparse")
    place = trace["x"].index(70_001)
    assert (trace["y"][place], trace["y"][place - 1]) == (9, None)
    assert trace["marker"]["size"][place] > 0


def test_the_tail_is_the_share_of_steps_that_were_at_least_as_slow():
    samples_us = np.random.default_rng(1).permutation(np.arange(5000.0))  # One is zero.
    (tail,) = figures.tails({"solve": np.append(samples_us, np.nan)})["data"]
    assert tail["y"] == [np.mean(samples_us >= each) for each in tail["x"]]
    assert (tail["x"][0], tail["x"][-10:]) == (1, list(range(4990, 5000)))


def test_a_percentile_needs_enough_steps():
    cells = run_page.tail_cells(np.arange(1.0, 2001))
    assert cells == ("2,000", "1,000.0", "1,980.0", cells[3], "-", "2,000.0")
    assert cells[3] in ("1,998.0", "1,999.0")  # 99.9 is not exact in binary.


@pytest.mark.parametrize(
    ("column", "words", "unit"),
    [
        ("zone_2_temp_c", "zone 2 temp", "°C"),
        ("air_flow_kgps", "air flow", "kg/s"),
        ("rise_k_per_s", "rise", "K/s"),
        ("loss_w_per_m2_k", "loss", "W/(m² K)"),
        ("frames_per_s", "frames per s", ""),
        ("duct_mode", "duct mode", ""),
        ("c", "c", ""),
    ],
)
def test_a_name_ends_with_its_unit(column, words, unit):
    assert units.split(column) == (words, unit)


def test_an_unknown_rigs_columns_are_all_drawn_with_their_like():
    ramp = np.linspace(0.1, 1, 60)
    sizes = {"cabin_temp_c": 22, "cabin_wall_c": 25} | {f"zone_{n}_temp_c": 20 for n in range(4)}
    sizes |= {"cabin_heater_w": 4000, "seat_heater_w": 60, "pack_heater_w": 2000, "cop": 3}
    columns = {name: size * ramp for name, size in sizes.items()}
    columns |= {"duct_mode": np.arange(60.0) // 20, "is_sporty": np.round(ramp)}
    columns |= {"broken_v": np.full(60, np.nan)}
    found, together = drawn(made_up(60, columns)), {}
    for title in (MAIN, OTHERS):
        for each in found[title]["data"]:
            axis = found[title]["layout"][each["yaxis"].replace("y", "yaxis")]
            label = axis["title"]["text"].replace("\xa0", " ").replace("<br>", " ")
            together.setdefault((title, each["yaxis"]), [label]).append(each["name"])
    assert list(together.values()) == [
        ["pack, °C", "pack"],
        ["temperature, °C", "cabin temp", "cabin wall"],
        ["temperature, °C", *(f"zone {n} temp" for n in range(4))],
        ["power, W", "cabin heater", "pack heater"],
        ["seat heater, W", "seat heater"],
        ["cop", "cop"],
        ["duct mode", "duct mode"],
        ["broken, V", "broken"],
        ["", "off", "on"],
    ]
    assert traces(found[OTHERS], "duct mode")[0]["line"]["shape"] == "hv"


def test_an_unknown_kpi_is_shown_with_its_unit():
    page = run_page.render(made_up(5, kpi={"cabin_discomfort_kh": 0.25}))
    assert "<dt>Cabin discomfort</dt><dd>0.25 K·h</dd>" in page


@pytest.mark.parametrize("steps", [0, 1])
def test_the_shortest_runs_have_a_page(steps):
    assert (MAIN in drawn(made_up(steps, {"duct_mode": np.full(steps, 2.0)}))) == bool(steps)


def test_a_lone_ecu_that_served_two_plants_is_drawn_in_order():
    run = made_up(6, events=[setting_changed(1)])
    run.signals, run.timing["step"] = {}, np.array([0.0, 1, 2, 0, 1, 2])
    figure = figures.steps_figure(Timeline(run))
    assert [each["x"] for each in figure["data"]] == [list(range(6))]  # An event has no place.


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ("/home/me/secret project/mine.py:Mine", "mine.py:Mine"),
        ("/data/a.csv*2+udds+/data/c++/b.csv", "a.csv*2+udds+b.csv"),
        ("slcan:/dev/ttyACM0", "slcan:/dev/ttyACM0"),
        (["/x/y.dbc", 1.5, True], "[y.dbc, 1.5, true]"),
    ],
)
def test_the_settings_name_a_file_without_its_folders(value, shown):
    assert rig_keys.shown(value) == shown
