"""A user's plant: its contract, and what becomes of one that breaks it or fails."""

import contextlib
import gc
import math
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.testing import assert_plant_contract
from tests.support.rigs import OWN, make_rig

RIG = """
timing.plant_step_s = 0.05
run.duration_s = 20.0
plant.model = "plant.py:Mine"
controller.name = "always-on"
actuators.fan = { max = 1.0, resolution = 0.01, effect = "cools" }
"""
PLANT = """\
import math, random, sys
import numpy as np
import hil
class Mine(hil.Plant):
    def start(self):
        self.temp_c = 40
    def step(self, command):
        self.temp_c += self.step_s * command["fan"] * (20 - self.temp_c) / 100
    def signals(self):
        return {"pack_temp_c": self.temp_c}
"""
STEP = '        self.temp_c += self.step_s * command["fan"] * (20 - self.temp_c) / 100\n'
SIGNALS = '{"pack_temp_c": self.temp_c}'
NUMBA = """\
import numba, numpy as np
import hil
@numba.njit
def cool(state, fan, step_s, steps):
    for _ in range(steps):
        state[0] += step_s * fan * (20 - state[0]) / 100
class Mine(hil.Plant):
    def start(self):
        self.state = np.array([40.0])
    def advance(self, steps):
        cool(self.state, self.command["fan"], self.step_s, steps)
    def signals(self):
        small = {"a": np.float32(0.5), "b": np.int8(3), "c": self.state[0] > 0, "d": np.array(2.0)}
        return {"pack_temp_c": self.state[0], **small}
"""


def write(old="", new="", text=PLANT):
    assert old in text
    Path("rig.toml").write_text(RIG)
    Path("plant.py").write_text(text.replace(old, new, 1) if old else text + new)
    return "rig.toml"


def run(rig, **more):
    return hil.run(rig, **{"mode": "model", "out": "out"} | more)


def in_step(line):
    return write(STEP, f"{STEP}        {line}\n")


def test_it_follows_its_closed_form_and_has_only_the_kpis_that_it_can_give():
    result = run(write())
    since_s = np.maximum(result.signals["time_s"] - 0.1, 0)  # The actuation delay.
    assert result.signals["pack_temp_c"] == pytest.approx(
        20 + 20 * np.exp(-since_s / 100), abs=1e-3
    )
    kpi = result.summary["kpi"]
    assert kpi["final_temp_c"] == pytest.approx(20 + 20 * math.exp(-0.199), abs=1e-3)
    assert not {"thermal_energy_wh", "curtailed_energy_wh", "final_soc"} & kpi.keys()
    assert result.summary["outcome"] == "pass"


@pytest.mark.slow
def test_numba_and_numpys_scalars_give_the_same_in_its_own_process():
    plain = run(write(), out="plain").signals
    signals = run(write(text=NUMBA), mode="lockstep").signals
    assert list(signals["pack_temp_c"]) == list(plain["pack_temp_c"])
    assert [signals[name][-1] for name in "abcd"] == [0.5, 3, 1, 2]


def test_the_rigs_sensor_reads_it_so_that_a_steady_pack_does_not_seem_stuck():
    result = run(write(STEP, "        pass\n"), duration_s=2000)
    assert result.signals["measured_temp_c"].std() == pytest.approx(
        math.hypot(0.05, 0.029), rel=0.1
    )
    assert set(result.signals["ecu_state"]) == {"normal"}


@pytest.mark.parametrize("period_s", [0.5, 2])
def test_that_sensor_lags_as_its_closed_form_says(period_s):
    exact = {"sensor.noise_k": 0, "sensor.resolution_k": 0, "timing.control_period_s": period_s}
    signals = run(write(STEP, "        self.temp_c += self.step_s / 2\n"), settings=exact).signals
    behind_k = 3 / 2 * -np.expm1(-signals["time_s"] / 3)
    assert signals["pack_temp_c"] - signals["measured_temp_c"] == pytest.approx(behind_k, abs=1e-4)


@pytest.mark.parametrize("mover", ["step(self, command)", "advance(self, steps)"])
def test_the_bench_keeps_its_time(mover):
    text = PLANT.replace("step(self, command)", mover).replace(STEP, "        pass\n")
    signals = run(write(SIGNALS, '{"pack_temp_c": 25, "t": self.time_s}', text)).signals
    assert list(signals["t"]) == list(signals["time_s"])


def test_it_acts_on_the_faults_that_it_lists_and_is_closed():
    more = """\
        self.temp_c += self.step_s * sum(each.heat_w for each in self.faults)
    fault_kinds = ("heat-surge",)
    def close(self):
        with open("closed", "w") as file:
            file.write(str(self.time_s))
"""
    result = run(write(STEP, more), faults="heat-surge@5+4,heat_w=0.25")
    assert result.summary["kpi"]["final_temp_c"] == pytest.approx(41)
    assert Path("closed").read_text() == "20.0"


