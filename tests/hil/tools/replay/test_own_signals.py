"""`hil replay` of a rig whose commands and measurements are several frames of its own."""

import shutil

import pytest

from hil import InputError
from hil.rig.messages import protocol_of
from tests.hil.tools.replay.test_on_bus import Elsewhere
from tests.hil.tools.replay.test_replay import counts, fault
from tests.support.bench import IDS, Bench
from tests.support.logs import model_frames, replayed, write_log
from tests.support.rigs import OWN, VEHICLE, ZHU, edit, make_rig

FINER = {"actuators.pump.resolution": 0.0005}
FURTHER = {"measurements.pack_heat_w": {"min": 0.0, "max": 5000.0, "resolution": 1.0}}
HANDSHAKE = {"faults": [fault("drop", 1000)]}
"""With a fault to come, `model` mode plays the whole protocol."""
FAULTS = [
    [fault("drop", duration_s=14, probability=0.2)],
    [fault("corrupt", duration_s=14, probability=0.2)],
    [fault("delay", periods=3), fault("repeat", 25, 4)],
    [fault("ecu-silent"), fault("plant-silent", 22), fault("temp-invalid", 3, 3, signal="flow")],
]


def own(settings=None, name=OWN):
    return make_rig(str(name), {"run.mode": "model", "run.duration_s": 40} | (settings or {}))


def differing(results):
    return [name for name, each in results["signals"].items() if each["differing"]]


@pytest.fixture(scope="module")
def frames():
    return model_frames(own(HANDSHAKE))


def test_a_change_is_found_in_whichever_frame_it_travels(frames):
    assert counts(replayed(frames, own())) == (40, 0)
    part, last = ([s.name for s in each.signals] for each in protocol_of(own()).commands)
    assert ("heater_a_w" in part, "pump" in last) == (True, True)
    assert differing(replayed(frames, own({"controller.gain_per_k": 0.11}))) == ["pump"]
    shutil.copytree(OWN, "mine")
    edit("mine/controller.py", '"heater_a_w": flow', '"heater_a_w": 2 * flow')
    assert differing(replayed(frames, own(name="mine"))) == ["heater_a_w"]


@pytest.mark.parametrize("faults", FAULTS)
@pytest.mark.parametrize("mode", ["model", pytest.param("realtime", marks=pytest.mark.slow)])
def test_faults_make_no_difference(faults, mode):
    rig = own({"run.mode": mode, "run.speed": 10, "faults": faults})
    frames = model_frames(rig) if mode == "model" else Bench(rig).run().records.frames
    compared, differs = counts(replayed(frames, rig))
    assert (20 <= compared < 40, differs) == (True, 0)
    assert Elsewhere(rig).play(frames, rig) == (compared, 0)


@pytest.mark.parametrize("lost", [0, 1])
def test_a_command_that_lacks_a_frame_is_not_compared(frames, lost):
    frame_id = protocol_of(own()).commands[lost].frame_id
    gone = [each for each in frames if each[1] == frame_id][7]
    results = replayed([each for each in frames if each != gone], own({"controller.gain_per_k": 0}))
    assert counts(results) == (39, 39)


def test_a_bare_log_needs_its_rig_and_no_plant(frames, command):
    shutil.copytree(OWN, "mine", ignore=shutil.ignore_patterns("plant.py"))
    assert counts(command("replay", write_log(frames), "mine", "--json").json) == (40, 0)
    edit("mine/rig.toml", '[plant]\nmodel = "plant.py:Block"', "")
    assert counts(command("replay", "frames.log", "mine", "--json").json) == (40, 0)
    assert "has other signals than the rig" in command("replay", "frames.log").error


def test_a_log_of_model_mode_tells_its_layout_without_a_handshake(command):
    assert command("run", OWN, "--mode=model", "--duration=5", "--out=run").status == 0
    assert command("replay", "run").status == 0
    for words in ([ZHU], ["--set=actuators.pump.resolution=0.0005"]):
        assert "lays them out otherwise" in command("replay", "run", *words).error


def test_a_log_of_another_layout_is_refused(frames):
    plain = model_frames(own(HANDSHAKE, ZHU))
    for log, rig in ((frames, own(FINER)), (plain, own(FURTHER, ZHU))):
        with pytest.raises(InputError, match="lays them out otherwise"):
            replayed(log, rig)
    # Among a third party's frames with that ID, one passes our CRC by chance.
    layout = next(each for each in frames if each[1] == IDS["EcuLayout"])
    theirs = [(layout[0], layout[1], bytes([layout[2][0] ^ 1]) + layout[2][1:])] * 30
    assert counts(replayed([*theirs, layout, *plain], own(name=ZHU))) == (40, 0)


@pytest.mark.parametrize("mode", ["model", pytest.param("realtime", marks=pytest.mark.slow)])
def test_they_replay_beside_a_mapping_and_within_it(mode):
    signals = {"pack_temp_c": "Cells.Hottest", "outlet_temp_c": "Cells.Inlet"}
    mapping = {
        "dbc": str(VEHICLE.with_suffix(".dbc")),
        "signals": signals | {"pump": "Cooling.Fan"},
    }
    settings = {"mapping": mapping, "run.mode": mode, "run.speed": 10}
    settings["mapping"]["signals"]["pump"] = {"signal": "Cooling.Fan", "scale": 0.01}
    rig = own(settings)
    frames = model_frames(rig) if mode == "model" else Bench(rig).run().records.frames
    compared, differs = counts(replayed(frames, rig))
    assert (compared >= 39, differs) == (True, 0)
    assert differing(replayed(frames, own(settings | {"controller.gain_per_k": 0.05}))) == ["pump"]


def test_on_a_bus_a_lost_frame_of_the_handshake_or_a_command_is_asked_for_again(frames):
    rig = own()
    elsewhere, part_id = Elsewhere(rig), protocol_of(rig).commands[0].frame_id
    losses = {IDS["EcuLayout"]: iter([True]), part_id: iter([False] * 5 + [True])}
    receive = elsewhere.receive

    def lossy(timeout_s):
        frame = receive(timeout_s)
        return None if frame and next(losses.get(frame[0], iter([])), False) else frame

    elsewhere.receive = lossy
    assert elsewhere.play(frames, rig) == (40, 0)
    assert [frame_id for _, frame_id in elsewhere.sent[:2]] == [IDS["PlantStatus"]] * 2
    assert Elsewhere(own({"controller.gain_per_k": 0})).play(frames, rig) == (40, 40)


def test_on_a_bus_an_ecu_of_another_layout_is_refused(frames):
    plain = own(name=ZHU)
    cases = (own(FINER), frames, own()), (plain, frames, own()), (own(), model_frames(plain), plain)
    for theirs, log, rig in cases:
        elsewhere = Elsewhere(theirs)
        with pytest.raises(InputError, match="has other signals than the log's rig"):
            elsewhere.play(log, rig)
        elsewhere.receive(0)
        assert elsewhere.ecu.link.end.name == "REFUSED"
