"""Ziegler and Nichols's rule for a step response, as in Arrinda 2022, figure 2 and table I."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ecu.controllers.smart_pid import LOOPS, SmartPidSettings
from hil import InputError
from hil.tools.design.experiment import Experiment, Tuned
from hil.tools.design.step_test import Floats, Response, StepTest

FILTER_RATIO = 10.0
"""The derivative time over that of its filter. The paper's 105 passes a real sensor's noise."""
_LEAST_CHANGE_K = 0.01
_STILL_RISING = 1.005
_SCENE_KEYS = ("schedule",)
"""The plant's keys that would disturb a step test."""


class Tangent(NamedTuple):
    """At the steepest point of a response. The paper's yf / T is the slope, and its L the time."""

    slope_k_per_s: float
    dead_time_s: float


def tangent(response: Response, filter_s: float = 0.0) -> Tangent:
    """As a controller sees it: behind its filter, and later by the delay of its loop.

    It needs no final value, which a well insulated pack takes a day to reach.

    Raises:
        InputError: The response is too weak, or has not yet been at its steepest.
    """
    change_k = _filtered(np.abs(response.change_k), response.interval_s, filter_s)
    if change_k.max() < _LEAST_CHANGE_K:
        raise InputError(
            f"{response.subject} moved by less than {_LEAST_CHANGE_K:g} K. Give a longer "
            "--duration, or --set a plant.initial_temp_c at which it has an effect."
        )
    slopes = np.diff(change_k) / response.interval_s
    if slopes[-1] > _STILL_RISING * slopes[: 3 * len(slopes) // 4].max():
        raise InputError(f"{response.subject} was still gathering pace. Give a longer --duration.")
    steepest = int(slopes.argmax())
    crossing_s = steepest * response.interval_s - change_k[steepest] / slopes[steepest]
    return Tangent(float(slopes[steepest]), float(crossing_s) + response.loop_delay_s)


def _filtered(values: Floats, interval_s: float, time_constant_s: float) -> Floats:
    """Through a first-order lag. It is exact for straight lines between the samples."""
    if not time_constant_s:
        return values
    kept = math.exp(-interval_s / time_constant_s)
    behind = [0.0]
    for slope in (np.diff(values) / interval_s).tolist():
        behind.append(kept * behind[-1] + (1 - kept) * time_constant_s * slope)
    return np.asarray(values - np.array(behind))


def ziegler_nichols(line: Tangent) -> Tuned:
    """Kp = 1.2 / (slope·L), Ki = Kp / 2L and Kd = Kp·L / 2."""
    proportional = 1.2 / (line.slope_k_per_s * line.dead_time_s)
    derivative_time_s = line.dead_time_s / 2
    gains = {
        "proportional_per_k": proportional,
        "integral_per_k_s": proportional / (2 * line.dead_time_s),
        "derivative_s_per_k": proportional * derivative_time_s,
        "derivative_filter_s": derivative_time_s / FILTER_RATIO,
    }
    return Tuned(*line, {key: float(f"{value:.4g}") for key, value in gains.items()})


def tune_smart_pid(table: Mapping[str, Any], test: StepTest) -> dict[str, Tuned]:
    """Each loop at the threshold that it holds, by the name of its table of gains."""
    settings = SmartPidSettings.model_validate(table)
    sensors = ("zone_1_temp_c", "zone_2_temp_c", "zone_3_temp_c", "pack_temp_c")
    starts_c = (*[settings.low_temp_c] * 3, settings.high_temp_c)
    return {
        key: ziegler_nichols(
            tangent(test.run({name: 1}, sensor, start_c, _SCENE_KEYS), settings.temp_filter_s)
        )
        for (key, name), sensor, start_c in zip(LOOPS.items(), sensors, starts_c, strict=True)
    }


def tune_pid(table: Mapping[str, Any], test: StepTest) -> dict[str, Tuned]:
    """Its one set of gains moves all actuators, each by its `gain_scales`."""
    scales = {name: table.get("gain_scales", {}).get(name, 1.0) for name in test.rig.actuators}
    return {"": ziegler_nichols(tangent(test.run(scales, "pack_temp_c", without=_SCENE_KEYS)))}


PID = Experiment(tune_pid)
SMART_PID = Experiment(tune_smart_pid, default_rig="etron")
