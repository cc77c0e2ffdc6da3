"""What the two nodes do when frames are lost or spoilt, or the peer is absent or wrong."""

from pathlib import Path

import numpy as np
import pytest

from hil import InputError, RunError
from hil.bus.port import ERROR, EXTENDED
from hil.bus.protocol import Phase
from hil.core.errors import StoppedError
from hil.nodes.ecu.serving import is_idle
from hil.rig import plugins
from tests.support.bench import COMMAND_IDS, IDS, MS, Bench, protected
from tests.support.rigs import MASOUDI, ZHU, make_rig

SHORT = {"run.duration_s": 20}
LOCKSTEP = SHORT | {"run.mode": "lockstep"}
SPY = """
from hil import Controller
seen = []
class Spy(Controller):
    preview_s = 20
    def step(self, sample):
        seen.append((sample.time_s, sample.preview_w.copy()))
        return dict.fromkeys(self.actuators, 0)
"""


def spying(settings):
    """A bench, and the times and previews that its controller is given."""
    Path("spy.py").write_text(SPY)
    bench = Bench(make_rig(ZHU, settings | {"controller.name": "spy.py:Spy"}))
    seen = plugins.controller(bench.ecu.rig.controller_name).step.__globals__["seen"]
    seen.clear()
    return bench, seen


def test_foreign_error_and_echoed_frames_are_counted_and_change_nothing():
    noisy = Bench(make_rig(ZHU, SHORT))
    noise = [(0x555, b"\1"), (IDS["PackThermal"] | EXTENDED, bytes(8)), (0x80 | ERROR, bytes(8))]
    noisy.to_ecu = lambda frame: [*noise, frame]
    noisy.to_plant = lambda frame: [*noise, (IDS["PackThermal"], bytes(8)), frame]
    assert noisy.run().signals == Bench(make_rig(ZHU, SHORT)).run().signals
    for node in (noisy.plant, noisy.ecu):
        assert node.recorder.counts["unknown_id"] > 40
    assert noisy.plant.recorder.counts["own_id"] > 40
    assert sum(event["kind"] == "unknown_id" for event in noisy.records.events) < 30


def test_lockstep_asks_again_after_a_loss_and_runs_the_controller_once():
    rig = make_rig(ZHU, LOCKSTEP | {"plant.initial_temp_c": 29, "controller.name": "pid"})
    lossy = Bench(rig)
    losses = {(4, IDS["PackThermal"]), (9, IDS["FlowCommand"])}

    def lose_once(frame):
        is_lost = (lossy.step, frame[0]) in losses
        losses.discard((lossy.step, frame[0]))
        return [] if is_lost else [frame]

    lossy.to_ecu = lossy.to_plant = lose_once
    assert lossy.run().signals == Bench(rig).run().signals
    assert lossy.plant.recorder.counts["step_repeated"] == 2


def test_the_ecu_rides_through_a_corrupt_measurement_and_says_so():
    bench = Bench(make_rig(ZHU, SHORT))
    bench.to_ecu = lambda frame: [
        (frame[0], bytes(8)) if (bench.step, frame[0]) == (6, IDS["PackElectrical"]) else frame
    ]
    assert bench.run().signals["ecu_state"][5:8] == ["normal", "degraded", "normal"]
    assert bench.ecu.recorder.counts["bad_crc"] == 1


def test_the_plant_goes_safe_in_the_third_period_without_a_command_and_comes_back():
    bench = Bench(make_rig(MASOUDI, SHORT | {"controller.name": "thermostat"}))
    bench.to_plant = lambda frame: [] if 5 <= bench.step < 9 else [frame]
    signals = bench.run().signals
    expected = ["normal", "degraded", "degraded", "failsafe", "failsafe", "normal"]
    assert signals["plant_state"][4:10] == expected
    assert signals["fan_velocity_mps"][4:10] == [0, 0, 0, 24, 24, 0]


def test_the_plant_clamps_a_command_to_its_own_actuator():
    settings = SHORT | {"controller.name": "always-on"}
    bigger_fan = make_rig(MASOUDI, settings | {"actuators.fan_velocity_mps.max": 100})
    assert set(
        Bench(make_rig(MASOUDI, settings), bigger_fan).run().signals["fan_velocity_mps"]
    ) == {24}


