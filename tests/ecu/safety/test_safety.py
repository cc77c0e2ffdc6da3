"""The ECU's state machine, its check of the temperature, and the supervisor that joins them."""

import itertools
import math
import weakref

import numpy as np
import pytest

from ecu.safety import machine, temperature
from ecu.safety.heat_balance import heat_balance, temp_after_c
from ecu.safety.supervisor import Supervisor
from ecu.safety.temperature import stuck_after_s
from hil import Controller, KernelController, Plant
from hil.bus.preview import PreviewWindow
from hil.bus.protocol import State
from hil.core.clock import Clock
from hil.core.kernels import kernel
from hil.core.notes import Notebook
from hil.nodes.ecu.workspace import NOT_SOLVED, Workspace
from hil.nodes.recorder import Recorder
from hil.nodes.safe_output import SafeOutput
from hil.rig.actuator_table import actuator_records, cooling_sign
from hil.rig.schema import Actuator, NominalPack, SafetySettings, SensorSettings
from hil.rig.sensor import Sensor
from tests.support.rigs import MASOUDI, make_plant, make_rig, make_sample, own_rig, readings, trace

S = 1_000_000_000
FAN = "fan_velocity_mps"
NORMAL = State.NORMAL, machine.CONTROLLER
ON_ESTIMATE = State.DEGRADED, machine.CONTROLLER
FALLBACK = State.DEGRADED, machine.FALLBACK
FULL = State.FAILSAFE, machine.FULL_COOLING
SAFE = State.FAILSAFE, machine.SAFE_OUTPUT


class Machine:
    def __init__(self):
        self.state = machine.machine_record(S, 3 * S, 55.0, 0.0)

    def step(self, time_ns, temp_c, is_whole):
        temp_c = math.nan if temp_c is None else temp_c
        return machine.change_state(self.state, time_ns, temp_c, is_whole)


def machine_gives(*inputs):
    one = Machine()
    return [one.step(second * S, *each) for second, each in enumerate(inputs)]


def test_the_third_step_without_a_temperature_is_safe_and_the_next_good_one_normal():
    good, blind = (30, True), (None, True)
    expected = [NORMAL, ON_ESTIMATE, ON_ESTIMATE, SAFE, NORMAL]
    assert machine_gives(good, blind, blind, blind, good) == expected
    assert machine_gives(blind) == [SAFE]


def test_the_third_step_without_another_measurement_takes_the_fallback():
    good, partial = (30, True), (30, False)
    expected = [NORMAL, ON_ESTIMATE, ON_ESTIMATE, FALLBACK, NORMAL]
    assert machine_gives(good, partial, partial, partial, good) == expected


def test_over_temperature_begins_at_its_limit_and_ends_two_kelvin_below():
    temps_c = (54.99, 55, 53.01, None, 53, 54.99)
    expected = [NORMAL, FULL, FULL, FULL, NORMAL, NORMAL]
    assert machine_gives(*((each, True) for each in temps_c)) == expected


@pytest.mark.parametrize(("age_ns", "is_blind"), [(3 * S - 1, False), (3 * S, True), (-1, True)])
def test_the_time_out_is_exact_and_survives_time_running_backward(age_ns, is_blind):
    one = Machine()
    one.step(10 * S, 30, True)
    assert machine.is_blind(one.state, 10 * S + age_ns) == is_blind


def test_the_step_after_a_lost_one_is_degraded():
    one = Machine()
    states = [one.step(second * S, 30, True) for second in (7, 8, 10, 11)]
    assert states == [NORMAL, NORMAL, ON_ESTIMATE, NORMAL]


class Check:
    def __init__(self, safety, sensor):
        self.state = temperature.check_record(safety, sensor, 1.0)
        self.notes, self._notebook = [], Notebook(1)

    def usable_c(self, time_ns, reading_c):
        usable_c = temperature.usable_c(self.state, time_ns, reading_c, self._notebook.notes)
        self.notes += [each.kind for each in self._notebook.take()]
        return None if math.isnan(usable_c) else usable_c


