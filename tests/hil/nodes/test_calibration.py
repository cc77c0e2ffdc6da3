import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.bus import protocol
from hil.bus.calibration import as_number, as_signals, name_id
from hil.launch.trial import Scenario
from tests.support.bench import IDS, Bench, protected
from tests.support.rigs import MASOUDI, ZHU, make_rig

FAN = "fan_velocity_mps"


def at(time_s, key, value):
    return {"time_s": time_s, "key": key, "value": value}


def fan_bench(*changes, **settings):
    usual = {"controller.name": "always-on", "run.duration_s": 40, "changes": list(changes)}
    return Bench(make_rig(MASOUDI, usual | settings))


def events(bench, kind):
    return [each for each in bench.records.events if each["kind"] == kind]


@given(st.floats(-1e30, 1e30))
def test_a_number_keeps_six_digits_through_cantools(value):
    message = protocol.message("SettingChange")
    data = message.encode({"crc": 0, "counter": 0, "setting_id": 0, **as_signals(value)})
    assert as_number(message.decode(data)) == pytest.approx(value, rel=5.1e-6, abs=1e-27)


@pytest.mark.parametrize("value", [math.nan, math.inf, -1e300])
def test_what_the_bus_cannot_carry_is_not_available(value):
    assert math.isnan(as_number(as_signals(value)))


def test_a_names_id_is_the_standard_crc():
    assert name_id("123456789") == 0x31C3  # The check value of CRC-16/XMODEM.


@pytest.mark.parametrize("mode", ["realtime", "lockstep"])
def test_a_change_holds_from_its_step(mode):
    changes = at(0, "fraction", 0.25), at(6.5, "fraction", 0.5)
    bench = fan_bench(*changes, **{"run.mode": mode}).run()
    assert bench.signals[FAN] == [6.0] * 7 + [12.0] * 33
    assert [each["time_s"] for each in events(bench, "setting_changed")] == [0, 7]
    assert [each["result"] for each in events(bench, "setting_answered")] == ["accepted"] * 2


@pytest.mark.parametrize(("lost", "first_step"), [(1, 6), (2, 7), (3, 10)])
def test_a_lost_change_comes_again(lost, first_step):
    bench, fates = fan_bench(at(5, "fraction", 0.5)), iter([[]] * lost)
    bench.to_ecu = lambda f: next(fates, [f]) if f[0] == IDS["SettingChange"] else [f]
    assert bench.run().signals[FAN].index(12.0) == first_step


def test_a_restarted_ecu_catches_up():
    bench = fan_bench(at(2, "fraction", 0.5))

    def restart(frame):
        if bench.step == 14 and frame[0] == IDS["PackElectrical"]:
            bench.restart_ecu()
        return [frame]

    bench.to_ecu = restart
    assert bench.run().signals[FAN][12:] == [12.0] * 2 + [24.0] * 6 + [12.0] * 20


@pytest.mark.parametrize(
    ("controller", "key", "value", "result", "words"),
    [
        ("always-on", "fraction", 1.5, "refused", "less than or equal to 1"),
        ("nmpc", "horizon_s", 100.0, "refused", "length of a preview"),
        ("fsmpc-eso", "observer_bandwidth_rad_per_s", 5.0, "refused", "unstable"),
        ("always-on", "mu", 0.5, "unknown", None),
    ],
)
def test_the_ecu_checks_a_change_itself(controller, key, value, result, words):
    chosen = {"controller.name": controller}
    bench = fan_bench(at(5, key, value), **chosen).run()
    assert [each["result"] for each in events(bench, "setting_answered")] == [result]
    assert [words in each["detail"] for each in events(bench, "setting_refused")] == [True] * bool(
        words
    )
    assert bench.signals == fan_bench(**chosen).run().signals


