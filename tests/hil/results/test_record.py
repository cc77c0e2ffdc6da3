import json
import re
import shutil
from pathlib import Path

import can
import numpy as np
import pytest

import hil
from hil import InputError
from hil.bus.port import ERROR, EXTENDED, FD, REMOTE
from hil.nodes.recorder import Batch
from hil.results import thinning
from hil.results.folder import RunFolder
from hil.results.inputs import Inputs
from hil.results.report import checksum, figures
from hil.results.summary import percentiles
from tests.support.frames import as_table
from tests.support.rigs import make_rig

STORED = Path(__file__).parents[2] / "stored" / "format-1"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = {"plant.initial_temp_c": 37}
    return hil.run(
        mode="model", duration_s=400, settings=settings, out=tmp_path_factory.mktemp("run")
    )


def test_the_folder_has_its_eight_files(run):
    names = "bus.dbc bus.log events.jsonl report.html rig.toml signals.csv summary.json timing.csv"
    assert sorted(path.name for path in run.folder.iterdir()) == names.split()
    assert hil.load_run(run.folder).summary == run.summary


def test_the_kpis_agree_with_the_rows(run):
    signals, kpi = run.signals, run.summary["kpi"]
    assert list(signals["time_s"]) == list(run.timing["step"]) == list(range(400))
    assert kpi["thermal_energy_wh"] == pytest.approx(
        signals["thermal_power_w"].sum() / 3600, rel=0.01
    )
    assert kpi["final_temp_c"] == pytest.approx(signals["pack_temp_c"][-1], abs=0.05)  # 1 s on
    assert kpi["max_temp_c"] == 37
    above_kh = sum(max(0, temp_c - 35) for temp_c in signals["pack_temp_c"]) / 3600
    assert kpi["band_violation_kh"] == pytest.approx(above_kh)
    commands = list(zip(signals["air_flow_kgps"], signals["liquid_flow_kgps"], strict=True))
    assert kpi["command_changes"] == sum(commands[i] != commands[i - 1] for i in range(1, 400)) > 0


def test_model_mode_has_the_two_times_that_need_no_bus(run):
    timing = run.timing
    assert (timing["solve_us"] > 0).all()
    assert (timing["solve_us"] <= timing["turnaround_us"]).all()
    assert run.summary["timing"]["turnaround_us"]["max"] == timing["turnaround_us"].max()
    assert run.summary["timing"]["wakeup_us"] == run.summary["timing"]["round_trip_us"] == {}


def test_a_percentile_is_a_sample():
    assert percentiles(np.array([*range(1, 101), np.nan])) == {"p50": 50, "p99": 99, "max": 100}


def test_the_wire_figures_count_the_logged_frames(run):
    frames = len(list(can.LogReader(run.folder / "bus.log")))
    assert run.summary["bus"]["frames"] == frames
    assert run.summary["bus"]["load"] == pytest.approx(frames * 135 / 500_000 / 400, abs=1e-6)


def test_every_kind_of_frame_is_logged_as_candump_would():
    folder = RunFolder(Path("out"), make_rig(), [], "can0", {}, Inputs(make_rig()))
    frames = [(0x81, b"\xab"), (0x81 | EXTENDED, b""), (0x81 | REMOTE, b""), (0x40 | ERROR, b"\0")]
    table = as_table((0, *frame) for frame in [*frames, (0x81 | FD, bytes(12))])
    folder.write(Batch.of(table.tobytes()))
    folder.close()
    logged = re.findall(r"^\(\d{10}\.\d{6}\) can0 (.*)$", Path("out/bus.log").read_text(), re.M)
    assert logged == ["081#AB", "00000081#", "081#R", "20000040#00", "081##0" + "00" * 12]


def test_a_run_never_writes_over_another():
    first, second = (hil.run(mode="model", duration_s=1) for _ in range(2))
    assert first.folder != second.folder
    before = (first.folder / "summary.json").read_bytes()
    with pytest.raises(InputError, match="never overwrites"):
        hil.run(mode="model", duration_s=2, out=first.folder)
    assert (first.folder / "summary.json").read_bytes() == before


def test_files_cut_short_by_a_power_cut_stay_readable(run):
    shutil.copytree(run.folder, "cut")
    for name in ("signals.csv", "timing.csv"):
        Path("cut", name).write_bytes(Path("cut", name).read_bytes()[:-9])
    Path("cut/events.jsonl").write_text('{"time_s": 1, "kind": "state"}\n{"time_s": 2, "ki')
    cut = hil.load_run("cut")
    assert (len(cut.signals["soc"]), len(cut.timing["step"]), len(cut.events)) == (399, 399, 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [('{"format": 2}', "Upgrade"), ("{", "not as a run wrote"), ("[]", "not as a run")],
)
def test_a_folder_that_cannot_be_read_is_explained(text, words):
    Path("summary.json").write_text(text)
    with pytest.raises(InputError, match=words):
        hil.load_run(".")


def test_a_stored_folder_of_format_1_opens_whole_and_repeats():
    stored = hil.load_run(STORED)
    assert stored.summary == json.loads((STORED / "summary.json").read_text())
    assert len(stored.signals["time_s"]) == len(stored.timing["step"]) == stored.summary["steps"]
    again = hil.run(STORED / "rig.toml", mode="model")
    assert stored.summary["faults"]
    for key in ("faults", "requirements"):
        assert again.summary[key] == stored.summary[key]
    assert again.summary["kpi"].items() >= stored.summary["kpi"].items()
    for name, column in stored.signals.items():
        assert list(again.signals[name]) == pytest.approx(list(column), rel=1e-6)


def test_the_report_needs_no_network_and_keeps_a_users_text_as_text():
    name = "</title><script>alert('$rig')</script>"
    run = hil.run(mode="model", duration_s=5, settings={"name": name})
    page = (run.folder / "report.html").read_text()
    assert run.folder.parent == Path("runs")
    assert "<script>alert" not in page
    assert "&lt;script&gt;alert(&#x27;$rig&#x27;)" in page
    assert not re.search(
        r"<(script|link|img)[^>]*(src|href)=\"http", page[: page.index("<script>")]
    )
    assert f"{run.summary['kpi']['final_temp_c']:.2f} °C" in page


def test_the_report_that_ends_a_run_can_be_made_again(run):
    assert checksum.is_report_of(run.folder / "report.html", [hil.load_run(run.folder)])


def test_a_plot_of_a_long_run_is_thinned_and_keeps_its_peaks():
    values = np.sin(np.arange(1_000_003) / 999)
    values[[123_457, 999_999]] = 9, -9
    kept = thinning.thinned(values)
    assert len(kept) <= thinning.MAX_POINTS + 2
    assert {0, 123_457, 999_999, 1_000_002} <= set(kept)


def test_the_histogram_holds_every_step(run):
    (turnaround,) = (t for t in figures.timing_figure(run)["data"] if t["name"] == "turnaround")
    assert sum(int(count) for count in turnaround["y"]) == 400
    assert turnaround["x"][0] < run.timing["turnaround_us"].min()
    assert turnaround["x"][-1] > run.timing["turnaround_us"].max()