def checking(**safety):
    check = Check(SafetySettings(**safety), SensorSettings())
    return check, check.notes


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("after_s", "jump_k", "is_usable"),
    [(1, 2.49, True), (1, 2.51, False), (9, 10.49, True), (9, 10.51, False)],
)
def test_a_jump_is_believed_up_to_the_noise_and_what_a_pack_can_do(
    sign, after_s, jump_k, is_usable
):
    check, notes = checking()
    check.usable_c(0, 30)
    usable_c = check.usable_c(after_s * S, 30 + sign * jump_k)
    assert (usable_c is not None) == is_usable
    assert check.state.estimate_c == (usable_c or 30)
    assert notes == ["implausible_temperature"] * (not is_usable)


def test_a_jump_of_just_what_is_allowed_is_believed_also_if_time_runs_backward():
    check = Check(SafetySettings(), SensorSettings(noise_k=0, resolution_k=0.5))
    readings = [(9 * S, 30), (9 * S, 31.5), (5 * S, 36.9), (5 * S, math.nan)]
    assert [check.usable_c(*each) for each in readings] == [30, 31.5, 36.9, None]
    assert check.notes == ["no_temperature"]


def test_a_reading_that_the_heat_balance_has_contradicted_stays_bad_until_it_moves():
    check, notes = checking()
    usable_c = [check.usable_c(0, 30)]
    for reckoned_c, reading_c in ((25, 30), (24.99, 30), (30, 30), (30, 30.1), (30, 30.1)):
        check.state.reckoned_c = reckoned_c
        usable_c.append(check.usable_c(S, reading_c))
    assert (usable_c, notes) == ([30, 30, None, None, 30.1, 30.1], ["stuck_temperature"] * 2)


def test_the_heat_balance_is_needed_once_a_reading_has_not_changed_for_five_seconds():
    check, _ = checking()
    check.usable_c(20 * S, 30)
    assert [temperature.wants_reckoning(check.state, 25 * S + n) for n in (-1, 0)] == [False, True]


def test_a_reading_is_stuck_after_its_time_and_good_again_once_it_moves():
    check, notes = checking(stuck_after_s=20)
    readings = [(0, 30), (20 * S - 1, 30), (20 * S, 30), (21 * S, 30.1)]
    assert [check.usable_c(*each) for each in readings] == [30, 30, None, 30.1]
    assert notes == ["stuck_temperature"]


def test_the_default_time_to_stuck_follows_from_the_sensor():
    # At best 68.27% of readings fall in one bin: 0.6827 ** 55 is the first power below 1e-9.
    assert stuck_after_s(SensorSettings(), 1) == 55
    assert stuck_after_s(SensorSettings(), 0.001) == 30
    # The bus has steps of 0.01 K, however fine the sensor's are.
    assert stuck_after_s(SensorSettings(noise_k=0.005, resolution_k=0.001), 1) == 55
    assert stuck_after_s(SensorSettings(noise_k=0), 1) == math.inf
    assert stuck_after_s(SensorSettings(noise_k=0.001), 1) == math.inf


@kernel
def check_all(state, readings_c, notes):
    for second in range(len(readings_c)):
        temperature.usable_c(state, second * S, readings_c[second], notes)


@pytest.mark.compiled
@pytest.mark.parametrize("noise_k", [0, 0.02, 0.05, 2])
def test_a_healthy_sensor_on_a_steady_pack_raises_no_alarm_in_three_days(noise_k):
    state = temperature.check_record(SafetySettings(), SensorSettings(noise_k=noise_k), 1.0)
    sensor, notebook = Sensor(Plant(None, make_rig(), None), noise=noise_k), Notebook(1)
    readings_c = np.array([sensor.read(27.0) for _ in range(260_000)])
    check_all(state, readings_c, notebook.notes)
    assert (len(notebook), state.good_ns) == (0, 259_999 * S)


