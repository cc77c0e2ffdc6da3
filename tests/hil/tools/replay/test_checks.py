"""A replay without a difference passes only if it tested the controller."""

import json
from contextlib import nullcontext
from pathlib import Path

import pytest

import hil
from hil.bus.logs.bus_log import read_log
from hil.tools.replay.replay import Replay
from hil.tools.replay.script import steps_spanned
from tests.hil.tools.replay.test_on_bus import Elsewhere
from tests.hil.tools.replay.test_replay import PID, fault
from tests.support.bench import IDS, Bench
from tests.support.logs import model_frames, replayed, write_log
from tests.support.rigs import VEHICLE, ZHU, make_rig

SHORT = PID | {"plant.initial_temp_c": 29, "run.duration_s": 30}
MODEL = SHORT | {"run.mode": "model"}
TIMED = SHORT | {"run.speed": 10}
RAISES = """
import hil
class Raises(hil.Controller):
    def step(self, sample):
        return dict.fromkeys(self.actuators, 0 / (sample.time_s != 7))
"""


def verdicts(results):
    return {each["name"]: each["verdict"] for each in results["checks"]}


def frames_of(rig):
    return model_frames(rig) if rig.run.mode == "model" else Bench(rig).run().records.frames


@pytest.fixture
def on_a_bus(monkeypatch):
    """Replays frames to an ECU behind a simulated port."""

    def play(frames, rig, elsewhere=None):
        elsewhere = elsewhere or Elsewhere(rig)
        context = elsewhere._context(elsewhere)
        monkeypatch.setattr("hil.tools.replay.replay.opened", lambda *_: nullcontext(context))
        replay = Replay(read_log(write_log(frames)), rig)
        replay.play(context.bus)
        return replay.results(replay.differences())

    return play


def test_a_controller_that_fails_as_it_did_in_the_run_fails_the_replay_unless_waived(command):
    Path("mine.py").write_text(RAISES)
    hil.run(mode="model", duration_s=30, controller="mine.py:Raises", out="run")
    result = command("replay", "run", "--out", "out")
    assert (result.status, "No difference" in result.stdout) == (1, False)
    assert "controller_ran failed: the controller failed 1 time" in result.stdout
    assert "ZeroDivisionError" in Path("out/report.html").read_text()
    kept = json.loads(Path("out/replay.json").read_text())
    assert (kept["outcome"], kept["compared"], kept["differing"]) == ("fail", 30, 0)
    assert verdicts(kept) == {"controller_ran": "fail", "enough_compared": "pass"}

    result = command("replay", "run", "--set", "checks.allow=controller_ran", "--json")
    assert (result.status, result.json["outcome"]) == (0, "pass")
    assert verdicts(result.json)["controller_ran"] == "waived"


def test_one_step_of_thirty_is_no_pass_unless_waived(command):
    hil.run(mode="model", duration_s=30, controller="pid", faults="ecu-silent@1+99", out="run")
    result = command("replay", "run")
    assert (result.status, "No difference" in result.stdout) == (1, False)
    assert "only 1 of the log's 30 steps" in result.stdout
    result = command("replay", "run", "--set", "checks.allow=enough_compared", "--json")
    assert (result.status, verdicts(result.json)["enough_compared"]) == (0, "waived")


@pytest.mark.parametrize(
    ("name", "settings", "lost"),
    [
        (ZHU, MODEL, fault("ecu-silent", 1, 99)),
        (ZHU, MODEL, fault("plant-silent", 1, 99)),
        (ZHU, MODEL, fault("plant-silent", 0, 29)),
        (ZHU, TIMED, fault("drop", 1, 28, probability=1.0)),
        (str(VEHICLE), MODEL, fault("ecu-silent", 1, 99)),
        (str(VEHICLE), TIMED, fault("ecu-silent", 1, 99)),
    ],
)
def test_steps_count_whichever_frames_they_lack_offline_and_on_a_bus(
    on_a_bus, name, settings, lost
):
    rig = make_rig(name, settings | {"faults": [lost]})
    frames = frames_of(rig)
    for results in (replayed(frames, rig), on_a_bus(frames, rig)):
        assert (results["outcome"], results["differing"]) == ("fail", 0)
        assert (results["compared"] <= 2, results["log_steps"] >= 30) == (True, True)
        assert verdicts(results)["enough_compared"] == "fail"


@pytest.mark.parametrize(("silent_s", "outcome"), [(15, "pass"), (16, "fail")])
def test_half_of_the_steps_are_enough(silent_s, outcome):
    rig = make_rig(ZHU, MODEL | {"faults": [fault("ecu-silent", 5, silent_s)]})
    results = replayed(model_frames(rig), rig)
    assert (results["compared"], results["outcome"]) == (30 - silent_s, outcome)


def test_damaged_measurements_do_not_shorten_the_log():
    rig = make_rig(ZHU, MODEL)
    frames = model_frames(rig)
    for n in [n for n, each in enumerate(frames) if each[1] == IDS["PackThermal"]][2:]:
        frames[n] = *frames[n][:2], frames[n][2][:5]
    results = replayed(frames, rig)
    assert (results["steps"], results["log_steps"], results["outcome"]) == (2, 30, "fail")


def test_a_command_that_is_only_held_is_not_compared_for_ever(on_a_bus):
    """An ECU on its own timer answers once and dies, where the recorded one kept that command."""
    rig = make_rig(str(VEHICLE), TIMED | {"controller.name": "always-on"})
    frames = frames_of(rig)
    assert on_a_bus(frames, rig)["outcome"] == "pass"
    elsewhere = Elsewhere(rig)
    serve = elsewhere.ecu.serve
    elsewhere.ecu.serve = lambda wait_s: (
        elsewhere._inbox.clear() if elsewhere.ecu.recorder.timing else serve(wait_s)
    )
    results = on_a_bus(frames, rig, elsewhere)
    assert (results["differing"], verdicts(results)["enough_compared"]) == (0, "fail")


def test_a_controller_that_was_not_seen_to_run_is_untested(on_a_bus):
    rig = make_rig(ZHU, MODEL)
    assert verdicts(on_a_bus(model_frames(rig), rig))["controller_ran"] == "pass"
    Path("mine.py").write_text(RAISES)
    rig = make_rig(ZHU, MODEL | {"controller.name": "mine.py:Raises"})
    assert verdicts(on_a_bus(model_frames(rig), rig))["controller_ran"] == "untested"
    rig = make_rig(ZHU, MODEL | {"faults": [fault("temp-invalid", 0, 99)]})
    assert verdicts(replayed(model_frames(rig), rig))["controller_ran"] == "untested"


@pytest.mark.parametrize(
    ("on_wire", "steps"),
    [
        ([], 0),
        ([7], 1),
        ([65_534, 65_535, 0, 1], 4),
        ([0, 0, 500, 500], 501),
        ([0, 1, 31_000, 2, 3], 4),
    ],
)
def test_step_numbers_wrap_and_a_stray_one_is_left_out(on_wire, steps):
    assert steps_spanned(on_wire) == steps
