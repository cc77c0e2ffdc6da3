"""`hil replay`, offline."""

import csv
import json
from pathlib import Path

import can
import pytest

from hil.bus import protocol
from hil.bus.port import ERROR
from hil.rig.layers import built_in_rigs
from tests.support.bench import IDS, MS, Bench, protect
from tests.support.frames import as_tuples
from tests.support.logs import model_frames, replayed, write_log
from tests.support.rigs import MASOUDI, VEHICLE, ZHU, make_rig

WARM = {"plant.initial_temp_c": 29, "run.duration_s": 40}
MODEL = WARM | {"run.mode": "model"}
PID = {"controller.name": "pid"}
QUICK = WARM | {"run.speed": 10}


def fault(kind, start_s=10, duration_s=8, **keys):
    return {"kind": kind, "start_s": start_s, "duration_s": duration_s, **keys}


def counts(results):
    return results["compared"], results["differing"]


def test_our_own_log_differs_only_with_another_controller_or_setting():
    rig = make_rig(ZHU, MODEL)
    frames = model_frames(rig)
    assert counts(replayed(frames, rig)) == (40, 0)
    for change in (PID, {"controller.mu": 0.01}):
        assert replayed(frames, make_rig(ZHU, MODEL | change))["outcome"] == "fail"


@pytest.mark.slow
@pytest.mark.parametrize("name", built_in_rigs())
def test_every_simulated_rig_replays(name):
    rig = make_rig(name)
    if rig.plant["model"] == "physical":
        pytest.skip("it needs its board")
    rig = make_rig(name, {"run.mode": "model", "run.duration_s": 60 * rig.timing.control_period_s})
    assert counts(replayed(model_frames(rig), rig)) == (60, 0)


@pytest.mark.parametrize(
    "faults",
    [
        [fault("drop", duration_s=20)],
        [fault("corrupt", duration_s=20)],
        [fault("delay", periods=3), fault("repeat", 25, 4)],
        [fault("ecu-silent", duration_s=15), fault("temp-invalid", 22)],
        [fault("plant-silent", duration_s=14), fault("flood", 5, 2)],
    ],
)
@pytest.mark.parametrize("mode", ["model", pytest.param("realtime", marks=pytest.mark.slow)])
def test_faults_make_no_difference(faults, mode):
    if mode == "realtime":  # Fifteen lost commands leave their counter as if none had been sent.
        faults = [each | {"duration_s": min(each["duration_s"], 14)} for each in faults]
    rig = make_rig(ZHU, QUICK | {"run.mode": mode, "faults": faults})
    results = replayed(
        model_frames(rig) if mode == "model" else Bench(rig).run().records.frames, rig
    )
    assert results["differing"] == 0
    assert 20 <= results["compared"] < 40


def test_a_setting_that_was_changed_in_the_run_is_changed_by_the_log_alone():
    changes = [{"time_s": 10, "key": "mu", "value": 0.01}]
    frames, rig = model_frames(make_rig(ZHU, MODEL | {"changes": changes})), make_rig(ZHU, MODEL)
    assert counts(replayed(frames, rig)) == (40, 0)
    without = [each for each in frames if each[1] != IDS["SettingChange"]]
    assert replayed(without, rig)["first_difference"]["time_s"] >= 10


def both_logs(bench):
    """The plant's and the ECU's."""
    heard = []
    bench.ecu.recorder.flush = lambda: heard.extend(as_tuples(bench.ecu.recorder.take().frames))
    return bench.run().records.frames, heard


def test_an_ecu_that_fell_behind_is_followed_in_either_nodes_log():
    rig = make_rig(MASOUDI, QUICK)
    bench, held = Bench(rig), []
    serve = bench.ecu.serve

    def stall(frame):
        held.append(frame)
        is_stalled = bench.step in (10, 11, 12, 13, 20)
        return [] if is_stalled else [held.pop(0) for _ in list(held)]

    def wake_with_the_step(frame):
        return (
            held.append(frame) or [] if held and frame[0] == IDS["PackElectrical"] else stall(frame)
        )

    bench.to_ecu = wake_with_the_step
    bench.ecu.serve = lambda timeout_s: held or serve(timeout_s)
    for frames in both_logs(bench):
        results = replayed(frames, rig)
        assert (results["overtaken"], *counts(results)) == (3, 37, 0)