class Supervised:
    """A supervisor whose two controllers give scripted answers, or else 5 and 7."""

    def __init__(
        self, answers=(), fallback_answers=(), period_s=1.0, starts=(), kind=None, rig=None, **keys
    ):
        settings = {f"actuators.{FAN}.min": 2, f"actuators.{FAN}.safe": 20} | keys
        rig = rig or make_rig(MASOUDI, settings | {"timing.control_period_s": period_s})
        self.notes, self.instances, self.seen_c = [], 0, []
        self._period_ns, self._steps = rig.timing.period_ns, 0
        self.values = vars(make_sample(plant_state=0))
        del self.values["preview_w"]
        starts = iter(starts)

        def maker(script, usual, is_main):
            script = itertools.chain(script, itertools.repeat(dict.fromkeys(rig.actuators, usual)))
            outer = self

            class Scripted(Controller):
                def start(self):
                    outer.instances += is_main
                    if is_main and (error := next(starts, None)):
                        raise error

                def step(self, sample):
                    outer.seen_c.append(sample.pack_temp_c)
                    if isinstance(answer := next(script), BaseException):
                        raise answer
                    return answer

            return lambda: Scripted(None, rig.actuators, period_s)

        makers = [maker(answers, 5, True), maker(fallback_answers, 7, False)]
        if kind is not None:
            makers[0] = lambda: kind(None, rig.actuators, period_s)
        recorder = Recorder("ecu", None)
        recorder.warn = lambda *warning: self.notes.append(warning)
        windows, clock = (PreviewWindow(0),) * 2, Clock(itertools.count(step=700).__next__)
        self.workspace = Workspace(list(self.values), list(rig.actuators), windows, recorder, clock)
        self.supervisor = Supervisor(rig, self.workspace, *makers)

    def step(self, temp_c=30.0, is_whole=True, **readings):
        self.values |= readings | {"pack_temp_c": temp_c}
        self.workspace.readings[:-1] = list(self.values.values())
        self.workspace.decision.is_whole = is_whole
        answer = self.decide(time_ns := self._steps * self._period_ns, is_asked=1)
        if self.workspace.decision.needs_recovery:
            self.supervisor.recover(time_ns)
        self._steps += 1
        return answer

    def decide(self, time_ns, is_asked):
        decision = self.workspace.decision
        decision.time_ns = time_ns
        self.supervisor.routine.caller()((is_asked,))
        self.workspace.tell()
        self.solve_ns = decision.solve_ns
        return decision.state, *self.workspace.command

    def skip(self, steps):
        self._steps += steps

    @property
    def reckoned_c(self):
        return self.supervisor.safety.check.reckoned_c


@pytest.mark.parametrize(("wanted", "sent"), [(2, 2), (24, 24), (24.01, 24), (1.99, 2)])
def test_a_command_is_clamped_and_its_solve_timed(wanted, sent):
    ecu = Supervised([{FAN: wanted}])
    assert (ecu.step(), ecu.solve_ns, ecu.notes) == ((State.NORMAL, sent), 700, [])


def test_a_replaced_controller_is_restarted_as_the_new_one():
    ecu = Supervised([])
    failing, restarted = Supervised([KeyError()]), Supervised([{FAN: 9}])
    first, second = (each.supervisor.controllers[0] for each in (failing, restarted))
    ecu.supervisor.replace(first, lambda: second)
    assert [ecu.step(), ecu.step()] == [(State.DEGRADED, 7), (State.NORMAL, 9)]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({FAN: math.nan}, "= nan"),
        ({FAN: math.inf}, "= inf"),
        ({FAN: np.ones(3)}, "a number for each of fan"),
        ({FAN: 10**400}, "OverflowError"),
        ({"fna": 1}, "a number for each of fan"),
        ({FAN: "fast"}, "a number for each of fan"),
        (None, "returned None"),
        (KeyError("gain"), "KeyError: 'gain' (test_safety.py, line"),
        (SystemExit(1), "SystemExit"),
    ],
)
def test_a_failure_takes_the_fallback_and_then_a_new_controller(answer, words):
    ecu = Supervised([answer])
    assert [ecu.step(), ecu.step()] == [(State.DEGRADED, 7), (State.NORMAL, 5)]
    assert words in ecu.notes[0][1]
    assert ecu.instances == 2


def moody(sample, command):
    if sample.air_temp_c == 1:
        raise ArithmeticError("no plan")
    if sample.air_temp_c != 2:
        command[0] = 100.0


class Moody(KernelController):
    def start(self):
        self.use_kernel(moody)


@pytest.mark.parametrize(
    ("air_c", "words"), [(1, "ArithmeticError: no plan (test_safety.py, line"), (2, f"{FAN} = nan")]
)
def test_a_kernel_is_guarded_as_python_is(air_c, words):
    ecu = Supervised(kind=Moody)
    outputs = [ecu.step(air_temp_c=each) for each in (air_c, 25)]
    assert (outputs, ecu.solve_ns) == ([(State.DEGRADED, 7), (State.NORMAL, 24)], 700)
    assert [(kind, words in detail) for kind, detail in ecu.notes] == [("controller_failed", True)]


