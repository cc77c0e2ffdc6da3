"""The search of finite-set MPC: Zhu 2018, equations 9-15 and 27.

Each candidate holds its flows over the horizon, which is predicted in the preview's steps of one
second. The table has a column per candidate and the loops over candidates are innermost, so that
the compiler runs several at once in vector registers.
"""

import math

import numpy as np

from ecu.circuit import drawn_current_a, open_circuit_v
from ecu.observers import extended_state, heat_fit
from ecu.observers.extended_state import POWER_UNIT_W
from hil.core.kernels import Floats, Record, Records, helper, record
from hil.rig.sample import KernelSample

# Rows of the table: what a candidate does, then the state of its prediction.
POWER_SHARE, AIR_W_PER_K, COOLANT_W_PER_K, _KEPT, _INFLOW_K, TEMP_C, _CHARGE_AS, COST = range(8)
_PEAK_MARGIN = 40  # In multiples of the cooling's full power.
_PER_LINE = 8  # Floats in a cache line.


def candidate_table(candidates: int) -> Floats:
    """A table of zeros. The caller fills in the first three rows.

    Rows are whole cache lines, so that no vector straddles two and no loop has a scalar tail.
    The caller repeats a candidate in the spare columns, where it never wins.
    """
    shape = COST + 1, -(-candidates // _PER_LINE) * _PER_LINE
    memory = np.zeros(math.prod(shape) + _PER_LINE)
    start = -memory.ctypes.data // memory.itemsize % _PER_LINE
    return memory[start : start + math.prod(shape)].reshape(shape)


def model_record(
    mu: float,
    heat_capacity_j_per_k: float,
    capacity_ah: float,
    resistance_ohm: float,
    full_power_w: float,
    table: Floats,
) -> Record:
    return record(
        has_air=int(table[AIR_W_PER_K].any()),
        has_coolant=int(table[COOLANT_W_PER_K].any()),
        mu=float(mu),
        full_power_w=float(full_power_w),
        k_per_j=1 / heat_capacity_j_per_k,
        soc_per_as=1 / (3600 * capacity_ah),
        resistance_ohm=float(resistance_ohm),
    )


@helper
def temperature_penalty(temp_c: float) -> float:
    """Equation 13. Its minimum is at 26.05 °C, not at the 27 °C that the paper names."""
    return 0.2636 + temp_c * (
        -1.285e-2 + temp_c * (2.47e-4 + temp_c * (-1.847e-5 + temp_c * 5.316e-7))
    )


@helper
def start(model: Record, table: Floats, temp_c: float, air_c: float, coolant_c: float) -> None:
    """Write each candidate's cooling over one second as T' = kept·T + inflow."""
    k_per_j = model.k_per_j
    # A medium that the rig lacks has NaN, which must not matter. NaN in one that it has must spoil
    # every candidate, or the one that leaves that loop idle would win.
    air_c, coolant_c = air_c if model.has_air else 0.0, coolant_c if model.has_coolant else 0.0
    for each in range(table.shape[1]):
        air, coolant = table[AIR_W_PER_K, each], table[COOLANT_W_PER_K, each]
        inflow_w = air * air_c + coolant * coolant_c
        table[_KEPT, each] = 1 - k_per_j * (air + coolant)
        table[_INFLOW_K, each] = k_per_j * inflow_w
        table[TEMP_C, each] = temp_c
        table[_CHARGE_AS, each] = 0.0


@helper
def _parabola(first: float, middle: float, last: float) -> tuple[float, float, float]:
    """The coefficients of 1, x and x² through these values at x = 0, 1/2 and 1."""
    return first, 4 * middle - 3 * first - last, 2 * (first + last) - 4 * middle


@helper
def _draw(
    model: Record, source_v: float, heating: tuple[float, ...], power_w: float
) -> tuple[float, float]:
    """The current, and the heating in K/s: `heating` has it for each of I², P², P and 1."""
    per_a2, per_w2, per_w, constant = heating
    current_a = drawn_current_a(source_v, model.resistance_ohm, power_w)
    return current_a, per_a2 * current_a**2 + (per_w2 * power_w + per_w) * power_w + constant


@helper
def warm_all(table: Floats, rise_k: tuple[float, float, float]) -> None:
    """One second for every candidate; `rise_k` is a parabola in its share of the power."""
    base_k, linear_k, square_k = rise_k
    share, kept, inflow_k = table[POWER_SHARE], table[_KEPT], table[_INFLOW_K]
    temp_c = table[TEMP_C]
    for each in range(len(share)):
        heating_k = base_k + share[each] * (linear_k + share[each] * square_k)
        temp_c[each] = kept[each] * temp_c[each] + (inflow_k[each] + heating_k)


@helper
def cheapest(
    model: Record,
    table: Floats,
    load_w: Floats,
    source_v: float,
    soc: float,
    heating: tuple[float, ...],
) -> int:
    """Equations 9, 12, 14 and 27. The first of equals wins.

    The cooling's power is small beside the pack's peak. So each second's current and heating are
    worked out for none, half and all of it, and a parabola gives those of every candidate: three
    square roots for a second, and an error below a tenth of a milliampere. Only a second whose load
    comes near the peak is worked out for each candidate.

    Raises:
        ArithmeticError: No cost is finite.
    """
    share, kept, inflow_k = table[POWER_SHARE], table[_KEPT], table[_INFLOW_K]
    temp_c, charge_as, cost = table[TEMP_C], table[_CHARGE_AS], table[COST]
    none_as = half_as = all_as = 0.0
    smooth_below_w = source_v**2 / (4 * model.resistance_ohm) - _PEAK_MARGIN * model.full_power_w
    for second in range(len(load_w)):
        if load_w[second] > smooth_below_w:
            for each in range(len(share)):
                power_w = load_w[second] + share[each] * model.full_power_w
                current_a, rise_k = _draw(model, source_v, heating, power_w)
                temp_c[each] = kept[each] * temp_c[each] + (inflow_k[each] + rise_k)
                charge_as[each] += current_a
            continue
        none_a, none_k = _draw(model, source_v, heating, load_w[second])
        half_a, half_k = _draw(model, source_v, heating, load_w[second] + model.full_power_w / 2)
        all_a, all_k = _draw(model, source_v, heating, load_w[second] + model.full_power_w)
        none_as, half_as, all_as = none_as + none_a, half_as + half_a, all_as + all_a
        warm_all(table, _parabola(none_k, half_k, all_k))

    base_as, linear_as, square_as = _parabola(none_as, half_as, all_as)
    mu, soc_per_as = model.mu, model.soc_per_as
    for each in range(len(share)):
        drawn_as = charge_as[each] + base_as + share[each] * (linear_as + share[each] * square_as)
        spent = 1 - soc + soc_per_as * drawn_as
        cost[each] = mu * temperature_penalty(temp_c[each]) + (1 - mu) * spent
    best, least = -1, math.inf
    for each in range(len(share)):
        if cost[each] < least:
            best, least = each, cost[each]
    if best < 0:
        raise ArithmeticError("no candidate has a finite cost; is a measurement missing?")
    return best


@helper
def set_command(flows: Floats, chosen: int, command: Floats) -> None:
    """`flows` has a row for each candidate."""
    for index in range(len(command)):
        command[index] = flows[chosen, index]


@helper
def nominal_law(
    model: Record, table: Floats, flows: Floats, sample: KernelSample, command: Floats
) -> None:
    """The search on the nominal model."""
    source_v = open_circuit_v(model.resistance_ohm, sample.pack_current_a, sample.pack_voltage_v)
    start(model, table, sample.pack_temp_c, sample.air_temp_c, sample.coolant_temp_c)
    heating = (model.resistance_ohm * model.k_per_j, 0.0, 0.0, 0.0)
    best = cheapest(model, table, sample.preview_w, source_v, sample.soc, heating)
    set_command(flows, best, command)


@helper
def observed_law(
    model: Record,
    table: Floats,
    flows: Floats,
    observer: Record,
    filters: Records,
    fit: Record,
    window: Floats,
    normal: Floats,
    sample: KernelSample,
    command: Floats,
) -> None:
    """Observer, fit and search."""
    temp_c, current_a, voltage_v = sample.pack_temp_c, sample.pack_current_a, sample.pack_voltage_v
    source_v = open_circuit_v(model.resistance_ohm, current_a, voltage_v)
    extended_state.resume(observer, filters, sample.time_s, temp_c)
    heat_fit.add(fit, window, normal, filters, observer.heating_k_per_s)
    nominal_a = model.resistance_ohm * model.k_per_j * (POWER_UNIT_W / source_v) ** 2
    a, b, c = heat_fit.coefficients(fit, normal, nominal_a)

    start(model, table, observer.temp_c, sample.air_temp_c, sample.coolant_temp_c)
    heating = (0.0, a / POWER_UNIT_W**2, b / POWER_UNIT_W, c)
    best = cheapest(model, table, sample.preview_w, source_v, sample.soc, heating)
    cooling_k_per_s = (1 - table[_KEPT, best]) * observer.temp_c - table[_INFLOW_K, best]
    extended_state.update(observer, filters, temp_c, cooling_k_per_s, voltage_v * current_a)
    set_command(flows, best, command)
