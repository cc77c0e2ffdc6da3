"""`hil replay --bus`."""

from collections import deque
from pathlib import Path

import pytest

from hil import InputError, RunError
from hil.bus import links
from hil.bus.logs.bus_log import read_log
from hil.bus.spec import BusSpec
from hil.core.clock import Clock
from hil.nodes.ecu.node import EcuNode
from hil.nodes.endpoint import NodeContext
from hil.nodes.recorder import Recorder
from hil.tools.replay import on_bus
from hil.tools.replay.differences import Differences, parse_tolerances
from hil.tools.replay.replay import Replay
from tests.hil.tools.replay.test_replay import MODEL, PID, WARM, fault
from tests.support.bench import IDS, MS, Bench
from tests.support.commands import PATIENCE_S, started, wait_until
from tests.support.logs import model_frames, replayed, write_log
from tests.support.rigs import MASOUDI, VEHICLE, ZHU, make_rig


class Elsewhere:
    """The player's port, with a real ECU node behind it and a simulated clock."""

    def __init__(self, rig, is_lost=lambda frame_id: False):
        self.now_ns, self.sent = 0, []
        self._is_lost, self._inbox, self._outbox = is_lost, deque(), deque()

        class Port:
            send = staticmethod(lambda *frame: self._outbox.append(frame) or True)
            receive = staticmethod(lambda _: self._inbox.popleft() if self._inbox else None)

        self.ecu = EcuNode(rig, self._context(Port))

    def _context(self, port, **more):
        recorder, clock = Recorder("test", lambda _: None), Clock(lambda: self.now_ns, None)
        return NodeContext(BusSpec("local", "simulated"), port, recorder, clock, **more)

    def send(self, frame_id, data):
        self.sent.append((self.now_ns, frame_id))
        if not self._is_lost(frame_id):
            self._inbox.append((frame_id, data))
        return True

    def receive(self, timeout_s):
        self.ecu.serve(0)
        while self._inbox:
            self.ecu.serve(0)
        if not self._outbox:
            self.now_ns += min(round(timeout_s * 1e9), 10 * MS)
        return self._outbox.popleft() if self._outbox else None

    def play(self, frames, rig, speed=None, **more):
        """Returns how many steps were compared, and how many differ."""
        script = Replay(read_log(write_log(frames)), rig).script
        player = on_bus.BusPlayer(script, self._context(self, **more), speed)
        player.play()
        found = Differences(script, player.answers, player.played, parse_tolerances([], rig))
        return found.compared, found.differs.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        (ZHU, MODEL),
        (ZHU, MODEL | {"faults": [fault("drop", duration_s=20), fault("delay", 32, 4)]}),
        (ZHU, MODEL | {"changes": [{"time_s": 10, "key": "mu", "value": 0.01}]}),
        (ZHU, WARM | {"run.speed": 10, "faults": [fault("drop", 5, 25, direction="to-ecu")]}),
        (str(VEHICLE), MODEL),
        (str(VEHICLE), WARM | {"run.speed": 10}),
    ],
)
def test_an_ecu_elsewhere_gives_the_recorded_commands_unless_it_is_another(name, settings):
    rig = make_rig(name, settings)
    frames = model_frames(rig) if rig.run.mode == "model" else Bench(rig).run().records.frames
    compared, differing = Elsewhere(rig).play(frames, rig)
    assert (compared > 20, differing) == (True, 0)
    assert Elsewhere(make_rig(name, settings | PID)).play(frames, rig)[1] > 10


@pytest.fixture(scope="module")
def rig():
    return make_rig(ZHU, MODEL)


@pytest.fixture(scope="module")
def frames(rig):
    return model_frames(rig)


def test_it_keeps_the_speed_spares_a_wire_and_ends_the_run(rig, frames):
    elsewhere = Elsewhere(rig)
    assert elsewhere.play(frames, rig, speed=4, frame_s=0.001) == (40, 0)
    steps_ns = [time_ns for time_ns, frame_id in elsewhere.sent if frame_id == IDS["PackThermal"]]
    assert steps_ns[-1] - steps_ns[0] == pytest.approx(39e9 / 4, abs=10 * MS)
    times_ns = [time_ns for time_ns, frame_id in elsewhere.sent if frame_id == IDS["LoadPreview"]]
    assert max(map(times_ns.count, times_ns)) == 2
    assert IDS["FlowCommand"] not in {frame_id for _, frame_id in elsewhere.sent}
    elsewhere.receive(0)
    assert elsewhere.ecu.link.end.name == "FINISHED"


def test_a_step_that_the_bus_loses_is_sent_again(rig, frames):
    losses = iter([False] * 5 + [True])
    elsewhere = Elsewhere(rig, lambda each: each == IDS["PackThermal"] and next(losses, False))
    assert elsewhere.play(frames, rig) == (40, 0)


def test_an_ecu_that_is_absent_silent_or_of_another_rig_is_named(rig, frames):
    with pytest.raises(RunError, match="No ECU answered"):
        Elsewhere(rig, lambda _: True).play(frames, rig)
    elsewhere = Elsewhere(rig, lambda _: elsewhere.ecu.recorder.time_s >= 7)
    with pytest.raises(RunError, match="fell silent after 7 steps"):
        elsewhere.play(frames, rig)
    with pytest.raises(InputError, match="sends frame 0x080"):
        Elsewhere(make_rig(MASOUDI, PID)).play(frames, rig)


def test_only_the_command_line_can_name_a_bus(stored, command, monkeypatch):
    """No bus is opened here: `opened` only notes which one was asked for."""
    asked = []

    def refuse(bus, rig):
        asked.append(str(bus))
        raise RunError("It stays shut.")

    monkeypatch.setattr("hil.tools.replay.replay.opened", refuse)
    monkeypatch.setattr(links, "is_up", lambda name: name == "can0")
    rig_file = stored / "rig.toml"
    text = rig_file.read_text()
    spec = next(line for line in text.splitlines() if line.startswith("spec = "))
    rig_file.write_text(text.replace(spec, 'spec = "socketcan:can0"'))
    assert (command("replay", stored).status, asked) == (0, [])
    command("replay", stored, "--bus", "auto")
    command("replay", stored, "--bus", "socketcan:can0")
    assert asked == ["local:hil", "socketcan:can0"]


@pytest.mark.slow
def test_hil_ecu_answers_a_replay_and_its_own_log_replays_too(stored, command, channel):
    bus, rig_file = f"local:{channel}", stored / "rig.toml"
    patience = f"--set=bus.peer_timeout_s={PATIENCE_S}"
    with started("ecu", rig_file, "--bus", bus, "--out", "ecu", patience) as ecu:
        wait_until(Path("ecu/bus.log").exists)
        result = command("replay", stored, "--bus", bus, "--json", patience)
        assert ecu.wait(PATIENCE_S) == 0
    assert (result.status, result.json["compared"], result.json["bus"]) == (0, 20, bus)
    results = replayed(Path("ecu"), make_rig(str(rig_file)))
    assert (results["compared"], results["differing"]) == (20, 0)
    assert command("export", "ecu", "--format", "asc").status == 0