def test_the_preview_is_the_load_that_then_comes():
    no_caps = {"plant.hybrid.max_battery_power_w": 1e6, "plant.vehicle.max_regen_power_w": 1e6}
    bench, seen = spying({"run.duration_s": 300, "run.mode": "lockstep"} | no_caps)
    drawn_w = np.diff(bench.run().signals["battery_energy_wh"]) * 3600
    assert drawn_w.max() > 20_000
    for time_s, preview_w in seen[:279]:
        assert preview_w == pytest.approx(drawn_w[int(time_s) :][:20], abs=50)  # One bit.


@pytest.mark.slow
def test_time_goes_on_past_the_wrap_of_the_step_number_for_an_ecu_that_joins_late():
    settings = {"timing.control_period_s": 0.001, "run.duration_s": 70.1, "run.mode": "lockstep"}
    bench, seen = spying(settings)

    def restart_once(frame):
        if (bench.plant.simulation.steps_done, frame[0]) == (66_000, IDS["PackElectrical"]):
            bench.restart_ecu()
        return [frame]

    bench.to_ecu = restart_once
    bench.run()
    assert seen[65_999][0] == 65.999
    assert seen[-1][0] == 70.099


def test_an_ecu_that_takes_over_from_one_without_a_preview_gets_its_own():
    scenario = {"run.duration_s": 260, "run.mode": "lockstep"}
    steady, seen = spying(scenario)
    steady.run()
    expected = seen[-1][1]
    seen.clear()
    bench = Bench(steady.ecu.rig, make_rig(ZHU, {"controller.name": "pid"}))

    def restart_once(frame):
        if (bench.plant.simulation.steps_done, frame[0]) == (225, IDS["PackElectrical"]):
            bench.restart_ecu(steady.ecu.rig)
        return [frame]

    bench.to_ecu = restart_once
    bench.run()
    assert expected.std() > 1000
    assert np.array_equal(seen[-1][1], expected)


def test_an_ecu_that_has_fallen_behind_answers_the_newest_step():
    bench, seen = spying(SHORT)
    held = []

    def hold(frame):
        held.append(frame)
        if 5 <= bench.step < 9:
            return []
        released, held[:] = list(held), []
        return released

    bench.to_ecu = hold
    bench.run()
    assert [time_s for time_s, _ in seen[4:8]] == [4, 5, 8, 9]
    assert bench.ecu.recorder.counts["step_skipped"] == 2


@pytest.mark.parametrize("settings", [SHORT, LOCKSTEP])
@pytest.mark.parametrize(
    ("silent_from", "words"), [(-1, "No ECU answered"), (4, "sent no command")]
)
def test_the_plant_gives_up_on_a_silent_ecu_after_the_time_out(settings, silent_from, words):
    bench = Bench(make_rig(ZHU, settings | {"bus.peer_timeout_s": 5}))
    heard_ns = [0]

    def fall_silent(frame):
        if bench.step >= silent_from:
            return []
        heard_ns.append(bench.now_ns)
        return [frame]

    bench.to_plant = fall_silent
    with pytest.raises(RunError, match=f"{words} on local:simulated for 5 s"):
        bench.run()
    assert 5 <= (bench.now_ns - heard_ns[-1]) / 1e9 <= 6.2
    assert bench.ecu.link.end == Phase.STOPPED


@pytest.mark.parametrize("settings", [SHORT, LOCKSTEP])
def test_a_plant_started_alone_outwaits_its_time_out_for_a_new_ecu(settings):
    bench = Bench(make_rig(ZHU, settings | {"bus.peer_timeout_s": 2, "controller.name": "pid"}))
    bench.plant.context.is_alone = True
    dead = []

    def die_for_eight_seconds(frame):
        if bench.step == 4 and not dead:
            dead.append(bench.now_ns)
            bench.restart_ecu()
        return [] if dead and bench.now_ns < dead[0] + 8e9 else [frame]

    bench.to_ecu = die_for_eight_seconds
    states = bench.run().signals["plant_state"]
    assert (len(states), states[-1], bench.ecu.link.end) == (20, "normal", Phase.FINISHED)
    assert ("failsafe" in states) == (settings is SHORT)


def test_a_run_whose_ecu_never_comes_back_goes_to_its_end_and_is_no_pass():
    bench = Bench(make_rig(ZHU, SHORT))
    bench.plant.context.is_alone = True
    bench.to_plant = lambda frame: [] if bench.step > 12 else [frame]
    with pytest.raises(RunError, match="fell silent at 12 s and did not come back"):
        bench.run()
    assert bench.signals["plant_state"][-5:] == ["failsafe"] * 5


