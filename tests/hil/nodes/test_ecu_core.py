"""The ECU's core between a scripted port and a made-up clock. cantools speaks for the plant."""

import binascii
import functools
import math
from collections import Counter, deque

import e2e
import pytest

from hil import Controller, Settings
from hil.bus.port import ERROR
from hil.bus.protocol import Phase, State
from hil.bus.spec import BusSpec
from hil.core.clock import Clock
from hil.core.routines import PythonRoutine
from hil.nodes.ecu.node import EcuNode
from hil.nodes.ecu.serving import patience_ns
from hil.nodes.endpoint import NodeContext
from hil.nodes.recorder import Recorder
from hil.rig import plugins
from hil.rig.messages import protocol_of
from tests.support.bench import protect
from tests.support.frames import as_tuples
from tests.support.rigs import MASOUDI, OWN, make_rig

US, MS, S = 1000, 1_000_000, 1_000_000_000
SEND_NS, SOLVE_NS, POLL_NS = 10 * US, 30 * US, 20 * US
FAN = "fan_velocity_mps"
USUAL = {"pack_temp_c": 30, "air_temp_c": 25, "coolant_temp_c": 25, "soc": 0.5}


class Tenth(Controller):
    """Each actuator gets a tenth of the temperature. It tells the `ecu` what it is shown."""

    class Settings(Settings):
        gain: float = 0.1
        preview_s: int = 0
        traffic_s: int = 0

    observed = ("steps",)
    ecu = None

    def start(self):
        self.steps = 0
        self.preview_s, self.traffic_preview_s = self.settings.preview_s, self.settings.traffic_s

    def step(self, sample):
        self.steps += 1
        self.ecu.now_ns += SOLVE_NS
        previews = {
            name: list(getattr(sample, name)) for name in ("preview_w", "traffic_preview_w")
        }
        self.ecu.seen.append(vars(sample) | previews)
        self.ecu.in_step()
        return dict.fromkeys(self.actuators, self.settings.gain * sample.pack_temp_c)


@functools.cache
def rig_with(name, *settings):
    ours = {"controller.name": plugins.register(Tenth), "safety.fallback_controller": "always-on"}
    return make_rig(name, ours | dict(settings))


class Ecu:
    """It is also its node's port. A frame that is sent comes back as its name and its signals."""

    def __init__(self, settings=None, rig=MASOUDI, **context):
        self.rig = rig_with(rig, *(settings or {}).items())
        self.protocol = protocol_of(self.rig)
        self.now_ns, self.is_bus_up, self.in_step = 0, True, lambda: None
        self.poll_ns = 0
        self.inbox, self.sent, self.seen, self.sleeps_ns = deque(), [], [], []
        self._counters, self._counters_heard = Counter(), Counter()
        self._messages = {key: m for m in self.protocol.messages for key in (m.name, m.frame_id)}
        self.recorder, Tenth.ecu = Recorder("ecu", None), self
        clock, bus = Clock(lambda: self.now_ns), BusSpec("local", "scripted")
        self.link = EcuNode(self.rig, NodeContext(bus, self, self.recorder, clock, **context)).link
        self.now_ns, self.seen = 50 * S, []  # A spare controller has been stepped.

    def send(self, frame_id, data):
        self.now_ns += SEND_NS
        message = self._messages[frame_id]
        signals = message.decode(data, decode_choices=False)
        assert e2e.p01.e2e_p01_check(bytearray(data), frame_id)
        assert signals.pop("counter") == self._counters_heard[frame_id] % 15
        self._counters_heard[frame_id] += 1
        del signals["crc"]
        self.sent.append((message.name, {name: round(each, 6) for name, each in signals.items()}))
        return self.is_bus_up

    def receive(self, timeout_s):
        self.sleeps_ns.append(timeout_ns := round(timeout_s * S))
        assert len(self.sleeps_ns) < 20_000, "it never returns"
        if self.inbox and self.inbox[0][0] <= self.now_ns + timeout_ns:
            due_ns, frame = self.inbox.popleft()
            self.now_ns = max(self.now_ns, due_ns)
            return frame
        self.now_ns += timeout_ns or self.poll_ns
        return None

    def frame(self, name, **signals):
        message = self._messages[name]
        values = {each.name: (USUAL | signals).get(each.name, 0) for each in message.signals}
        values["counter"] = signals.get("counter", self._counters[name] % 15)
        self._counters[name] = values["counter"] + 1
        return protect(message.frame_id, message.encode(values))

    def sample(self, step, **signals):
        return [self.frame(each.name, step=step, **signals) for each in self.protocol.measurements]

    def queue(self, *frames, in_ns=0):
        self.inbox.extend((self.now_ns + in_ns, each) for each in frames)

    def hear(self, *frames):
        """What it sends once these are all waiting."""
        self.sent = []
        self.queue(*frames)
        self.link.serve(0)
        while self.inbox or self.link.core.link["is_asked"]:
            self.link.serve(0)
        return self.sent

    def tell(self, name, **signals):
        return self.hear(self.frame(name, **signals))

    def status(self, phase, next_step):
        return self.tell("PlantStatus", phase=int(phase), next_step=next_step)

    def step(self, step, **signals):
        """The first frame of its answer."""
        return self.hear(*self.sample(step, **signals))[0]

    def at(self, time_ns):
        """What it sends if it finds nothing on the bus then."""
        self.now_ns = time_ns
        return self.hear()

    def events(self):
        """Those since the last call."""
        events, self.recorder.events = self.recorder.events, []
        return [(each["time_s"], each["kind"], each["detail"]) for each in events]

    def kinds(self):
        return [kind for _, kind, _ in self.events()]


