"""The NMPC's problem written for CasADi, which derives its own derivatives from it."""

from typing import Any

import casadi as ca
import numpy as np

from ecu.problems.fan_problem import VELOCITY_GUARD_MPS
from ecu.problems.nmpc_settings import NmpcSettings
from ecu.problems.nmpc_terms import EXPONENT_CAP_K
from hil import Sample


def parameters(settings: NmpcSettings, sample: Sample) -> list[float]:
    """The pack's and the air's temperature, then each interval's mean I²."""
    ohm = settings.resistance_ohm * settings.resistance_scale
    source_v = sample.pack_voltage_v + ohm * sample.pack_current_a
    root_v = np.sqrt(np.maximum(source_v**2 - 4 * ohm * sample.preview_w, 0))
    integral_a2s = np.concatenate([[0], np.cumsum(((source_v - root_v) / (2 * ohm)) ** 2)])
    edges_s = np.linspace(0, settings.horizon_s, settings.intervals + 1)
    at_edges_a2s = np.interp(edges_s, np.arange(len(integral_a2s)), integral_a2s)
    return [sample.pack_temp_c, sample.air_temp_c, *(np.diff(at_edges_a2s) / np.diff(edges_s))]


def _interval(settings: NmpcSettings, temp_c: Any, velocity: Any, air_c: Any, mean_a2: Any) -> Any:
    """The temperature at its end."""
    a1, a2, a3 = settings.fan_constants
    units = -a3 * settings.heat_transfer_scale * (velocity + VELOCITY_GUARD_MPS) ** -0.4
    cooling = a2 / a3 * velocity * ca.expm1(-units) + settings.natural_per_s
    heating = 3 * a1 * settings.resistance_scale * mean_a2
    return temp_c + settings.horizon_s / settings.intervals * (heating - cooling * (temp_c - air_c))


def _loss(settings: NmpcSettings, temp_c: Any) -> Any:
    if settings.cost == "tracking":
        loss = settings.temp_weight * (temp_c - settings.target_temp_c) ** 2
    else:
        above = temp_c - settings.knee_temp_c
        past = ca.fmax(above - EXPONENT_CAP_K, 0)
        growth = ca.exp(above - past) * (1 + past + past**2 / 2)
        loss = (settings.base_weight + settings.knee_weight * growth) * temp_c**2
    too_hot, too_cold = temp_c - settings.max_temp_c, settings.min_temp_c - temp_c
    return loss + settings.limit_weight * (ca.fmax(too_hot, 0) ** 2 + ca.fmax(too_cold, 0) ** 2)


def _cost(settings: NmpcSettings, total: Any, last_c: Any) -> Any:
    cost = total * settings.horizon_s / settings.intervals
    return cost + settings.terminal_s * _loss(settings, last_c) if settings.terminal_s else cost


def single_shooting(settings: NmpcSettings) -> dict[str, Any]:
    """The velocities are the only unknowns."""
    count = settings.intervals
    velocity, given = ca.SX.sym("v", count), ca.SX.sym("p", 2 + count)
    temp_c, total = given[0], 0
    for k in range(count):
        temp_c = _interval(settings, temp_c, velocity[k], given[1], given[2 + k])
        total += _loss(settings, temp_c) + settings.velocity_weight * velocity[k] ** 2
    return {"x": velocity, "p": given, "f": _cost(settings, total, temp_c)}


def multiple_shooting(settings: NmpcSettings) -> dict[str, Any]:
    """The unknowns are T0, v0, T1, v1 and so on, with a constraint for each T."""
    count = settings.intervals
    unknowns, given = ca.SX.sym("x", 2 * count + 1), ca.SX.sym("p", 2 + count)
    gaps, total = [], 0
    for k in range(count):
        temp_c, velocity, next_c = unknowns[2 * k], unknowns[2 * k + 1], unknowns[2 * k + 2]
        gaps.append(next_c - _interval(settings, temp_c, velocity, given[1], given[2 + k]))
        total += _loss(settings, next_c) + settings.velocity_weight * velocity**2
    gaps.insert(1, unknowns[0] - given[0])  # Fatrop wants each stage's dynamics first.
    cost = _cost(settings, total, unknowns[-1])
    return {"x": unknowns, "p": given, "f": cost, "g": ca.vertcat(*gaps)}


def cost_function(settings: NmpcSettings) -> Any:
    """The cost of velocities under `parameters`, or of each column of both."""
    problem = single_shooting(settings)
    return ca.Function("cost", [problem["x"], problem["p"]], [problem["f"]])
