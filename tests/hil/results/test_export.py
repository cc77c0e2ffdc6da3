"""`hil export`, read back by asammdf and python-can."""

import csv
import json
import sys
from pathlib import Path

import can
import numpy as np
import pytest

from hil.bus.port import ERROR, EXTENDED, FD, REMOTE
from hil.bus.protocol import database
from hil.core import units
from hil.results.export import frames
from tests.support.logs import EPOCH_NS, write_log


@pytest.fixture
def open_mdf(stack):
    asammdf = pytest.importorskip("asammdf")
    return lambda path: stack.enter_context(asammdf.MDF(path))


def columns(path):
    with path.open() as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def test_an_mf4_has_every_value_with_its_unit_and_the_states_by_name(stored, command, open_mdf):
    assert command("export", stored, "--format", "mf4", "--json").json["steps"] == 25
    mdf, signals = open_mdf(stored / "signals.mf4"), columns(stored / "signals.csv")
    times_s = list(map(float, signals.pop("time_s")))
    for name, cells in signals.items():
        wanted = [each.encode() if name.endswith("_state") else float(each) for each in cells]
        assert mdf.get(name).samples.tolist() == wanted
        assert mdf.get(name).timestamps.tolist() == times_s
    assert set(mdf.get("plant_state", raw=True).samples) == {0, 1, 2}
    wanted = {"pack_temp_c": "°C", "soc": "", "air_flow_kgps": "kg/s", "turnaround_us": "µs"}
    assert {name: mdf.get(name).unit for name in wanted} == wanted

    cells = columns(stored / "timing.csv")["solve_us"]
    assert "" in cells
    solve = mdf.get("solve_us")  # What was not measured is marked invalid, and so left out.
    measured = [(float(n), float(each)) for n, each in enumerate(cells) if each]
    assert list(zip(solve.timestamps, solve.samples, strict=True)) == measured
    assert (mdf.events[0].name, mdf.events[0].value) == ("plant: fault_start", pytest.approx(10))
    assert mdf.extract_attachment(0)[0] == (stored / "rig.toml").read_bytes()


def test_the_unit_of_every_signal_on_the_bus_follows_from_its_name():
    spelt = {"degC": "°C", "us": "µs", "m/s2": "m/s²"}
    for signal in (each for message in database().messages for each in message.signals):
        if signal.name != "first_second":
            assert units.split(signal.name).unit == spelt.get(signal.unit, signal.unit or ""), (
                signal.name
            )


def test_a_crashed_run_with_odd_names_is_exported_up_to_the_crash(stored, command, open_mdf):
    for name in ("signals.csv", "timing.csv", "bus.log", "events.jsonl"):
        (stored / name).write_bytes((stored / name).read_bytes()[:-9])
    text = (stored / "signals.csv").read_text()
    (stored / "signals.csv").write_text(
        text.replace("normal,normal", "normal,heating").replace("cooling_w", "loss_w_per_k")
    )
    summary = json.loads((stored / "summary.json").read_text()) | {"rig": "<script>&\x01é"}
    (stored / "summary.json").write_text(json.dumps(summary))
    assert command("export", stored, "--format", "mf4").status == 0
    mdf = open_mdf(stored / "signals.mf4")
    assert len(mdf.get("soc").samples) == 24
    assert mdf.get("ecu_state").samples[0] == b"heating"
    assert mdf.get("loss_w_per_k").unit == "W/K"
    assert "rig: <script>&\\u0001é" in mdf.header.description
    result = command("export", stored, "--format", "blf", "--json").json
    assert (result["frames"], "line 141" in result["remarks"][0]) == (140, True)


def test_a_run_without_a_step_is_exported(stored, command, open_mdf):
    for name, lines in {"signals.csv": 1, "timing.csv": 1, "bus.log": 0, "events.jsonl": 0}.items():
        (stored / name).write_text("".join((stored / name).read_text().splitlines(True)[:lines]))
    assert [command("export", stored, "--format", f).status for f in ("mf4", "blf", "asc")] == [
        0
    ] * 3
    assert len(open_mdf(stored / "signals.mf4").get("soc").samples) == 0
    assert [*can.LogReader(stored / "bus.blf"), *can.LogReader(stored / "bus.asc")] == []


def test_a_lone_ecus_signals_come_from_its_frames(stored, command, open_mdf):
    (stored / "signals.csv").unlink()
    assert command("export", stored, "--format", "mf4").status == 0
    thermal = database().get_message_by_name("PackThermal")
    logged = list(can.LogReader(stored / "bus.log"))
    sent = [each for each in logged if each.arbitration_id == thermal.frame_id]
    temp = open_mdf(stored / "signals.mf4").get("pack_temp_c")
    assert temp.samples == pytest.approx([thermal.decode(m.data)["pack_temp_c"] for m in sent])
    times_s = np.array([each.timestamp for each in sent]) - logged[0].timestamp
    assert temp.timestamps == pytest.approx(times_s, abs=1e-6)


@pytest.mark.parametrize("kind", ["blf", "asc"])
def test_every_kind_of_frame_comes_back_with_its_time(stored, command, kind):
    wanted = [
        {"arbitration_id": 0x123, "is_extended_id": False, "data": b"\x01\x02"},
        {"arbitration_id": 0x123, "data": b""},
        {"arbitration_id": 0x7FF, "is_extended_id": False, "is_remote_frame": True},
        {"arbitration_id": 0x1ABCDEF0, "is_fd": True, "data": bytes(range(48))},
        {"is_error_frame": True},
    ]
    if kind == "blf":
        wanted[-1] |= {"arbitration_id": 0x40, "is_extended_id": False, "data": bytes(range(8))}
    ids = [0x123, 0x123 | EXTENDED, 0x7FF | REMOTE, 0x1ABCDEF0 | EXTENDED | FD, 0x40 | ERROR]
    data = [b"\x01\x02", b"", b"", bytes(range(48)), bytes(range(8))]
    times_ns = [n * 1_000_251_000 for n in range(5)]
    write_log(list(zip(times_ns, ids, data, strict=True)), stored / "bus.log")
    assert command("export", stored, "--out", f"new/x.{kind.upper()}").status == 0
    found = can.LogReader(f"new/x.{kind.upper()}", relative_timestamp=False)
    for message, fields, time_ns in zip(found, wanted, times_ns, strict=True):
        expected = can.Message((EPOCH_NS + time_ns) / 1e9, channel=0, **fields)
        assert message.equals(expected, timestamp_delta=1e-6), (message, expected)


@pytest.mark.parametrize(
    ("words", "sentence"),
    [
        (["stored"], "Say what to write"),
        (["stored", "--format", "mdf"], "Did you mean 'mf4'"),
        (["stored", "--format", "blf", "--out", "x.asc"], "End its name with .blf"),
        (["stored", "--format", "asc", "--out", "stored/bus.log"], "never overwrites"),
        (["stored", "--format", "asc", "--out", "stored/bus.log/x"], "Cannot make"),
        (["stored/bus.log", "--format", "asc"], "is not a run folder"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(stored, command, words, sentence):
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    result = command("export", *words)
    assert (result.status, sentence in result.error) == (2, True), result.error
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_an_export_that_fails_leaves_no_file(stored, command, monkeypatch):
    def fill_the_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setitem(sys.modules, "asammdf", None)
    assert "btms-hil[mdf]" in command("export", stored, "--out", "x.mf4").error
    monkeypatch.setattr(frames, "_account", fill_the_disk)
    result = command("export", stored, "--out", "x.blf")
    assert (result.status, "No space left" in result.error) == (3, True)
    assert not list(Path().glob("x.*"))
