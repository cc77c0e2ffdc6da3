"""The step test, and Ziegler and Nichols's rule."""

import math

import numpy as np
import pytest

from ecu.design.tune import Tangent, tangent, tune_smart_pid, ziegler_nichols
from hil.tools.design.step_test import Response, StepTest
from tests.support.rigs import make_rig

LOSSLESS = {"plant.cell.resistance_ohm": 1e-9, "plant.cell.entropic_v_per_k": [0.0] * 11}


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
