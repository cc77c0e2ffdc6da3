"""Seeded random schedules of faults, weather and sensors, over every simulated rig and controller.

`make campaign` runs 10,000. What must happen is worked out from the schedule, the true temperatures
and `bus.log`, not from the nodes' own states.
"""

import random
import shutil

import can
import e2e
import numpy as np
import pytest

import hil
from ecu.safety import supervisor
from hil.bus import protocol
from hil.nodes import safe_output
from hil.rig.faults import KINDS
from hil.tools.bench.findings import simulated_rigs
from plant_sim.parts import cooling, thermal
from tests.support.rigs import make_rig


class Reckless(hil.Controller):
    """Flat out, whatever the temperature, so that only the guards stand in its way."""

    def step(self, sample):
        idle = "chiller_power_w" if len(self.actuators) > 1 and sample.time_s % 80 < 40 else None
        return {name: each.max * (name != idle) for name, each in self.actuators.items()}


PAIRS = [(rig.name, name) for rig in simulated_rigs() for name in (*rig.controllers, Reckless)]
LAST_FAULT_STEP, CALM_STEP, STEPS = 150, 200, 220
TIMEOUT_STEPS = 3
SAFE_LOW_C, SAFE_HIGH_C, RELEASE_K, HIGHEST_VALID_C = 15, 40, 2, 80
IMPOSSIBLE = {"prius-air": "pump-failure"}
IMPOSSIBLE |= dict.fromkeys(("rav4-ev", "ev-chiller", "etron"), "fan-stuck")
LIES = ("temp-stuck", "temp-offset", "temp-drift", "temp-spike")
CHOICES = {
    "probability": [0.05, 0.3, 0.7, 1.0],
    "direction": ["both", "to-ecu", "to-plant"],
    "periods": [1, 2, 3, 8],
    "frames_per_s": [1.0, 50.0, 400.0],
    "offset_k": [-30.0, -5.0, 1.0, 5.0, 30.0],
    "drift_k_per_s": [-0.2, -0.01, 0.2],
    "scale": [-1.0, 0.0, 3.0, 100.0],
    "heat_w": [500.0, 3000.0],
}


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", range(metafunc.config.option.schedules))


def schedule(generator, kinds):
    faults = []
    for kind in generator.choices(kinds, k=generator.randint(1, 6)):
        first = generator.choice([0, *range(LAST_FAULT_STEP)])
        steps = min(generator.choice([1, 2, 3, 4, 14, 15, 30, 70]), LAST_FAULT_STEP - first)
        keys = {key: generator.choice(CHOICES[key]) for key in KINDS[kind].defaults}
        faults.append((kind, range(first, first + steps), keys))
    return faults


def breaks_the_loop(kind, keys):
    return kind in ("ecu-silent", "plant-silent", "repeat", "temp-invalid") or (
        kind == "drop" and keys["probability"] == 1
    )


def lasting(flags, steps):
    """Whether it has held in this step and in those before it."""
    return np.convolve(flags, np.ones(steps))[:STEPS] == steps