def test_if_the_fallback_fails_too_the_output_is_the_safe_one():
    ecu = Supervised([ValueError()] * 2, [ValueError()])
    expected = [(State.FAILSAFE, 20), (State.DEGRADED, 7), (State.NORMAL, 5)]
    assert [ecu.step() for _ in expected] == expected
    assert ecu.notes[1][0] == "fallback_failed"


def test_a_controller_that_keeps_failing_is_restarted_once_a_second():
    ecu = Supervised(itertools.repeat(ValueError()), period_s=0.25)
    instances = [(ecu.step(), ecu.instances)[1] for _ in range(6)]
    assert instances == [2, 2, 2, 2, 3, 3]


def test_the_first_restart_is_at_once_and_so_is_one_after_time_has_run_backward():
    ecu = Supervised([{FAN: 5}, ValueError(), ValueError()], period_s=0.5)
    ecu.skip(1)
    assert [(ecu.step(), ecu.instances)[1] for _ in range(2)] == [1, 2]
    ecu.skip(-3)
    assert (ecu.step()[1], ecu.instances) == (7, 3)


def test_a_failed_controller_is_let_go_before_the_next_is_made():
    living, counts = weakref.WeakSet(), []

    class Lonely(Controller):
        def start(self):
            living.add(self)
            counts.append(len(living))

        def step(self, sample):
            return {FAN: math.nan}

    Supervised(kind=Lonely).step()
    assert counts == [1, 1]


def test_no_normal_step_spends_time_on_restarting_the_fallback():
    ecu = Supervised([], [ValueError()] * 2, period_s=0.25)
    assert [ecu.step(is_whole=False)[0] for _ in range(2)] == [State.FAILSAFE] * 2
    assert {ecu.step()[0] for _ in range(8)} == {State.NORMAL}
    assert ecu.supervisor.controllers[1] is None
    assert ecu.step(math.nan)[0] == State.DEGRADED
    assert ecu.supervisor.controllers[1] is not None
    assert (ecu.step(math.nan)[0], ecu.workspace.decision.needs_recovery) == (State.DEGRADED, 0)


def test_a_restart_that_fails_is_tried_again():
    ecu = Supervised([ValueError()], starts=[None, OSError("no licence")])
    assert [ecu.step()[1] for _ in range(3)] == [7, 7, 5]
    assert "did not start again: OSError: no licence" in ecu.notes[1][1]


@pytest.mark.parametrize("bad_c", [math.nan, 90.0])
def test_the_controller_never_sees_a_bad_temperature(bad_c):
    ecu = Supervised()
    outputs = [ecu.step(each) for each in (30.0, bad_c, bad_c, bad_c, 30.5)]
    assert [command for _, command in outputs] == [5, 5, 5, 20, 5]
    assert ecu.seen_c == [30, 30, 30, 30.5]


def test_over_temperature_overrides_the_controller_with_full_cooling():
    ecu = Supervised()
    assert (ecu.step(55.0), ecu.seen_c) == ((State.FAILSAFE, 24), [])
    assert ecu.notes == [("over_temperature", "the pack is at 55 °C")]


def test_without_current_and_voltage_the_fallback_takes_over():
    ecu = Supervised()
    assert [ecu.step(is_whole=each)[1] for each in (True, False, False, False)] == [5, 5, 5, 7]


@pytest.mark.parametrize(
    ("temp_c", "silent_ns", "expected"),
    [
        (30.0, 3 * S - 1, (State.DEGRADED, 5)),
        (30.0, 3 * S, (State.FAILSAFE, 20)),
        (60.0, S, (State.FAILSAFE, 24)),
    ],
)
def test_unasked_it_holds_its_command_until_the_time_out(temp_c, silent_ns, expected):
    ecu = Supervised()
    before = ecu.step(temp_c)
    assert (ecu.decide(silent_ns, is_asked=0), ecu.solve_ns) == (expected, NOT_SOLVED)
    assert ecu.step(temp_c) == before