def test_a_plant_that_stalled_between_two_measurements_is_followed_in_either_log():
    rig = make_rig(ZHU, QUICK)
    bench = Bench(rig)

    def stall(frame):
        if frame[0] == IDS["PackThermal"] and bench.step == 10:
            bench.now_ns += 200 * MS
            bench.ecu.serve(0)
        return [frame]

    bench.to_ecu = stall
    logs = both_logs(bench)
    commands = [data for _, frame_id, data in logs[0] if frame_id == IDS["FlowCommand"]]
    decoded = [
        protocol.message("FlowCommand").decode(each, decode_choices=False) for each in commands
    ]
    assert [each["step"] for each in decoded if each["ecu_state"] and not each["unasked"]] == [10]
    assert [counts(replayed(each, rig)) for each in logs] == [(40, 0)] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"run.mode": "model"},
        {"run.mode": "model", "faults": [fault("drop"), fault("plant-silent", 25)]},
        {"run.speed": 10},
        {"run.speed": 10, "faults": [fault("ecu-silent")]},
        {"timing.control_period_s": 2},  # Its command is repeated between the steps.
    ],
)
def test_a_mapped_rig_replays(settings):
    rig = make_rig(str(VEHICLE), WARM | settings)
    is_model = rig.run.mode == "model"
    log = write_log(model_frames(rig) if is_model else Bench(rig).run().records.frames)
    results = replayed(log, rig)
    assert (results["compared"] >= 19, results["differing"]) == (True, 0)
    assert results["log"]["foreign_frames"] == 0
    assert replayed(log, make_rig(str(VEHICLE), WARM | settings | PID))["differing"] > 10


@pytest.mark.slow
def test_a_run_longer_than_the_step_counter_is_compared_to_its_end():
    settings = PID | {"run.mode": "model", "run.duration_s": 660, "timing.control_period_s": 0.01}
    rig = make_rig(ZHU, WARM | settings)
    frames = model_frames(rig)
    last = max(index for index, frame in enumerate(frames) if frame[1] == IDS["FlowCommand"])
    time_ns, frame_id, data = frames[last]
    frames[last] = time_ns, *protect(frame_id, data[:4] + b"\x01\x00" + data[6:])
    results = replayed(frames, rig)
    assert counts(results) == (66_000, 1)
    assert results["first_difference"]["step"] == 65_999


def test_two_runs_in_one_log_each_start_afresh():
    rig = make_rig(ZHU, WARM | {"run.mode": "lockstep"})
    results = replayed(Bench(rig).run().records.frames * 2, rig)
    assert (counts(results), results["remarks"]) == ((80, 0), ["Its 2 runs are laid end to end."])


def test_foreign_and_damaged_frames_and_other_channels_are_counted_and_skipped():
    rig = make_rig(ZHU, MODEL)
    frames = model_frames(rig)
    thermal = next(each for each in frames if each[1] == IDS["PackThermal"])
    noise = [(0, 0x555, b"\x01"), (0, ERROR | 0x40, bytes(8)), (0, thermal[1], thermal[2][:5])]
    noise += [(0, thermal[1], b"\xff" + thermal[2][1:]), *[(0, IDS["PlantPace"], bytes(8))] * 3]
    log = write_log(frames[:50] + noise + frames[50:])
    log.write_text(f"(1800000000.0) can1 180#{thermal[2].hex()}\n(18000\n{log.read_text()}")
    results = replayed(log, rig)
    assert counts(results) == (40, 0)
    keys = ("foreign_frames", "damaged_frames", "error_frames", "damaged_lines", "channel")
    assert [results["log"][key] for key in keys] == [5, 2, 1, 1, "can0"]
    assert replayed(log, rig, channel="can1")["steps"] == 1