@pytest.mark.parametrize("counter_shift", [0, 1, 7])
def test_the_plant_notices_a_second_sender_whatever_its_counter(counter_shift):
    bench = Bench(make_rig(MASOUDI, SHORT))

    def with_rival(frame):
        if frame[0] != IDS["FanCommand"] or not 5 <= bench.step < 10:
            return [frame]
        counter = (frame[1][1] + counter_shift) % 15
        return [frame, protected("FanCommand", counter, step=bench.step, fan_velocity_mps=300)]

    bench.to_plant = with_rival
    states = bench.run().signals["plant_state"]
    assert states[5:13] == ["normal", *["degraded"] * 6, "normal"]
    assert next(e for e in bench.records.events if e["kind"] == "second_sender")["time_s"] == 6


def test_a_frame_that_the_bus_delivers_twice_is_no_second_sender():
    bench = Bench(make_rig(ZHU, SHORT))
    bench.to_plant = bench.to_ecu = lambda frame: [frame] * (2 if bench.step == 5 else 1)
    assert bench.run().signals == Bench(make_rig(ZHU, SHORT)).run().signals


def test_a_stall_of_the_plant_sets_off_the_ecus_time_out_and_changes_no_signal():
    rig = make_rig(ZHU, SHORT | {"plant.initial_temp_c": 28})
    stalled = Bench(rig)
    stalled.stalls_ns = {5_500_000_000: 9_000_000_000}
    assert stalled.run().signals == Bench(rig).run().signals
    assert stalled.ecu.recorder.counts["step_missing"]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("PlantStatus", {"phase": Phase.FINISHED, "next_step": 123_456}),
        ("PlantStatus", {"phase": Phase.WAITING, "next_step": 123_456}),
        ("PlantStatus", {"phase": Phase.RUNNING, "next_step": 123_456}),
        ("EcuReady", {"command_id": 0x123, "control_period_us": 5000}),
    ],
)
def test_one_stray_frame_with_a_good_crc_does_not_end_or_upset_a_run(name, values):
    bench, seen = spying(SHORT)

    def with_stray(frame):
        is_due = bench.step == 5 and frame[0] in (IDS["PackElectrical"], IDS["EcuTiming"])
        return [frame, protected(name, 9, **values)] if is_due else [frame]

    bench.to_ecu = with_stray if name == "PlantStatus" else bench.to_ecu
    bench.to_plant = with_stray if name == "EcuReady" else bench.to_plant
    ends = []
    bench.delay_ns = lambda: ends.append(bench.ecu.link.end) or 1000
    bench.run()
    assert [time_s for time_s, _ in seen] == list(range(20))
    assert set(ends) == {None}


def test_a_short_run_in_which_no_command_ever_comes_is_no_pass():
    bench = Bench(make_rig(ZHU, SHORT))
    bench.to_plant = lambda frame: [] if frame[0] in COMMAND_IDS else [frame]
    with pytest.raises(RunError, match="no valid command"):
        bench.run()


@pytest.mark.parametrize("theirs", [(MASOUDI, {}), (ZHU, {"timing.control_period_s": 0.5})])
def test_both_nodes_refuse_a_peer_with_another_rig(theirs):
    bench = Bench(make_rig(ZHU, SHORT), make_rig(*theirs))
    with pytest.raises(InputError, match="same rig"):
        bench.run()
    with pytest.raises(InputError, match="refused this ECU"):
        bench.ecu.run()


def test_a_stopped_plant_keeps_its_rows_and_tells_the_ecu():
    bench = Bench(make_rig(ZHU, SHORT))

    def stop(frame):
        bench.plant.context.should_stop = bench.step == 7
        return [frame]

    bench.to_ecu = stop
    with pytest.raises(StoppedError):
        bench.run()
    assert bench.signals["time_s"] == bench.timing["step"] == list(range(7))
    with pytest.raises(RunError, match="stopped before the end"):
        bench.ecu.run()


def test_a_measurement_with_no_step_after_it_does_not_stop_the_ecus_pulse():
    bench = Bench(make_rig(ZHU, SHORT))
    bench.tell_ecu(protected("PackElectrical", 0))
    link, steps, *_ = bench.ecu.link.core
    assert not is_idle(link, steps, bench.now_ns)
    assert is_idle(link, steps, bench.now_ns + 200 * MS)