def test_what_it_holds_unasked_is_its_last_answer_whatever_it_has_said_since():
    ecu = Supervised()
    ecu.step()
    assert [ecu.decide(each * S, is_asked=0)[1] for each in (3, 2)] == [20, 5]


def test_under_temperature_cuts_cooling_from_its_limit_until_two_kelvin_above():
    ecu = Supervised()
    outputs = [ecu.step(each, air_temp_c=-10.0) for each in (0.01, 0.0, 1.99, 2.0)]
    assert outputs == [(State.NORMAL, 5), (State.DEGRADED, 2), (State.DEGRADED, 2), outputs[0]]
    assert ecu.notes[0] == ("under_temperature", f"{FAN} would cool a pack at 0 °C")


def test_under_temperature_minds_neither_heating_nor_a_trace_of_cooling():
    ecu = Supervised([{FAN: 5}, {FAN: 2.01}])
    outputs = [ecu.step(-5.0, air_temp_c=each) for each in (10.0, -10.0)]
    assert (outputs, ecu.notes) == ([(State.NORMAL, 5), (State.NORMAL, 2)], [])


def test_under_temperature_takes_a_thousandth_of_the_range_for_a_trace():
    assert Supervised([{FAN: 2.023}]).step(-5.0, air_temp_c=-10.0) == (State.DEGRADED, 2)
    rig = own_rig()
    ecu = Supervised([dict.fromkeys(rig.actuators, 2) | {"pump": 0.001}], rig=rig)
    assert ecu.step(-5.0) == (State.NORMAL, 0, 2, 2, 2, 2)  # The valve does not cool.


def test_no_heater_runs_before_there_has_been_a_reading():
    ecu = Supervised(rig=own_rig({"actuators.heater_b_w.safe": 90, "actuators.valve.safe": 2}))
    assert ecu.step(math.nan) == (State.FAILSAFE, 1, 2, 0, 0, 0)
    ecu.step(30.0)
    assert ecu.decide(9 * S, is_asked=0) == (State.FAILSAFE, 1, 2, 0, 90, 0)


@pytest.mark.parametrize(("plant_state", "command"), [(State.NORMAL, 20), (State.FAILSAFE, 24)])
def test_full_cooling_is_forgotten_once_the_plant_follows_the_controller(plant_state, command):
    ecu = Supervised()
    ecu.step(53.0)
    assert ecu.decide(3 * S, is_asked=0) == (State.FAILSAFE, 24)
    ecu.step(52.0, plant_state=plant_state)
    assert ecu.decide(4 * S, is_asked=0) == (State.FAILSAFE, command)


BLOCK = {
    "sensor.noise_k": 0,
    "safety.pack.heat_capacity_j_per_k": 1000.0,
    "safety.pack.resistance_ohm": [1.0] * 5,
    "safety.pack.ambient_w_per_k": 0.0,
    f"safety.pack.actuators.{FAN}.conductance_w_per_k": [0.0] * 6,
}
"""It warms by 0.1 K a second at 10 A."""


@pytest.mark.parametrize(("resolution_k", "limit_k"), [(0.1, 5), (1, 5), (5, 7)])
def test_a_reading_is_stuck_once_the_current_implies_more_until_it_moves(resolution_k, limit_k):
    ecu = Supervised(**BLOCK, **{"sensor.resolution_k": resolution_k})
    states = [ecu.step(pack_current_a=10.001)[0] for _ in range(100)]
    assert states.index(State.DEGRADED) == 4 + 10 * limit_k  # It reckons from the fifth second.
    assert ecu.step(pack_current_a=0.0)[0] == State.FAILSAFE
    assert ecu.step(30.0 + resolution_k)[0] == State.NORMAL


def test_a_spike_does_not_make_a_stuck_reading_good():
    ecu = Supervised(**BLOCK)
    states = [
        ecu.step(90.0 if step % 5 == 4 else 30.0, pack_current_a=10.0)[0] for step in range(70)
    ]
    assert set(states[60:]) == {State.FAILSAFE}


def test_without_a_reading_the_safe_output_follows_the_heat_balance():
    ecu = Supervised(**BLOCK)
    ecu.step(10.05, air_temp_c=-10.0, pack_current_a=10.0)
    commands = [ecu.step(math.nan)[1] for _ in range(500)]
    # Cooling begins at 17 °C, and full cooling at 53 °C.
    assert (commands.index(20), commands.index(24)) == (73, 433)