class Ahead(hil.Controller):
    preview_s = 4

    def step(self, sample):
        return {"fan": sample.preview_w[3] / 10_000}


def test_its_forecast_is_the_preview():
    more = "    def forecast(self, first_s, load_w):\n"
    more += "        load_w[:] = 100 * (first_s + np.arange(len(load_w)))\n"
    result = run(write(new=more), controller=Ahead)
    assert result.signals["fan"] == pytest.approx((np.arange(20) + 3) / 100)
    assert result.summary["notices"] == []


def test_without_a_forecast_the_load_is_held_and_the_run_says_so():
    electric = '{"pack_temp_c": 25, "pack_current_a": 10, "pack_voltage_v": 400}'
    result = run(write(SIGNALS, electric), controller=Ahead)
    assert set(result.signals["fan"]) == {0.4}
    assert [each["kind"] for each in result.summary["notices"]] == ["no_preview"]


def test_it_can_replace_the_plant_of_a_built_in_rig_and_keeps_the_keys_that_it_shares():
    class Lump(hil.Plant):
        class Settings(hil.Settings):
            initial_temp_c: float

        def step(self, command):
            pass

        def signals(self):
            return {"pack_temp_c": self.settings.initial_temp_c}

    result = run("ev-chiller", plant=Lump, controller="pid", duration_s=3)
    assert result.signals["pack_temp_c"][0] == make_rig("ev-chiller").plant["initial_temp_c"]
    with pytest.raises(hil.InputError, match=r"Unknown key 'plant\.initial_soc'"):
        run("ev-chiller", plant=Lump, settings={"plant.initial_soc": 0.5}, out=None)
    with pytest.raises(hil.InputError, match=r'plant="FILE\.py:CLASS"'):
        run("ev-chiller", plant=Lump, mode="lockstep", out=None)


ADVANCE = "    def advance(self, steps):\n        self.temp_c *= 1 - steps * self.step_s / 100\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("(hil.Plant)", "", "must be a subclass of hil.Plant with a method signals"),
        ("def step(", "def stride(", "with a method step"),
        ("class Mine", "class Yours", "has no class 'Mine'. Its plants: Yours"),
        ("step(self, command)", "step(self, command, dt)", r"must be step\(self, command\)"),
        ("= 40", "= 1 / 0", r"failed to start: ZeroDivisionError.*\(plant.py, line 6\)"),
        ("= 40", "= math.nan", r"pack_temp_c = nan, which is not a finite .*plant.py, line 9"),
        ("= 40", "= np.ones(3)", r"pack_temp_c = \[1. 1. 1.\], which is not a finite number"),
        ("= 40", "= '40'", "which is not a finite number"),
        ('["fan"]', '["fam"]', r"KeyError: 'fam' \(plant.py, line 8\)"),
        (SIGNALS, "[self.temp_c]", r"must return a dict from signals, and returned \[40\]"),
        (SIGNALS, '{"temp_c": 1}', "has no signal pack_temp_c"),
        (SIGNALS, '{"pack_temp_c": 1, "a,b": 1}', "'a,b' is not a letter followed"),
        (SIGNALS, '{"pack_temp_c": 1, "time_s": 1}', "'time_s' is a name that the bench uses"),
        (SIGNALS, '{"pack_temp_c": 1, "fan": 1}', "fan names both a signal and an actuator"),
        (SIGNALS, '{"pack_temp_c": 1, "measured_temp_c": 1}', "a column that the bench adds"),
        ("= 40", "= 40 + random.random()", "another pack_temp_c in a second run"),
        ("", ADVANCE, "when advance takes its steps one at a time"),
        ("        return {", "        self.temp_c += 1\n        return {", "called more often"),
        ("", "    def measure(self, signals):\n        pass\n", "measure must return a dict"),
        ("", "    def forecast(self, first_s, load_w):\n        return [0]\n", "must fill load_w"),
        ("", "    valid_ranges = {'pack_tmp_c': (0, 1)}\n", "Did you mean 'pack_temp_c'"),
        ("", "    valid_ranges = {'pack_temp_c': 60}\n", "must map signals to .lowest, highest"),
        ("= 40", "= self.step_s = 1", r"timing.plant_step_s in the rig file .plant.py, line 6"),
        ("= 40", "= self.command = 0", "the bench sets self.command, so give your attribute"),
        ("", "    step_s = 1\n", "Mine defines step_s, but the bench sets"),
        ("def start(", "def __init__(", "set up its state in start"),
        ("class Mine", "@__import__('dataclasses').dataclass\nclass Mine", "in start"),
        (STEP, "        command['fan'] = 0\n", r"item assignment .plant.py, line 8"),
        ("", "    fault_kinds = ['drop']\n", "must list some of fan-stuck"),
    ],
)
def test_a_plant_that_breaks_the_contract_is_refused_before_the_run(old, new, words):
    with pytest.raises(hil.InputError, match=words):
        run(write(old, new))
    assert not Path("out").exists()