def fan(step, value=3, state=State.NORMAL, unasked=0):
    return "FanCommand", {"step": step, FAN: value, "ecu_state": state, "unasked": unasked}


def ready(preview_s=0, period_us=1_000_000, command_id=0x080):
    signals = {"command_id": command_id, "preview_s": preview_s, "control_period_us": period_us}
    return "EcuReady", signals


def names(frames):
    return [name for name, _ in frames]


def paced(pace_ns=S, **more):
    """An ECU that has answered step 0, and the time when that came."""
    ecu = Ecu(**more)
    ecu.tell("PlantPace", step_period_us=pace_ns // US)
    came_ns = ecu.now_ns
    ecu.step(0)
    return ecu, came_ns


def own(**context):
    """Two frames of own measurements, and two of commands."""
    return Ecu(rig=str(OWN), **context)


# The handshake and the end.


@pytest.mark.parametrize(("phase", "next_step"), [(Phase.WAITING, 0), (Phase.RUNNING, 70)])
def test_a_waiting_or_running_plant_is_told_what_the_ecu_needs(phase, next_step):
    wishes = {"controller.preview_s": 20, "controller.traffic_s": 300}
    ecu = Ecu(wishes | {"timing.control_period_s": 0.25})
    assert not ecu.link.has_met_plant
    expected = [("TrafficRequest", {"preview_s": 300}), ready(20, 250_000)]
    assert ecu.status(phase, next_step) == expected
    assert (ecu.link.has_met_plant, ecu.link.has_finished, ecu.events()) == (True, False, [])


def test_a_rig_with_own_signals_says_its_layout_before_it_is_ready_and_when_it_joins_a_run():
    ecu = own()
    layout = "EcuLayout", {"layout_id": ecu.protocol.layout_id}
    assert ecu.status(Phase.WAITING, 0) == [layout, ready(command_id=0x313)]
    assert ecu.step(40) == layout
    assert ecu.seen[0]["plant_state"] == 0
    assert "EcuLayout" not in names(ecu.hear(*ecu.sample(41)))


@pytest.mark.parametrize("phase", [Phase.FINISHED, Phase.STOPPED, Phase.REFUSED])
def test_the_run_ends_as_the_plant_says_after_its_last_step(phase):
    ecu = Ecu()
    ecu.step(8)
    assert (ecu.status(phase, 9), ecu.link.end) == ([], phase)


def test_an_end_at_another_step_is_believed_only_if_it_comes_twice_in_a_row():
    ecu = Ecu()
    ecu.step(8)
    for each in ((Phase.STOPPED, 8), (Phase.STOPPED, 10), (Phase.FINISHED, 10)):
        ecu.status(*each)
        assert not ecu.link.has_finished
    ecu.status(Phase.FINISHED, 10)
    assert ecu.link.end == Phase.FINISHED


def test_the_end_of_a_plant_that_it_never_met_is_none_of_its_business():
    ecu = Ecu()
    assert [ecu.status(Phase.FINISHED, 0) for _ in range(2)] == [[], []]
    assert not ecu.link.has_finished


def test_a_plant_that_waits_in_the_middle_of_a_run_is_noise():
    ecu = Ecu()
    ecu.step(0)
    assert (ecu.status(Phase.WAITING, 1), ecu.link.has_finished, ecu.events()) == ([], False, [])


def test_an_ecu_that_keeps_running_misses_no_step_after_the_end():
    ecu, came_ns = paced(settings={"bus.ecu_keeps_running": True}, is_alone=True)
    ecu.status(Phase.FINISHED, 1)
    assert (ecu.at(came_ns + 100 * S), ecu.link.has_finished) == ([], False)


def test_a_new_run_gets_a_new_controller_and_may_use_any_counters():
    ecu = own()
    others = "LoadPreview", "TrafficPreview", "ObserverRequest"
    ecu.hear(*(ecu.frame(each, counter=4) for each in others), *ecu.sample(500, counter=4))
    assert names(ecu.status(Phase.WAITING, 0)) == ["EcuLayout", "EcuReady"]
    ecu.hear(*(ecu.frame(each, counter=4) for each in others), *ecu.sample(0, counter=4))
    assert ecu.kinds() == ["plant_restarted"]
    assert [each["time_s"] for each in ecu.seen] == [500, 0]
    assert ecu.link.control.supervisor.controllers[0].steps == 1


def test_a_run_that_got_no_further_than_its_pace_is_forgotten_too():
    ecu = Ecu()
    ecu.tell("PlantPace", step_period_us=1000)
    ecu.status(Phase.WAITING, 0)
    assert (ecu.at(ecu.now_ns + S), ecu.kinds()) == ([], ["plant_restarted"])


def test_a_running_plant_gives_the_upper_bits_of_its_step():
    ecu = Ecu({"timing.control_period_s": 0.5})
    ecu.status(Phase.RUNNING, 200_021)
    answer = ecu.hear(*ecu.sample(200_021 - 3 * 65_536))
    assert (answer[0], answer[1][1]["step_low"]) == (fan(3413), 5)
    assert ecu.seen[0]["time_s"] == 100_010.5


# A step.


def test_the_last_frame_of_a_sample_is_answered_with_the_command_and_then_its_times():
    ecu = Ecu()
    measured = {"pack_current_a": -12.5, "pack_voltage_v": 201.25, "soc": 0.625}
    measured |= {"pack_temp_c": 31.5, "air_temp_c": 20.125, "coolant_temp_c": -3, "plant_state": 1}
    first, last = ecu.sample(7, **measured)
    assert ecu.hear(first) == []
    ecu.now_ns += MS
    timing = {"step_low": 7, "solve_us": 30, "turnaround_us": 40}
    assert ecu.hear(last) == [fan(7, 3.15), ("EcuTiming", timing)]
    assert ecu.seen[0].items() >= (measured | {"time_s": 7}).items()
    assert (ecu.link.has_met_plant, ecu.events()) == (True, [])


def test_a_step_without_the_controller_has_no_solve_time():
    ecu = Ecu()
    command, (_, timing) = ecu.hear(*ecu.sample(3, pack_temp_c=60))
    assert (command, timing["solve_us"]) == (fan(3, 24, State.FAILSAFE), 1_677_721.5)
    hot = (3, "over_temperature", "the pack is at 60 °C")
    assert ecu.events() == [hot, (3, "state", "normal to failsafe")]


def test_a_command_of_two_frames_goes_out_in_order_and_unasked_only_its_last():
    ecu, came_ns = paced(rig=str(OWN))
    *parts, _ = ecu.hear(*ecu.sample(1, pack_temp_c=30.5))
    assert names(parts) == [each.name for each in ecu.protocol.commands]
    assert [signals["step"] for _, signals in parts] == [1, 1]
    sent = parts[0][1] | parts[1][1]
    assert [sent[name] for name in ecu.rig.actuators] == pytest.approx([1, 3, 3, 3, 3], abs=0.11)
    assert names(ecu.at(came_ns + 2 * S)) == names(parts)[1:]


@pytest.mark.parametrize(
    ("arriving", "state"),
    [
        ((0, 1, 2), State.NORMAL),
        ((2, 0, 1, 0), State.NORMAL),
        ((1, 2), State.DEGRADED),
        ((0, 0, 2), State.DEGRADED),
    ],
)
def test_a_sample_is_whole_if_each_of_its_frames_has_come_since_the_last(arriving, state):
    ecu = own()
    *earlier, last = (each.name for each in ecu.protocol.measurements)
    for step in range(3):
        frames = [ecu.frame(earlier[each]) for each in (arriving if step == 1 else range(3))]
        command = ecu.hear(*frames, ecu.frame(last, step=step))[-2][1]
        assert command["ecu_state"] == (state if step == 1 else State.NORMAL)


def test_a_step_that_is_asked_again_gets_the_same_answer_without_the_controller():
    ecu = Ecu()
    ecu.step(4)
    assert ecu.hear(*ecu.sample(4, pack_temp_c=31)) == [fan(4)]
    assert (len(ecu.seen), ecu.events()) == (1, [])


def test_the_same_answer_is_that_to_the_step_and_not_what_it_said_unasked_since():
    ecu, came_ns = paced()
    assert ecu.at(came_ns + 9 * S) == [fan(8, 24, State.FAILSAFE, unasked=1)]
    assert ecu.hear(*ecu.sample(0)) == [fan(0)]


def test_a_stale_step_is_dropped_and_noted_in_the_step_to_come():
    ecu = Ecu({"timing.control_period_s": 0.5})
    ecu.step(9)
    assert ecu.hear(*ecu.sample(8)) == []
    assert ecu.events() == [(5, "stale_step", "step 8 came after step 9")]


def test_of_the_steps_that_queue_up_behind_an_answer_only_the_newest_is_answered():
    ecu = Ecu()
    sent = ecu.hear(*(each for step in (1, 2, 3, 3) for each in ecu.sample(step)))
    assert sent[::2] == [fan(1), fan(3, state=State.DEGRADED)]
    assert names(sent) == ["FanCommand", "EcuTiming"] * 2
    assert ecu.events()[0] == (2, "step_skipped", "step 2 was overtaken by the next")


def test_a_controller_that_fails_is_made_again_after_the_fallbacks_command_has_gone():
    ecu, sent_before = Ecu(), []
    ecu.in_step = lambda: 1 / 0
    supervisor = ecu.link.control.supervisor
    recover = supervisor.recover
    supervisor.recover = lambda time_ns: (sent_before.append(names(ecu.sent)), recover(time_ns))
    assert ecu.step(0) == fan(0, 24, State.DEGRADED)
    ecu.in_step = lambda: None
    assert (ecu.step(1), sent_before) == (fan(1), [["FanCommand", "EcuTiming"]])
    changes = [(0, "state", "normal to degraded"), (1, "state", "degraded to normal")]
    assert ecu.events()[1:] == changes


def test_the_controller_sees_each_preview_from_the_current_second_on():
    ecu = Ecu({"controller.preview_s": 3, "controller.traffic_s": 2})

    def seconds(name, first_second, *loads_w):
        signals = {f"load_{slot}_w": each for slot, each in enumerate(loads_w)}
        ecu.tell(name, first_second=first_second, **signals)

    seconds("LoadPreview", 0, 100, 200, 300)
    seconds("TrafficPreview", 0, 1000, 2000, 3000)
    ecu.step(0)
    seconds("LoadPreview", 3, 400, 500, 600)  # The last only fits a window that has moved on.
    seconds("TrafficPreview", 2, 3000, 4000, 5000)
    ecu.step(1)
    ecu.step(3)
    assert [each["preview_w"] for each in ecu.seen] == [
        [100, 200, 300],
        [200, 300, 400],
        [400, 500, 600],
    ]
    traffic_w = [each["traffic_preview_w"] for each in ecu.seen]
    assert traffic_w == [[1000, 2000], [2000, 3000], [4000, 5000]]


# Frames that are not for it.


@pytest.mark.parametrize(
    "name",
    [
        *("FanCommand", "EcuReady", "TrafficRequest", "EcuTiming"),
        *("LockstepTock", "SettingAnswer", "ObserverState"),
    ],
)
def test_a_frame_of_its_own_is_counted_and_not_logged(name):
    ecu = Ecu()
    frame_id, _ = frame = ecu.frame(name, control_period_us=1000)
    assert (ecu.hear(frame), len(ecu.recorder.frames)) == ([], 0)
    assert ecu.events() == [(0, "own_id", f"frame 0x{frame_id:03x} is one that this node sends")]


@pytest.mark.parametrize("frame_id", [0x000, 0x081, 0x313, 0x7FF])
def test_a_frame_of_another_rig_is_counted_and_logged(frame_id):
    ecu = Ecu()
    assert ecu.hear((frame_id, b"abc")) == []
    assert ecu.events() == [(0, "unknown_id", f"frame 0x{frame_id:03x} is not one of this rig's")]
    assert as_tuples(ecu.recorder.take().frames) == [(50 * S, frame_id, b"abc")]


def test_an_error_frame_is_only_logged():
    ecu = Ecu()
    assert (ecu.hear((ERROR | 4, bytes(8))), ecu.events()) == ([], [])
    assert len(ecu.recorder.take().frames) == 1


def test_a_damaged_or_repeated_frame_is_no_step():
    ecu = Ecu()
    ecu.step(0, counter=3)
    frame_id, data = ecu.frame("PackThermal", step=1, counter=3)
    frames = (frame_id, data), (frame_id, data[:7]), (frame_id, data[:7] + b"\xaa")
    assert (ecu.hear(*frames), ecu.kinds()) == ([], ["bad_counter", "wrong_length", "bad_crc"])


# Steps that do not come.


def test_half_a_period_after_a_step_was_due_it_speaks_unasked_and_at_the_time_out_goes_safe():
    ecu, came_ns = paced(200 * MS)
    assert ecu.at(came_ns + 300 * MS - 1) == []
    said = [ecu.at(came_ns + each * MS) for each in (300, 499, 500, 700)]
    held = [[fan(step, 3, State.DEGRADED, unasked=1)] for step in (1, 2)]
    assert said == [held[0], [], held[1], [fan(3, 24, State.FAILSAFE, unasked=1)]]
    missing = [
        (n, "step_missing", f"step {n} did not come from the plant in time") for n in (1, 2, 3)
    ]
    changes = (1, "state", "normal to degraded"), (3, "state", "degraded to failsafe")
    assert ecu.events() == [missing[0], changes[0], *missing[1:], changes[1]]
    assert len(ecu.seen) == 1


def test_a_sample_that_has_begun_gets_a_millisecond_more_and_then_counts_for_no_later_one():
    ecu, came_ns = paced()
    ecu.now_ns = began_ns = came_ns + 1500 * MS
    ecu.tell("PackElectrical")
    assert [names(ecu.at(began_ns + each)) for each in (MS - 1, MS)] == [[], ["FanCommand"]]
    assert ecu.tell("PackThermal", step=1)[0] == fan(1, state=State.DEGRADED)


@pytest.mark.parametrize("had_begun", [False, True])
def test_a_step_that_was_only_late_is_answered_as_usual(had_begun):
    ecu, came_ns = paced(settings={"controller.preview_s": 2})
    ecu.tell("LoadPreview", first_second=1, load_0_w=100, load_1_w=200)
    if had_begun:
        ecu.tell("PackElectrical")
    assert ecu.at(came_ns + 9 * S) == [fan(8, 24, State.FAILSAFE, unasked=1)]
    assert (ecu.step(1), ecu.seen[1]["preview_w"]) == (fan(1), [100, 200])


def test_a_sample_that_is_complete_does_not_put_off_the_watch():
    ecu, came_ns = paced(MS)
    ecu.now_ns = came_ns + 3 * MS
    assert ecu.hear(*ecu.sample(0)) == [fan(0)]
    assert ecu.hear() == [fan(1, 3, State.DEGRADED, unasked=1)]


def test_a_tick_is_answered_last_and_stands_in_for_the_clock():
    ecu = Ecu()
    sent = ecu.hear(*ecu.sample(5), ecu.frame("LockstepTick", step=5))
    assert (sent[0], sent[2:]) == (fan(5), [("LockstepTock", {"step": 5})])
    tock = "LockstepTock", {"step": 6}
    assert ecu.tell("LockstepTick", step=6) == [fan(6, 3, State.DEGRADED, unasked=1), tock]
    assert [ecu.tell("LockstepTick", step=6), ecu.hear()] == [[tock], []]


def test_a_tick_waits_for_the_answer_to_a_step_that_queued_up():
    ecu = Ecu()
    sent = ecu.hear(*ecu.sample(5), *ecu.sample(6), ecu.frame("LockstepTick", step=6))
    assert names(sent) == [*["FanCommand", "EcuTiming"] * 2, "LockstepTock"]


# Calibration.


def test_a_change_of_a_setting_is_answered_and_acts_from_the_next_step():
    ecu = Ecu()
    asked = {"setting_id": binascii.crc_hqx(b"gain", 0), "mantissa": 25, "exponent": -2}
    assert ecu.tell("SettingChange", **asked) == [("SettingAnswer", asked | {"result": 0})]
    asked["setting_id"] += 1
    assert ecu.tell("SettingChange", **asked) == [("SettingAnswer", asked | {"result": 1})]
    assert (ecu.step(0), ecu.kinds()) == (fan(0, 7.5), ["setting_changed"])


def test_while_asked_it_shows_the_controllers_state_ten_times_a_second():
    ecu = Ecu({"timing.control_period_s": 0.05})
    shown = {}
    for step in range(7):
        if step in (1, 5):
            assert ecu.tell("ObserverRequest", wanted=int(step == 1)) == []
        for name, signals in ecu.hear(*ecu.sample(step))[2:]:
            shown[name, signals["step_low"]] = signals["mantissa"] / 10 ** -signals["exponent"]
    assert shown == {("ObserverState", 1): 2, ("ObserverState", 3): 4}


# The record.


def test_the_log_has_each_frame_that_came_or_was_taken_and_the_times_of_each_step():
    ecu = Ecu()
    frames = ecu.sample(20)
    ecu.hear(*frames)
    ecu.is_bus_up = False
    ecu.step(21)
    ecu.step(22)
    batch = ecu.recorder.take()
    logged = as_tuples(batch.frames)
    assert logged[:2] == [(50 * S, *each) for each in frames]
    assert [each[:2] for each in logged[2:4]] == [
        (50 * S + 40 * US, 0x080),
        (50 * S + 50 * US, 0x320),
    ]
    assert [frame_id for _, frame_id, _ in logged[4:]] == [0x100, 0x180] * 2
    assert batch.timing[:, :3].tolist() == [[step, 30, 40] for step in (20, 21, 22)]
    assert all(map(math.isnan, batch.timing[:, 3:].flat))


def test_an_ecu_that_is_not_recorded_keeps_only_its_events():
    ecu = Ecu(is_recorded=False)
    assert [ecu.step(step) for step in (0, 1, 3)] == [fan(0), fan(1), fan(3, state=State.DEGRADED)]
    batch = ecu.recorder.take()
    assert (len(batch.frames), len(batch.timing), len(batch.events)) == (0, 0, 1)


def serve_without_python(ecu):
    """One turn of the core, after which nothing empties its logs."""
    ecu.link.serving.caller()((0,))


@pytest.mark.parametrize(("frame_id", "count", "warnings"), [(0x7FF, 200, 200), (ERROR, 4200, 0)])
def test_nothing_is_lost_in_a_flood_that_is_longer_than_the_logs(frame_id, count, warnings):
    ecu = Ecu()
    ecu.queue(*[(frame_id, b"")] * count)
    while ecu.inbox:
        serve_without_python(ecu)
    ecu.link.empty_logs()
    assert (len(ecu.recorder.take().frames), ecu.recorder.counts.total()) == (count, warnings)


def test_nothing_is_lost_in_a_silence_that_is_longer_than_the_logs():
    ecu, came_ns = paced()
    for step in range(1, 101):
        ecu.now_ns = came_ns + step * S + 500 * MS
        serve_without_python(ecu)
    ecu.link.empty_logs()
    assert ecu.recorder.counts == {"step_missing": 100}


def test_the_times_of_steps_are_kept_until_python_takes_them():
    ecu = Ecu()
    for step in range(3):
        ecu.queue(*ecu.sample(step))
        serve_without_python(ecu)
        serve_without_python(ecu)
    assert not ecu.recorder.frames
    ecu.link.empty_logs()
    assert ecu.recorder.take().timing[:, 0].tolist() == [0, 1, 2]


# The loop.


def test_reading_answers_nothing_yet():
    ecu = Ecu()
    ecu.queue(*ecu.sample(0))
    assert ([ecu.link.read() for _ in range(3)], ecu.sent) == ([True, True, False], [])
    assert ecu.hear()[0] == fan(0)


def test_a_flood_behind_an_answer_does_not_hold_it_for_ever():
    ecu = Ecu()
    ecu.queue(ecu.sample(0)[1], *[(ERROR, b"")] * 1500)
    ecu.link.serve(0)
    assert 0 < len(ecu.inbox) < 1500


def test_without_a_pace_the_loop_sleeps_a_tenth_of_a_second_and_returns():
    ecu = Ecu()
    assert (ecu.link.serve_awhile(), ecu.sleeps_ns) == (True, [100 * MS])


def test_the_loop_sleeps_until_just_before_a_step_rehearses_once_and_polls():
    ecu, came_ns = paced(20 * MS, spin_ns=100 * US)
    rehearsed_ns = []
    rehearsal = PythonRoutine(lambda _: rehearsed_ns.append(ecu.now_ns - came_ns))
    ecu.link.core.link["rehearsal"], ecu.poll_ns = rehearsal.handle, POLL_NS
    ecu.sent, ecu.sleeps_ns = [], []
    ecu.queue(*ecu.sample(1), in_ns=came_ns + 20 * MS - ecu.now_ns)
    assert ecu.link.serve_awhile()
    assert (ecu.sent[0], rehearsed_ns) == (fan(1), [20 * MS - 100 * US])
    assert list(filter(None, ecu.sleeps_ns)) == [20 * MS - 100 * US - 50 * US]


@pytest.mark.parametrize("solve_us", [0, 400])
def test_it_sleeps_for_half_of_the_time_that_its_answer_leaves_and_polls_for_half_a_period(
    solve_us,
):
    ecu, _ = paced(600 * US, spin_ns=400 * US)
    ecu.in_step = lambda: setattr(ecu, "now_ns", ecu.now_ns + solve_us * US)
    came_ns = ecu.now_ns
    ecu.step(1)
    link, steps = ecu.link.core[:2]
    lead_ns = (600 * US - solve_us * US - SOLVE_NS - SEND_NS) // 2
    polls = [
        not patience_ns(link, steps, came_ns + 600 * US + late_ns)
        for late_ns in (-lead_ns - 1, -lead_ns, 300 * US, 300 * US + 1)
    ]
    assert polls == [False, True, True, False]


def test_the_loop_returns_as_a_run_starts_so_that_the_core_is_awake_for_its_first_step():
    ecu = Ecu()
    ecu.recorder.due_ns = ecu.now_ns + S
    ecu.queue(ecu.frame("PlantPace", step_period_us=200), in_ns=MS)
    ecu.link.serve_awhile()
    assert (ecu.link.is_in_run, ecu.now_ns) == (True, 50 * S + MS)


def test_an_ecu_that_may_not_poll_sleeps_until_the_step_is_overdue():
    ecu, came_ns = paced(20 * MS)
    ecu.sent, ecu.sleeps_ns = [], []
    assert ecu.link.serve_awhile()
    assert (ecu.sleeps_ns, names(ecu.sent)) == ([30 * MS - 50 * US], ["FanCommand"])
    assert ecu.now_ns == came_ns + 30 * MS + SEND_NS


def test_the_loop_returns_at_the_end_of_the_run():
    ecu = Ecu()
    ecu.recorder.due_ns = ecu.now_ns + S
    status = ecu.frame("PlantStatus", phase=int(Phase.FINISHED), next_step=1)
    ecu.queue(*ecu.sample(0))
    ecu.queue(status, in_ns=MS)
    ecu.link.serve_awhile()
    assert (ecu.link.end, ecu.now_ns) == (Phase.FINISHED, 50 * S + MS)


def test_the_loop_returns_though_a_flood_leaves_it_no_idle_moment():
    ecu = Ecu()
    for index in range(30):
        ecu.queue(ecu.frame("PackElectrical"), in_ns=index * 10 * MS)
    assert (ecu.link.serve_awhile(), ecu.now_ns) == (False, 50 * S + 100 * MS)