def test_while_the_plant_applies_its_safe_output_the_ecu_reckons_with_that():
    strong = BLOCK | {f"safety.pack.actuators.{FAN}.conductance_w_per_k": [0, 0, 0, 0, 50.0, 50.0]}
    for plant_state, is_stuck in ((State.NORMAL, False), (State.FAILSAFE, True)):
        ecu = Supervised(**strong)
        states = [ecu.step(air_temp_c=20.0, plant_state=plant_state)[0] for _ in range(40)]
        assert (State.FAILSAFE in states) == is_stuck


def test_over_a_silence_the_ecu_reckons_with_the_safe_output_and_the_usual_current():
    ecu = Supervised(**BLOCK)
    ecu.step(pack_current_a=3.0)
    for _ in range(1000):
        ecu.step(math.nan)
    before_c = ecu.reckoned_c
    ecu.skip(500)
    ecu.step(math.nan, pack_current_a=0.0)
    assert ecu.reckoned_c - before_c == pytest.approx(4.5, rel=0.03)


def after_a_silence(length_s, **keys):
    """From 30 °C in air of 20 °C. The fan draws 10 W/K as commanded, and 50 W/K when safe."""
    fan = {"command": [0, 5, 20], "conductance_w_per_k": [0, 10, 50]}
    ecu = Supervised(**BLOCK | {f"safety.pack.actuators.{FAN}": fan} | keys)
    ecu.step(air_temp_c=20.0)
    ecu.decide(3 * S, is_asked=0)
    ecu.skip(length_s - 1)
    ecu.step(math.nan)
    return ecu.reckoned_c


def test_a_silent_plant_is_taken_to_hold_the_command_for_the_time_out_and_then_to_go_safe():
    assert after_a_silence(10) == pytest.approx(20 + 10 / 1.03 / 1.05**7)


def test_a_long_silence_is_reckoned_in_few_stages_and_only_its_beginning():
    heavy = {"safety.pack.heat_capacity_j_per_k": 50_000.0}
    left = (after_a_silence(1003, **heavy) - 20) / 10 * (1 + 30 / 50_000)
    assert (1 + 1 / 100) ** -100 < left < (1 + 1 / 20) ** -20  # One time constant, in n stages.
    assert after_a_silence(3600, **heavy) == after_a_silence(36_000, **heavy) > 20.1


def test_the_reckoning_stands_still_while_time_runs_backward():
    ecu = Supervised(**BLOCK)
    for _ in range(9):
        ecu.step(pack_current_a=10.0)
    before_c = ecu.reckoned_c
    ecu.skip(-3)
    ecu.step()
    assert ecu.reckoned_c == before_c == pytest.approx(30.4)


def test_without_any_reading_in_cold_air_the_reckoning_starts_from_the_safe_range():
    ecu = Supervised(**BLOCK)
    for _ in range(6):
        ecu.step(math.nan, air_temp_c=-10.0, pack_current_a=10.0)
    assert ecu.reckoned_c == pytest.approx(15.1)


def safe_outputs(rig, *temps_c, **readings):
    safe = SafeOutput(rig)
    return [tuple(safe.command(each, readings).values()) for each in temps_c]


def test_the_safe_output_cools_no_cool_pack_and_a_hot_one_until_it_is_not_warm():
    rig = make_rig("rav4-ev", {"actuators.chiller_power_w.safe": 300})
    temps_c = 15.01, 15, 17, 17.01, 52.99, 53, 40.01, 40
    assert safe_outputs(rig, *temps_c) == [(w,) for w in (300, 0, 0, 300, 300, 1000, 1000, 300)]


def test_the_safe_output_warms_no_warm_pack():
    found = safe_outputs(make_rig(MASOUDI), 39.99, 40, 38, 37.99, 56, 61, air_temp_c=60.0)
    assert found == [(24,), (0,), (0,), (24,), (0,), (24,)]


def test_the_safe_range_keeps_clear_of_the_limits():
    rig = make_rig(MASOUDI, {"safety.over_temp_c": 42, "safety.under_temp_c": 20})
    assert safe_outputs(rig, 37.99, 38, air_temp_c=60.0) == [(24,), (0,)]
    assert safe_outputs(rig, 20.01, 20, air_temp_c=0.0) == [(24,), (0,)]