def test_a_measurement_that_the_plant_does_not_give_is_refused():
    with pytest.raises(hil.InputError, match=r"the rig measures flows.*nearest name there is flow"):
        run(OWN, settings={"measurements.flows": {"min": 0, "max": 1, "resolution": 0.1}})


@pytest.mark.parametrize(
    ("line", "words", "rows"),
    [
        (
            "assert self.time_s < 7.5, 'dry'",
            r"at 7.5 s: AssertionError: dry \(plant.py, line 9\)",
            8,
        ),
        ("np.ones(2).reshape(2 + (self.time_s > 7))", r"ValueError.*\(plant.py, line 9\)", 7),
        ("self.time_s > 7.5 and sys.exit(0)", r"SystemExit: 0 \(plant.py, line 9\)", 8),
        (
            "if self.time_s > 7.5: self.temp_c = math.nan",
            r"at 8 s.*= nan.*step .plant.py, line 7",
            8,
        ),
        ("if self.time_s > 19.5: self.temp_c = math.inf", "at 20 s.*pack_temp_c = inf", 20),
    ],
)
@pytest.mark.parametrize(
    "how", [{}, {"faults": "flood@1+1"}, pytest.param({"mode": "lockstep"}, marks=pytest.mark.slow)]
)
def test_a_plant_that_fails_ends_the_run_with_its_line_and_keeps_the_record(line, words, rows, how):
    with pytest.raises(hil.RunError, match=f"The plant plant.py:Mine failed .*{words}.*is in out"):
        run(in_step(line), **how)
    kept = hil.load_run("out")
    assert kept.summary["outcome"] == "error"
    assert list(kept.signals["time_s"]) == list(range(rows))
    assert np.isfinite(kept.signals["pack_temp_c"]).all()
    assert Path("out/report.html").exists()


def test_an_error_in_a_library_names_the_users_line_in_whichever_class_that_is():
    Path("base.py").write_text(PLANT.replace("Mine", "Base"))
    text = "import json, base\nclass Mine(base.Base):\n    def step(self, command):\n"
    with pytest.raises(hil.InputError, match=r"JSONDecodeError.*\(plant.py, line 4\)"):
        run(write(text=text + "        json.loads('x')\n"))


@pytest.mark.parametrize(
    "settings",
    [{"plant.temp_c": -1}, {"faults": [{"kind": "heat-surge", "start_s": 1, "duration_s": 1}]}, {}],
)
def test_hardware_is_closed_once_even_if_the_run_is_refused(settings):
    calls = []

    class Real(hil.Plant):
        is_hardware = True

        class Settings(hil.Settings):
            temp_c: float = 4

        def start(self):
            calls.append("start")

        def step(self, command):
            pass

        def signals(self):
            return {"pack_temp_c": math.sqrt(self.settings.temp_c)}

        def close(self):
            calls.append("close")

    with contextlib.suppress(hil.InputError):
        run(write(), plant=Real, settings=settings)
    gc.collect()
    assert calls == ["start", "close"]


def test_a_large_signal_is_recorded_and_judged_in_all_its_digits():
    rig = write(SIGNALS, '{"pack_temp_c": 25, "big": 123456789 + self.time_s}')
    wanted = [{"signal": "big", "max": limit} for limit in (123456807, 123456808)]
    verdicts = [each["verdict"] for each in run(rig, requirements=wanted).summary["requirements"]]
    assert verdicts == ["fail", "pass"]


def test_a_reading_that_nothing_reads_and_a_fault_that_hits_nothing_are_warned_of():
    rig = write(new="    def measure(self, signals):\n        return {'pack_temp': 45}\n")
    first, second = run(rig, faults="temp-offset@5+5,signal=air_temp_c").summary["notices"]
    assert "measure gives pack_temp, which the rig does not measure" in first["detail"]
    assert "found no reading of air_temp_c" in second["detail"]


def test_signals_that_change_their_names_end_the_run():
    with pytest.raises(hil.RunError, match=r"at 5 s: it does not give the same names"):
        run(write(SIGNALS, SIGNALS + ' | ({"late": 1} if self.time_s > 4.5 else {})'))


def test_a_failure_under_a_command_that_never_comes_is_found_only_by_the_contract_test():
    rig = in_step("assert command['fan'] != 0.5")
    assert run(rig).summary["outcome"] == "pass"
    with pytest.raises(AssertionError, match=r"AssertionError.*\(plant.py, line 9\)"):
        assert_plant_contract(rig)


def test_the_plant_of_the_tests_own_rig_keeps_the_contract():
    assert_plant_contract(OWN)