def test_differences_are_placed_measured_and_held_to_the_tolerance():
    rig = make_rig(ZHU, MODEL)
    frames = model_frames(rig)
    commands = [n for n, each in enumerate(frames) if each[1] == IDS["FlowCommand"]]
    for step, raw in {7: 100, 8: 300, 20: 100}.items():  # In steps of 0.01 g/s.
        time_ns, frame_id, data = frames[commands[step]]
        air = (int.from_bytes(data[4:6], "little") + raw).to_bytes(2, "little")
        frames[commands[step]] = time_ns, *protect(frame_id, data[:4] + air + data[6:])
    results = replayed(frames, rig)
    assert [(each["start_s"], each["steps"]) for each in results["spans"]] == [(7, 2), (20, 1)]
    first = results["first_difference"]["signals"]
    assert first["air_flow_kgps"]["recorded"] - first["air_flow_kgps"]["replayed"] == pytest.approx(
        1e-3
    )
    air = results["signals"]["air_flow_kgps"]
    assert (air["largest"], air["largest_at_s"]) == (0.003, 8)
    assert air["rms"] == pytest.approx((11e-6 / 40) ** 0.5)
    for tolerances, differing in {"0.001": 1, "5%": 0, "4.9%": 1, "air_flow_kgps=0 1": 3}.items():
        assert replayed(frames, rig, tolerances=tolerances.split())["differing"] == differing


def test_a_preview_that_the_log_lacks_and_a_controller_that_fails_are_pointed_out():
    frames = model_frames(make_rig(ZHU, MODEL | PID))
    assert "and the log has none" in replayed(frames, make_rig(ZHU))["remarks"][0]
    Path("bad.py").write_text(
        "import hil\nclass Bad(hil.Controller):\n    def step(self, sample):\n        return 1 / 0"
    )
    results = replayed(frames, make_rig(ZHU, {"controller.name": "bad.py:Bad"}))
    assert "ZeroDivisionError" in results["remarks"][0]
    assert results["signals"]["ecu_state"]["differing"] == 40


@pytest.mark.parametrize("kind", ["blf", "asc", "trc"])
def test_a_log_replays_in_any_format_with_the_rig_beside_it(stored, command, kind):
    if kind == "trc":
        with can.Logger(stored / "bus.trc") as writer:
            for message in can.LogReader(stored / "bus.log"):
                writer(message)
    else:
        command("export", stored, "--format", kind)
    result = command("replay", stored / f"bus.{kind}", "--json")
    assert (result.status, result.json["rig"], counts(result.json)) == (0, "stored", (20, 0))


def test_a_difference_exits_with_1_and_leaves_a_table_and_a_page(stored, command):
    words = "--controller", "pid", "--set", "name=<script>[b]", "--out", "out"
    result = command("replay", stored, *words)
    assert result.status == 1
    assert "The first is step 0" in result.stdout
    assert "<script>[b]" in result.stdout
    assert json.loads(Path("out/replay.json").read_text())["outcome"] == "fail"
    assert "&lt;script&gt;[b]" in Path("out/report.html").read_text()
    with Path("out/commands.csv").open() as ours, (stored / "signals.csv").open() as run:
        first, applied = next(csv.DictReader(ours)), next(csv.DictReader(run))
    assert first["recorded_air_flow_kgps"] == applied["air_flow_kgps"]
    assert first["replayed_air_flow_kgps"] != applied["air_flow_kgps"]
    assert "never overwrites" in command("replay", stored, *words).error


def test_a_log_without_commands_never_passes(stored, command):
    lines = (stored / "bus.log").read_text().splitlines(keepends=True)
    (stored / "bus.log").write_text("".join(each for each in lines if " 081#" not in each))
    result = command("replay", stored, "--json")
    assert (result.status, result.json["outcome"], result.json["steps"]) == (2, "error", 20)
    assert Path(result.json["folder"], "commands.csv").exists()


@pytest.mark.parametrize(
    ("words", "sentence"),
    [
        (["absent.log"], "Cannot read absent.log"),
        (["stored", MASOUDI], "sends FlowCommand"),
        (["stored", "--set", "timing.control_period_s=2"], "control period of 1 s"),
        (["stored", "--tolerance", "air_flow=1"], "Did you mean 'air_flow_kgps'"),
        (["stored", "--tolerance", "nan"], "no amount"),
        (["stored", "--channel", "can7"], "Unknown channel"),
        (["stored", "--speed", "2"], "with --bus"),
        (["stored", "--bus", "local:unused", "--speed", "0"], "--speed must be"),
        (["stored", "--bus", "local:unused", "--controller", "pid"], "to `hil ecu`"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(stored, command, words, sentence):
    result = command("replay", *words)
    assert (result.status, sentence in result.error) == (2, True), result.error
    assert not Path("runs").exists()