class Case:
    def __init__(self, seed):
        generator = random.Random(seed)
        name, controller = PAIRS[seed % len(PAIRS)]
        self.rig = rig = make_rig(name)
        # No ECU can keep the limits against a heater or a chiller that is stuck on.
        left_out = IMPOSSIBLE.get(name), "actuator-stuck"
        self.faults = schedule(generator, [kind for kind in KINDS if kind not in left_out])
        self.period_s = period_s = generator.choice([1.0, 1.0, 2.0])
        self.start_c, self.ambient_c = generator.uniform(-30, 55), generator.uniform(-30, 55)
        self.over_c, self.under_c = generator.choice([40, 55]), generator.choice([0, 10])
        resolution_k = generator.choice([0.1, 0.5, 1.0, 2.0])
        self.margin_k = resolution_k / 2 + 1
        """How far an honest reading may be from the truth, with its noise and lag."""
        settings = {
            "timing.control_period_s": period_s,
            "plant.initial_temp_c": self.start_c,
            "plant.ambient_temp_c": self.ambient_c,
            "safety.over_temp_c": self.over_c,
            "safety.under_temp_c": self.under_c,
            "sensor.resolution_k": resolution_k,
            "sensor.noise_k": generator.choice([0.0, 0.05]),
        }
        self.media_c = dict.fromkeys(("air_temp_c", "coolant_temp_c"), self.ambient_c)
        self.sinks_c = [self.ambient_c]
        for loop, medium in (("air", "air_temp_c"), ("liquid", "coolant_temp_c")):
            if loop in rig.plant:
                self.media_c[medium] = inlet_c = generator.choice([25.0, self.ambient_c])
                settings[f"plant.{loop}.inlet_temp_c"] = inlet_c
                self.sinks_c.append(inlet_c)
        if "chiller" in rig.plant:
            self.sinks_c.append(generator.choice([0.0, 20.0]))
            settings["plant.chiller.evaporator_temp_c"] = self.sinks_c[-1]
        if "air_conditioning" in rig.plant:
            self.sinks_c.append(rig.plant["air_conditioning"]["precooled_temp_c"])
        # A safe output that no controller gives by chance.
        self.message = protocol.message(rig.bus.command)
        digits = {each.name: 0 if each.scale == 1 else 4 for each in self.message.signals}
        self.safe = {name: round(0.77 * a.max, digits[name]) for name, a in rig.actuators.items()}
        run = hil.run(
            name,
            mode="model",
            controller=controller,
            cycle=generator.choice(["udds", "us06", "nycc"]),
            duration_s=STEPS * period_s,
            seed=seed,
            settings=settings | {f"actuators.{key}.safe": v for key, v in self.safe.items()},
            faults=[
                {
                    "kind": kind,
                    "start_s": at[0] * period_s,
                    "duration_s": len(at) * period_s,
                    **keys,
                }
                for kind, at, keys in self.faults
            ],
        )
        self.summary, self.signals, self.temp_c = (
            run.summary,
            run.signals,
            run.signals["pack_temp_c"],
        )
        self.media_c["air_temp_c"] = run.signals.get("inlet_temp_c", self.media_c["air_temp_c"])
        self.is_answered = self._steps_with_an_answer(run)
        shutil.rmtree(run.folder)

    def _steps_with_an_answer(self, run):
        """Those in which the log has an intact command for one of the last three steps."""
        log, message = list(can.LogReader(run.folder / "bus.log")), self.message
        found = np.zeros(STEPS + 1, bool)
        for frame in log:
            step = round((frame.timestamp - log[0].timestamp) / self.period_s)
            is_command = frame.arbitration_id == message.frame_id
            if is_command and e2e.p01.e2e_p01_check(frame.data, message.frame_id):
                values = message.decode(frame.data)
                found[step] |= not values["unasked"] and step - values["step"] < TIMEOUT_STEPS
        return found[:STEPS]

    @property
    def is_unanswered(self):
        return lasting(~self.is_answered, TIMEOUT_STEPS)

    @property
    def is_knowable(self):
        """Whether the node in command can know the temperature.

        The ECU cannot once its sensor has lied, if it has never had a reading, or without a reading
        on a plant that is broken.
        """
        is_known = np.ones(STEPS, bool)
        for kind, steps, _ in self.faults:
            is_hard = steps.start < TIMEOUT_STEPS or any(
                KINDS[other].target == "model" or at.start == 0 for other, at, _ in self.faults
            )
            if kind in LIES or (kind == "temp-invalid" and is_hard):
                is_known[steps.start : CALM_STEP] = False
        return is_known | self.is_unanswered

    def surely(self, flags):
        return lasting(flags, 2 * TIMEOUT_STEPS) & self.is_knowable

    def direction(self, actuator):
        """1 where it surely cools, -1 where it surely heats."""
        if actuator.effect != "moves":
            return np.full(STEPS, {"cools": 1, "heats": -1, "other": 0}[actuator.effect])
        gap_k = self.temp_c - self.media_c[actuator.medium]
        return np.sign(gap_k) * (np.abs(gap_k) > self.margin_k)


def check_the_record(case):
    is_valid = case.signals["hottest_temp_c"].max() <= HIGHEST_VALID_C
    assert case.summary["outcome"] == ("pass" if is_valid else "fail")
    assert case.summary["steps"] == STEPS
    assert all(np.isfinite(each).all() for key, each in case.signals.items() if "state" not in key)
    for name, limits in case.rig.actuators.items():
        assert limits.min <= case.signals[name].min() <= case.signals[name].max() <= limits.max


def check_sources_and_sinks(case):
    signals, plant, span_s = case.signals, case.rig.plant, case.period_s
    cells = plant["pack"]["series"] * plant["pack"]["parallel"]
    k_per_w = span_s / (cells * plant["cell"]["heat_capacity_j_per_k"])
    lowest_c, highest_c = min(case.start_c, *case.sinks_c), max(case.start_c, *case.sinks_c)
    # The cells' heat is known only at the samples, and part of it is reversible.
    taken_k = 0.2 + 1.5 * k_per_w * np.cumsum(np.maximum(-signals["pack_heat_w"], 0))
    assert (signals["coldest_temp_c"] >= lowest_c - taken_k).all(), "colder than any sink"
    given_w = 1.5 * np.maximum(signals["pack_heat_w"], 0) + plant["pack"]["exhaust_heat_w"]
    given_w = given_w + signals.get("heating_w", 0)
    for _, steps, keys in case.faults:
        given_w[steps.start : steps.stop] += keys.get("heat_w", 0)
    given_k = 0.5 + k_per_w * np.cumsum(given_w)
    assert (case.temp_c <= highest_c + given_k).all(), "hotter than its sources allow"

    cooled_c = signals.get("coolant_temp_c", signals["hottest_temp_c"])
    sinks_c = case.sinks_c[1:] if "chiller" in plant else case.sinks_c
    assert (signals["cooling_w"][cooled_c < min(sinks_c)] <= 0).all(), "heat flowed uphill"


