"""A particle swarm on equation 19, with a fixed amount of work.

Its random numbers are drawn once from the seed, and every step uses the same ones.
"""

import math

import numpy as np

from ecu.problems.cabin import network, problem, separate
from ecu.problems.cabin.settings import MpcSettings
from hil.core.kernels import Floats, Record, helper
from hil.rig.sample import KernelSample

_INERTIA, _PULL = 0.5, 1.5
_PLACE, _VELOCITY, _OWN_BEST = range(3)
_FLOW_REACH, _COOLING_REACH = 0.5, 0.6
"""How far the particles start from the first, as shares of what one stage can change."""


def create(settings: MpcSettings) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The load of each stage, the random numbers, the particles, their least costs, the plan."""
    count, length = settings.particles, 2 * settings.stages
    draws = np.random.default_rng(settings.seed).random((settings.iterations + 1, count, length, 2))
    draws.flags.writeable = False
    particles = np.zeros((count, 3, length))
    return np.zeros(settings.stages), draws, particles, np.zeros(count), np.zeros(length)


@helper
def _scatter(
    keys: Record, model: Record, state: Record, draws: Floats, particles: Floats, best: Floats
) -> None:
    """The first particle holds the separate controllers' command, and the second the last plan.

    The others lie around these two.
    """
    root_reach = _FLOW_REACH * math.sqrt(keys.max_flow_rate_kgps_per_s * model.stage_s)
    cooling_reach_w = _COOLING_REACH * keys.max_cooling_rate_w_per_s * model.stage_s
    shift = 2 if 2 * keys.period_s > model.stage_s else 0
    for row in range(len(best)):
        direct = state.cooling_w if row % 2 else math.sqrt(state.flow_kgps)
        reach = cooling_reach_w if row % 2 else root_reach
        earlier = best[row + shift if row + shift < len(best) else row] if state.follows else direct
        for index in range(len(particles)):
            offset = reach * (2 * draws[0, index, row, 0] - 1) if index > 1 else 0.0
            particles[index, _PLACE, row] = (earlier if index % 2 else direct) + offset
            particles[index, _VELOCITY, row] = 0.0


@helper
def law(
    keys: Record,
    state: Record,
    cells_c: Floats,
    flow_network: network.Arrays,
    predictor: network.Arrays,
    model: Record,
    loads_w: Floats,
    draws: Floats,
    particles: Floats,
    least: Floats,
    best: Floats,
    sample: KernelSample,
    command: Floats,
) -> None:
    """Replace the separate controllers' flow and cooling with the start of the best plan."""
    if len(sample.preview_w) < len(loads_w) * model.stage_s:
        raise ValueError("the preview is shorter than preview_s")
    separate.law(keys, state, cells_c, flow_network, sample, command)
    problem.observe(keys, model, state)
    problem.average_loads(model, sample.preview_w, loads_w)
    _scatter(keys, model, state, draws, particles, best)
    leader = 0
    for iteration in range(len(draws)):
        for index in range(len(particles)):
            place = particles[index, _PLACE]
            for row in range(len(best) if iteration else 0):
                own = draws[iteration, index, row, 0] * (
                    particles[index, _OWN_BEST, row] - place[row]
                )
                led = draws[iteration, index, row, 1] * (
                    particles[leader, _OWN_BEST, row] - place[row]
                )
                velocity = _INERTIA * particles[index, _VELOCITY, row] + _PULL * (own + led)
                particles[index, _VELOCITY, row] = velocity
                place[row] += velocity
            cost = problem.price(keys, model, state, cells_c, loads_w, predictor, place)
            if cost < least[index] or not iteration:
                least[index] = cost
                for row in range(len(best)):
                    particles[index, _OWN_BEST, row] = place[row]
                if cost < least[leader]:
                    leader = index
    for row in range(len(best)):
        best[row] = particles[leader, _OWN_BEST, row]
    state.flow_kgps, state.cooling_w = best[0] ** 2, best[1]
    model.cost = least[leader]
    if not math.isfinite(model.cost):
        raise ArithmeticError("no plan has a finite cost")
    command[keys.flow_at], command[keys.cooling_at] = state.flow_kgps, state.cooling_w
