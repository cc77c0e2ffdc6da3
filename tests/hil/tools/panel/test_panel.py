import numpy as np
import pytest

import hil
from hil.rig.resolve import resolve
from hil.tools.panel import tail
from hil.tools.panel.follower import Follower
from hil.tools.panel.history import line
from hil.tools.panel.plots import plots
from tests.support.rigs import OWN, make_plant


def test_a_tail_gives_each_whole_line_once_and_skips_a_backlog(tmp_path, monkeypatch):
    path = tmp_path / "rows.csv"
    path.write_text("a,b\n1,2\n3,")
    rows = tail.Tail(path, has_header=True)
    assert (rows.columns, rows.read(), rows.read()) == (["a", "b"], b"1,2\n", b"")
    monkeypatch.setattr(tail, "MAX_BYTES", 10)
    for more, expected in (("4\n", b"3,4\n"), ("5,6\n" * 9 + "7,8\n", b"5,6\n7,8\n")):
        with path.open("a") as file:
            file.write(more)
        assert rows.read() == expected
    path.unlink()
    assert rows.read() == b""


def test_a_long_line_is_thinned_and_keeps_its_peaks_and_gaps():
    values = np.zeros(99_999)
    values[[123, 54_321, 70_000]] = 9, -7, np.nan
    thinned = line(np.arange(len(values), dtype=float), values)
    points = dict(zip(thinned["x"], thinned["y"], strict=True))
    assert len(points) < 1000
    assert (points[123], points[54_321], points[70_000], points[99_998]) == (9, -7, None, 0)


def test_the_plots_show_the_record_and_the_preview_that_was_on_the_bus():
    run = hil.run(mode="model", duration_s=200, faults=["temp-invalid@150+20"])
    rig = resolve(str(run.folder))
    follower = Follower(run.folder, rig)
    follower.refresh()
    shown = {t["name"]: t for plot in plots(follower, rig, (), 99) for t in plot["traces"]}
    assert shown["pack"]["y"] == run.signals["pack_temp_c"][100:].tolist()
    assert shown["ECU"]["y"].count(2) == (run.signals["ecu_state"] == "failsafe").sum() > 0
    expected_w = np.zeros(30)
    make_plant(rig).forecast(199, expected_w)
    assert shown["preview"]["x"][:30] == list(range(199, 229))
    assert shown["preview"]["y"][:30] == pytest.approx(expected_w / 1000, abs=0.026)
    assert [each["kind"] for each in follower.events].count("no_temperature") == 1


def test_own_signals_are_plotted_in_their_units_and_absent_ones_are_not():
    run = hil.run(OWN / "rig.toml", mode="model", faults=["temp-invalid@50+20,signal=flow"])
    rig = resolve(str(run.folder))
    follower = Follower(run.folder, rig)
    follower.refresh()
    shown = {
        plot["title"]: {each["name"]: each for each in plot["traces"]}
        for plot in plots(follower, rig, (), 600)
    }
    assert list(shown["Temperatures, °C"]) == ["pack", "measured"]
    assert not shown.keys() & {"Load and preview, kW", "Commands, % of range"}
    flows, heaters = shown["Measurements, L/min"], shown["Commands, W"]
    assert flows["flow"]["y"] == run.signals["flow"].tolist()
    assert flows["measured flow"]["y"].count(None) == 20
    assert heaters["heater c"]["y"] == run.signals["heater_c_w"].tolist()
    assert heaters["max of heater c"]["y"] == [500, 500]


def test_the_bus_load_is_the_summarys_however_late_the_frames_are_written():
    run = hil.run(mode="model", duration_s=300)
    log = run.folder / "bus.log"
    lines = log.read_text().splitlines(keepends=True)
    follower = Follower(run.folder, resolve(str(run.folder)))
    for end in (100, 100, len(lines)):
        log.write_text("".join(lines[:end]))
        follower.refresh()
    percent = follower.bus_load.last("percent")
    assert percent == pytest.approx(100 * run.summary["bus"]["load"], rel=0.02)