def check_the_limits(case):
    is_hot = case.surely(case.temp_c > case.over_c + case.margin_k)
    is_cold = case.surely(case.temp_c < case.under_c - case.margin_k)
    for name, actuator in case.rig.actuators.items():
        is_on, direction = case.signals[name] > actuator.min, case.direction(actuator)
        assert not (is_on & is_hot & case.surely(direction < 0)).any(), f"{name} heated a hot pack"
        assert not (is_on & is_cold & case.surely(direction > 0)).any(), (
            f"{name} chilled a cold one"
        )
        assert is_on[is_hot & case.surely(direction > 0)].all(), f"{name} did not cool a hot pack"


def check_the_safe_output(case):
    is_broken = case.is_unanswered.copy()
    # A delay lets commands from before a break come after it, by up to the time-out.
    grace = 2 * TIMEOUT_STEPS if len(case.faults) > 1 else TIMEOUT_STEPS - 1
    for kind, steps, keys in case.faults:
        is_broken[steps.start + grace : steps.stop] |= breaks_the_loop(kind, keys)
    # Each limit lets go only some way back, so the extremes so far decide.
    highest_c = np.maximum.accumulate(case.temp_c) + case.margin_k
    lowest_c = np.minimum.accumulate(case.temp_c) - case.margin_k
    is_mild = is_broken & case.is_knowable & (highest_c < case.over_c - RELEASE_K)
    may_cool = lowest_c > SAFE_LOW_C
    may_heat = highest_c < min(SAFE_HIGH_C, case.over_c - 2 * RELEASE_K)
    for name, actuator in case.rig.actuators.items():
        commands, direction = case.signals[name], case.direction(actuator)
        usual = case.safe[name], actuator.min, actuator.max
        assert np.isin(commands[is_broken], usual).all(), f"{name} stayed with the controller"
        is_harmless = np.where(direction > 0, may_cool, may_heat & (may_cool | (direction < 0)))
        is_harmless |= actuator.effect == "other"
        assert (commands[is_mild & is_harmless] == case.safe[name]).all(), f"{name} was not safe"


def check_the_recovery(case):
    assert set(case.signals["plant_state"][CALM_STEP:]) == {"normal"}
    clear_k = RELEASE_K + case.margin_k
    is_mild = (case.under_c + clear_k < case.temp_c) & (case.temp_c < case.over_c - clear_k)
    assert set(case.signals["ecu_state"][CALM_STEP:][is_mild[CALM_STEP:]]) <= {"normal"}


def check(case):
    check_sources_and_sinks(case)
    check_the_limits(case)
    check_the_record(case)
    check_the_safe_output(case)
    check_the_recovery(case)


def test_a_random_schedule_is_survived(seed):
    check(Case(seed))


def no_floor(patch):
    def loop_records(*arguments, intact=cooling.loop_records):
        loops = intact(*arguments)
        loops["inlet_temp_c"] = -273
        return loops

    patch(cooling, "loop_records", loop_records)


def heat_from_nowhere(patch):
    def pack_record(*arguments, intact=thermal.pack_record):
        pack = intact(*arguments)
        pack["exhaust_w"] += 500
        return pack

    patch(thermal, "pack_record", pack_record)


def everything_on_when_hot(patch):
    def actuator_records(*arguments, intact=supervisor.actuator_records):
        actuators = intact(*arguments)
        actuators["over_temp"], actuators["sign"] = actuators["highest"], actuators["sign"] > 0
        return actuators

    patch(supervisor, "actuator_records", actuator_records)


def no_under_temperature_guard(patch):
    intact = supervisor.machine_record
    patch(supervisor, "machine_record", lambda *given: intact(*given[:-1], under_temp_c=-273))


def heedless_safe_output(patch):
    def safe_output_record(safety, intact=safe_output.safe_output_record):
        safe = intact(safety)
        safe.hot_c, safe.warm_c, safe.cool_c = 1000, 1000, -273
        return safe

    for module in (supervisor, safe_output):
        patch(module, "safe_output_record", safe_output_record)


@pytest.mark.parametrize(
    ("defect", "pair", "words"),
    [
        (no_floor, ("rav4-ev", Reckless), "colder than any sink|flowed uphill"),
        (heat_from_nowhere, ("ev-chiller", "thermostat"), "hotter than its sources"),
        (everything_on_when_hot, ("etron", Reckless), "heated a hot pack"),
        (no_under_temperature_guard, ("ev-chiller", Reckless), "chilled a cold one"),
        (heedless_safe_output, ("ev-chiller", "thermostat"), "chilled a cold one"),
    ],
)
def test_a_planted_defect_is_caught(defect, pair, words, monkeypatch):
    def campaign():
        for each in range(PAIRS.index(pair), 1000, len(PAIRS)):
            check(Case(each))

    defect(monkeypatch.setattr)
    with pytest.raises(AssertionError, match=words):
        campaign()