def test_what_neither_heats_nor_cools_keeps_its_safe_value_until_the_pack_is_hot():
    rig = own_rig({"actuators.valve.safe": 1, "actuators.valve.over_temp": 2})
    assert [each[1] for each in safe_outputs(rig, 0, 30, 45, 60)] == [1, 1, 1, 2]


def balanced(pack, actuators, measured):
    """A function for the temperature one second later."""
    names, values = list(measured), np.array([*measured.values(), math.nan])
    balance, table = heat_balance(pack, actuators, names), actuator_records(actuators, names)
    return lambda temp_c, current_a, command: temp_after_c(
        balance, table, temp_c, 1, current_a, values, np.array([command[n] for n in actuators])
    )


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("name", "keys", "share"),
    [
        ("prius-air-liquid", {}, 0.3),
        (MASOUDI, {"plant.ambient_temp_c": -10}, 0.5),
        (MASOUDI, {"plant.fan_model": "on-off"}, 0.4),
        (MASOUDI, {"plant.fan_model": "on-off"}, 0.6),
        ("ev-chiller", {"plant.initial_temp_c": 15}, 1),
        ("etron", {"plant.ambient_temp_c": -10}, 1),
        ("etron", {"plant.initial_temp_c": 10}, 0),
        ("model3-cabin", {"plant.ambient_temp_c": 10}, 0.3),
    ],
)
def test_the_heat_balance_follows_the_plant_to_a_fifth_of_its_movement(name, keys, share):
    rig = make_rig(name, {"run.cycle": "us06"} | keys)
    command = {
        key: each.max * {"heats": not share, "other": 0}.get(each.effect, share)
        for key, each in rig.actuators.items()
    }
    plant = make_plant(rig)
    command |= dict.fromkeys(command.keys() & {"precooling"}, 0)
    measured, signals = readings(plant), trace(plant, 900, 100, lambda _: command)
    temps_c, after = [signals["pack_temp_c"][0]], balanced(rig.safety.pack, rig.actuators, measured)
    for current_a in signals["pack_current_a"][:-1]:
        temps_c.append(after(temps_c[-1], current_a, command))
    assert np.abs(temps_c - signals["pack_temp_c"]).max() < np.ptp(signals["pack_temp_c"]) / 5


def test_the_heat_balance_makes_do_with_what_it_is_given():
    actuators = make_rig("rav4-ev").actuators
    chiller = {"chiller_power_w": {"command": [0, 100], "heat_w": [0, 300]}}
    pack = NominalPack(heat_capacity_j_per_k=100, actuators=chiller)

    def after(pack, **readings):
        return balanced(pack, actuators, readings)(30, math.nan, {"chiller_power_w": 50})

    assert (after(pack), after(pack, soc=0.0), after(NominalPack())) == (28.5, 30, 30)


PARTS = {
    "fan": Actuator(max=10, effect="moves", medium="air_c"),
    "heater": Actuator(max=10, effect="heats"),
    "valve": Actuator(max=10),
    "chiller": Actuator(min=1, max=10, effect="cools"),
}
IDLE = {"fan": 0, "heater": 0, "valve": 0, "chiller": 1}
HEATER = {"heater": {"command": [2, 4, 8], "heat_w": [10, 50, 70]}}
CUT = {"actuators": HEATER, "chiller_cuts_heaters": True}
CHILLER = {"command": [0, 1], "heat_w": [90, 90], "conductance_w_per_k": [4, 4]}
BLOWN = {"actuators": {"fan": {"command": [0, 10], "conductance_w_per_k": [0, 50]}}}
AMBIENT = {"ambient_w_per_k": 4, "ambient_temp_c": 20, "ambient_signal": "air_c"}


def chilled(evaporator_c):
    return {"actuators": {"chiller": CHILLER | {"evaporator_temp_c": evaporator_c}}}


