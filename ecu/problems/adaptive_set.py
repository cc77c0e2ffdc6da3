"""Finite-set MPC on the model that `thermal_filter` has learnt, with a cost on each change."""

import math

from ecu.circuit import open_circuit_v
from ecu.observers import resistance, thermal_filter
from ecu.observers.thermal_filter import CONSTANT_W, ENTROPIC_V, GAIN, JOULE_SHARE, TEMP_C
from ecu.problems import finite_set
from ecu.problems.finite_set import AIR_W_PER_K, COOLANT_W_PER_K, COST
from hil.core.kernels import Floats, Record, Records, helper, record, records
from hil.rig.sample import KernelSample


def level_records(loops: int, levels: int) -> Records:
    """For each level of each loop. The caller fills in all but `w_per_k`."""
    names = "is_air", "stream_w_per_k", "wall_w_per_k", "w_per_k"
    return records(loops * levels, *names).reshape(loops, levels)


def held_record(change_cost_j: float) -> Record:
    """The candidate that is in force, and what it costs to leave it."""
    return record(index=-1, change_cost_j=float(change_cost_j))


@helper
def _conductance(level: Record, gain: float) -> tuple[float, float]:
    """Zhu's equations 7 and 8 in W/K, and their derivative over the gain."""
    if level.stream_w_per_k <= 0:
        return 0.0, 0.0
    passed = math.exp(-gain * level.wall_w_per_k / level.stream_w_per_k)
    return level.stream_w_per_k * (1 - passed), level.wall_w_per_k * passed


@helper
def _set_conductances(levels: Records, table: Floats, gain: float) -> None:
    """For candidates that count through the levels, the last loop fastest."""
    loops, count = levels.shape
    for each in range(table.shape[1]):
        table[AIR_W_PER_K, each] = table[COOLANT_W_PER_K, each] = 0.0
    repeats = count**loops
    for loop in range(loops):
        for level in levels[loop]:
            level.w_per_k = _conductance(level, gain)[0]
        row = table[AIR_W_PER_K if levels[loop, 0].is_air else COOLANT_W_PER_K]
        repeats //= count
        each = 0
        for _ in range(count**loop):
            for level in levels[loop]:
                for _ in range(repeats):
                    row[each] += level.w_per_k
                    each += 1
        for spare in range(each, len(row)):
            row[spare] = row[0]


@helper
def _cooling(
    levels: Records, chosen: int, gain: float, temp_c: float, air_c: float, coolant_c: float
) -> tuple[float, float, float]:
    """A candidate's cooling in W, and its derivatives over the temperature and over the gain."""
    cooling_w = by_temp_w_per_k = by_gain_w = 0.0
    for loop in range(len(levels) - 1, -1, -1):
        chosen, index = divmod(chosen, levels.shape[1])
        level = levels[loop, index]
        excess_k = temp_c - (air_c if level.is_air else coolant_c)
        w_per_k, by_gain_w_per_k = _conductance(level, gain)
        cooling_w += w_per_k * excess_k
        by_temp_w_per_k += w_per_k
        by_gain_w += by_gain_w_per_k * excess_k
    return cooling_w, by_temp_w_per_k, by_gain_w


@helper
def law(
    model: Record,
    table: Floats,
    flows: Floats,
    levels: Records,
    held: Record,
    constants: Record,
    work: Floats,
    fit: Record,
    sample: KernelSample,
    command: Floats,
) -> None:
    """Filter and search."""
    air_c, coolant_c = sample.air_temp_c, sample.coolant_temp_c
    current_a, voltage_v = sample.pack_current_a, sample.pack_voltage_v
    thermal_filter.correct(constants, work, sample.time_s, sample.pack_temp_c)
    state = work[thermal_filter.STATE]
    gain = thermal_filter.hopeful_gain(work)
    model.resistance_ohm = resistance.update(fit, current_a, voltage_v)
    source_v = open_circuit_v(model.resistance_ohm, current_a, voltage_v)

    _set_conductances(levels, table, gain)
    finite_set.start(model, table, state[TEMP_C], air_c, coolant_c)
    per_a2, per_w = model.resistance_ohm * state[JOULE_SHARE], state[ENTROPIC_V] / source_v
    k_per_j = model.k_per_j
    heating = (k_per_j * per_a2, 0.0, k_per_j * per_w, k_per_j * state[CONSTANT_W])
    best = finite_set.cheapest(model, table, sample.preview_w, source_v, sample.soc, heating)
    change_cost = (1 - model.mu) * model.soc_per_as * held.change_cost_j / source_v
    if held.index < 0 or table[COST, best] + change_cost < table[COST, held.index]:
        held.index = best

    cooling = _cooling(levels, held.index, state[GAIN], state[TEMP_C], air_c, coolant_c)
    joule_w = model.resistance_ohm * current_a**2
    thermal_filter.predict(constants, work, current_a, joule_w, *cooling)
    finite_set.set_command(flows, held.index, command)
