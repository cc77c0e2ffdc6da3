"""The step test, Ziegler and Nichols's rule, and `hil tune`."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from ecu.design.tune import Tangent, tangent, tune_smart_pid, ziegler_nichols
from hil import InputError
from hil.cli.app import app
from hil.tools.design.step_test import Response, StepTest
from tests.support.rigs import make_rig

LOSSLESS = {"plant.cell.resistance_ohm": 1e-9, "plant.cell.entropic_v_per_k": [0.0] * 11}


def tune(*words):
    return CliRunner().invoke(app, ["tune", *words], catch_exceptions=False).stdout


def two_lags(gain_k, slow_s, quick_s):
    """The tangent at the inflection of the step response of K / (1 + slow·s)(1 + quick·s)."""
    at_s = math.log(slow_s / quick_s) / (1 / quick_s - 1 / slow_s)
    slope_k_per_s = gain_k / slow_s * math.exp(-at_s / slow_s)
    return slope_k_per_s, at_s + slow_s + quick_s - gain_k / slope_k_per_s


def test_the_rule_gives_the_papers_table():
    dead_time_s = 2 * 1238.3 / 10.5945
    gains = ziegler_nichols(Tangent(1.2 / 10.5945 / dead_time_s, dead_time_s)).gains
    assert list(gains.values())[:3] == pytest.approx([10.5945, 0.0227, 1238.3], rel=2e-3)


def test_the_tangent_of_a_lag_with_dead_time_alone_and_behind_a_filter():
    time_s = np.arange(0, 1000, 0.25)
    response = Response("", 8 * np.expm1(-np.maximum(time_s - 40, 0) / 300), 0.25, 2.0)
    assert tangent(response) == pytest.approx((8 / 300, 42), rel=1e-3)
    slope_k_per_s, dead_time_s = two_lags(8, 300, 25)
    assert tangent(response, 25) == pytest.approx((slope_k_per_s, 42 + dead_time_s), rel=1e-4)


@pytest.mark.parametrize("scale", [1.0, 0.25])
def test_the_command_finds_the_closed_form_of_a_plant_of_two_lags(scale):
    keys = LOSSLESS | {"plant.pack.natural_conductance_w_per_k": 400, "sensor.time_constant_s": 0}
    keys |= {"plant.chiller.time_constant_s": 60, "controller.gain_scales.chiller_power_w": scale}
    words = [f"--set={key}={value}" for key, value in keys.items()]
    found = json.loads(
        tune("rav4-ev", "--controller", "pid", "--duration", "400", "--json", *words)
    )
    slope_k_per_s, dead_time_s = two_lags(scale * 2000 / 400, 92 * 44 * 45 / 400, 60)
    dead_time_s += 0.1 + 0.5
    kp = 1.2 / slope_k_per_s / dead_time_s
    exact = {"proportional_per_k": kp, "integral_per_k_s": kp / 2 / dead_time_s}
    exact |= {"derivative_s_per_k": kp * dead_time_s / 2, "derivative_filter_s": dead_time_s / 20}
    line = {"slope_k_per_s": slope_k_per_s, "dead_time_s": dead_time_s}
    assert found["loops"] == {"pid": pytest.approx(line | exact, rel=2e-3)}
    table = make_rig(found["file"]).controller_table
    assert {key: table[key] for key in exact} == pytest.approx(exact, rel=2e-3)


def test_an_insulated_zone_has_the_sum_of_its_lags_as_dead_time():
    apart = {"plant.pack.node_conductance_w_per_k": 0, "plant.pack.natural_conductance_w_per_k": 0}
    test = StepTest(make_rig("etron", LOSSLESS | apart), 600)
    line = tangent(test.run({"heater_2_power_w": 1}, "zone_2_temp_c"), 20)
    assert line == pytest.approx((2000 / (144 * 1050), 30 + 3 + 20 + 0.6), rel=1e-3)


def test_the_rigs_gains_are_the_commands_whatever_the_scene():
    scene = {"plant.initial_temp_c": -20, "plant.schedule.charging": [[100, 300]]}
    rig = make_rig("etron", scene)
    for key, tuned in tune_smart_pid(rig.controller_table, StepTest(rig, 900)).items():
        assert tuned.gains == pytest.approx(rig.controller_table[key], rel=2e-3)


def test_the_file_has_the_new_gains_and_the_users_keys_and_is_never_overwritten():
    Path("[b]mine.toml").write_text(
        'extends = "etron"\ntiming.actuation_delay_s = 0.5\ntiming.plant_step_s = 0.5\n'
        "actuators.chiller_power_w.max = 1000.0\n"
        "[controller]\nsport_factor = 2.0\nchiller.proportional_per_k = 77.0\n"
    )
    assert "`hil run '[b]new.toml'`" in tune("[b]mine.toml", "--out", "[b]new.toml")
    table = make_rig("[b]new.toml").controller_table
    assert table["chiller"]["proportional_per_k"] == pytest.approx(2 * 0.9081, rel=0.03)
    assert table["sport_factor"] == 2
    before = Path("[b]mine.toml").read_text()
    with pytest.raises(InputError, match=r"File exists\. Give another --out"):
        tune("[b]mine.toml", "--out", "[b]mine.toml")
    assert Path("[b]mine.toml").read_text() == before


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("rav4-ev", "no tuning rule for the controller nmpc. Give --controller pid or smart-pid"),
        ("dummy-cell", "real hardware"),
        ("--duration nan", "--duration nan is not possible"),
        ("--duration 60", "zone_1_temp_c was still gathering pace"),
        ("--duration 1", "moved by less than 0.01 K"),
    ],
)
def test_what_cannot_be_tuned_is_refused_and_leaves_no_file(words, error):
    with pytest.raises(InputError, match=error):
        tune(*words.split())
    assert not list(Path().iterdir())