@pytest.mark.parametrize(
    ("pack", "given", "net_w", "w_per_k"),
    [
        ({"other_heat_w": 7}, {}, 7, 0),
        ({"temp_c": [10, 20, 60], "resistance_ohm": [9, 3, 1]}, {}, 3**2 * 2.5, 0),
        (AMBIENT, {"air_c": 35}, 4 * 5, 4),
        (AMBIENT, {}, 4 * -10, 4),
        (BLOWN | AMBIENT, {"air_c": 35, "fan": 4}, 24 * 5, 24),
        (BLOWN, {"fan": 4}, 0, 0),
        *(
            ({"actuators": HEATER, "other_heat_w": 7}, {"heater": each}, 7 + heat_w, 0)
            for each, heat_w in ((0, 10), (2, 10), (3, 30), (4, 50), (7, 65), (8, 70), (10, 70))
        ),
        ({"actuators": HEATER}, {"soc": 0.001, "chiller": 2}, 10, 0),
        ({"actuators": HEATER, "other_heat_w": 7}, {"soc": 0}, 7, 0),
        (CUT, {"valve": 5, "fan": 5}, 10, 0),
        (CUT, {"chiller": 1.1}, 0, 0),
        ({"actuators": {"valve": CHILLER}, "other_heat_w": 7}, {}, 7 - 90, 0),
        (chilled(0), {}, -90, 0),
        (chilled(25) | {"other_heat_w": 7}, {}, 7 - 4 * 5, 0),
        (chilled(31), {}, 0, 0),
    ],
)
def test_each_term_of_the_heat_balance(pack, given, net_w, w_per_k):
    """A backward Euler step of 2 s from 30 °C at 3 A."""
    names = ["air_c", "soc"]
    values = np.array([*(given.get(name, math.nan) for name in names), math.nan])
    balance = heat_balance(NominalPack(heat_capacity_j_per_k=100, **pack), PARTS, names)
    command = np.array([given.get(name, each) for name, each in IDLE.items()], float)
    after_c = temp_after_c(balance, actuator_records(PARTS, names), 30, 2, 3, values, command)
    assert after_c == pytest.approx(30 + 2 * net_w / (100 + 2 * w_per_k), abs=1e-12)


@pytest.mark.parametrize(("air_c", "of_fan"), [(29, 1), (30, 1), (30.01, -1), (math.nan, 1)])
def test_what_moves_a_medium_heats_only_a_pack_that_is_colder(air_c, of_fan):
    table, values = actuator_records(PARTS, ["air_c"]), np.array([air_c, math.nan])
    assert [cooling_sign(each, 30, values) for each in table] == [of_fan, -1, 0, 1]


def test_a_reckoning_that_has_run_away_reads_nothing_beyond_its_tables():
    after = balanced(NominalPack(heat_capacity_j_per_k=1), PARTS, {})
    with np.errstate(invalid="ignore"):
        assert math.isnan(after(math.inf, 1, IDLE))


def test_the_usual_current_is_the_rms_of_the_last_200_s():
    balance, table = heat_balance(NominalPack(heat_capacity_j_per_k=1), {}, []), []
    assert balance.pack.usual_current_a == 0
    for current_a in (-30, 30) * 200:
        temp_after_c(balance, table, 30, 0.5, current_a, np.full(1, np.nan), np.zeros(0))
    assert balance.pack.usual_current_a == pytest.approx(30 * (1 - 1 / math.e) ** 0.5, rel=1e-3)


def test_the_safe_output_starts_afresh_once_a_controller_was_in_command():
    safe = SafeOutput(make_rig("rav4-ev", {"actuators.chiller_power_w.safe": 300}))
    for first_c, then_c in ((53, 45), (15, 16), (53, 45)):
        held = [safe.command(each, {})["chiller_power_w"] for each in (first_c, then_c)]
        safe.release()
        safe.release()
        assert held[0] == held[1] != safe.command(then_c, {})["chiller_power_w"] == 300


def test_a_rehearsal_may_skip_a_kernel():
    ecu = Supervised(kind=Moody)
    ecu.workspace.decision.skips_controller = 1
    assert (ecu.step(air_temp_c=1), ecu.solve_ns, ecu.notes) == ((State.NORMAL, 2), 0, [])


@pytest.mark.parametrize(("air_c", "command"), [(-30.0, 2), (30.0, 20), (70.0, 2)])
def test_before_any_reading_the_pack_is_taken_to_be_as_near_the_air_as_is_safe(air_c, command):
    assert Supervised().step(math.nan, air_temp_c=air_c) == (State.FAILSAFE, command)