def test_a_frame_with_the_wrong_crc_changes_nothing():
    bench = fan_bench()
    frame_id, data = protected("SettingChange", 0, setting_id=name_id("fraction"), mantissa=999_999)
    bench.to_ecu = lambda frame: [frame, (frame_id, bytes([data[0] ^ 1]) + data[1:])]
    assert set(bench.run().signals[FAN]) == {24.0}


@pytest.mark.parametrize(
    ("rig", "controller", "key", "value"),
    [
        (ZHU, "fsmpc-adaptive", "mu", 0.500001),
        (ZHU, "fsmpc-eso", "mu", 0.500001),
        (ZHU, "pid", "derivative_filter_s", 21.0),
        (MASOUDI, "thermostat", "on_temp_c", 45.0),
    ],
)
def test_what_a_controller_has_learnt_outlasts_a_change(rig, controller, key, value):
    start_c = 35.5 if controller == "thermostat" else 29.0
    plain = Scenario(rig).set({"run.duration_s": 150, "plant.initial_temp_c": start_c})
    plain = plain.under(controller, **{"heat_transfer_scale": 0.5} if "mpc" in controller else {})
    before, after = plain.run(), plain.set({"changes": [at(40, key, value)]}).run()
    assert after.signals["pack_temp_c"] == pytest.approx(before.signals["pack_temp_c"], abs=1e-9)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (at(5, "muu", 0.5), "Did you mean 'mu'"),
        (at(5, "mu", 2.0), "less than or equal to 1"),
        (at(5, "levels", 5.0), "tunable"),
        (at(5, "mu", 0.12345678), "6 digits"),
        (at(-1, "mu", 0.5), "time_s"),
    ],
)
def test_a_rigs_impossible_change_is_refused_before_the_run(change, words):
    with pytest.raises(hil.InputError, match=words):
        hil.run(mode="model", settings={"changes": [change]})


@pytest.mark.parametrize("mode", ["realtime", "lockstep"])
def test_live_orders_give_what_their_record_gives(mode):
    usual = {"run.mode": mode, "run.duration_s": 60, "plant.initial_temp_c": 29.0}
    bench = Bench(make_rig(ZHU, usual))
    plant, keep = bench.plant, bench.plant.recorder._sink
    orders = {
        5: lambda: plant.link.watch(True),
        10: lambda: plant.link.change("mu", 0.9),
        20: lambda: plant.inject({"kind": "drop", "duration_s": 10.0}),
        40: lambda: plant.inject({"kind": "heat-surge", "duration_s": 5.0}),
    }

    def obey(batch):
        keep(batch)
        orders.pop(plant.simulation.steps_done, lambda: None)()

    plant.recorder._sink, plant.recorder._every_ns = obey, 0
    bench.run()
    added = {
        key: [each["added"] for each in events(bench, kind)]
        for key, kind in (("faults", "fault_added"), ("changes", "change_added"))
    }
    assert [len(each) for each in added.values()] == [2, 1]
    again = Scenario(ZHU).set(usual | added).run().signals
    assert {name: column.tolist() for name, column in again.items()} == bench.signals
    assert "degraded" in bench.signals["plant_state"]


def test_observed_values_come_only_while_they_are_wanted():
    bench = Bench(make_rig(ZHU, {"run.duration_s": 30, "controller.name": "fsmpc-eso"}))
    message, heard = protocol.message("ObserverState"), []

    def listen(frame):
        if frame[0] == IDS["EcuTiming"] and bench.step in (4, 24):
            bench.plant.link.watch(bench.step == 4)
        if frame[0] == message.frame_id:
            heard.append(message.decode(frame[1]))
        return [frame]

    bench.to_plant = listen
    measured_c = np.array(bench.run().signals["measured_temp_c"])
    assert [each["step_low"] for each in heard] == list(range(5, 25))
    temps = [each for each in heard if each["name_id"] == name_id("estimated_temp_c") % 4096]
    assert list(map(as_number, temps)) == pytest.approx(measured_c[5:25:2], abs=0.6)
