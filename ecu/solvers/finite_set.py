"""The search of finite-set MPC: Zhu 2018, equations 9-15 and 27.

Each candidate holds its flows over the horizon, which is predicted in the preview's steps of one
second. The table has a column per candidate and the loops over candidates are innermost, so that
the compiler runs several at once in vector registers.
"""

import math
from collections.abc import Callable

import numpy as np

from ecu.circuit import drawn_current_a, open_circuit_v
from ecu.observers import extended_state, heat_fit
from ecu.observers.extended_state import POWER_UNIT_W
from hil.kernels import Floats, Record, Records, bind, helper, kernel, record

# Rows of the table: what a candidate does, then the state of its prediction.
POWER_W, AIR_W_PER_K, COOLANT_W_PER_K, _KEPT, _INFLOW_K, TEMP_C, _CHARGE_AS = range(7)
_STEP_ARGUMENTS = (np.zeros(1), *(0.0,) * 7)


def candidate_table(candidates: int) -> Floats:
    """A table of zeros. The caller fills in the first three rows."""
    return np.zeros((_CHARGE_AS + 1, candidates))


def model_record(
    mu: float, heat_capacity_j_per_k: float, capacity_ah: float, resistance_ohm: float
) -> Record:
    return record(
        mu=float(mu),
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
def _start(model: Record, table: Floats, temp_c: float, air_c: float, coolant_c: float) -> None:
    """Write each candidate's cooling over one second as T' = kept·T + inflow."""
    for each in range(table.shape[1]):
        air, coolant = table[AIR_W_PER_K, each], table[COOLANT_W_PER_K, each]
        # The temperature of a medium that a rig lacks is NaN, and must not matter.
        inflow_w = (air * air_c if air else 0.0) + (coolant * coolant_c if coolant else 0.0)
        table[_KEPT, each] = 1 - model.k_per_j * (air + coolant)
        table[_INFLOW_K, each] = model.k_per_j * inflow_w
        table[TEMP_C, each] = temp_c
        table[_CHARGE_AS, each] = 0.0


@helper
def _predict(
    model: Record, table: Floats, load_w: Floats, source_v: float, heating: tuple[float, ...]
) -> None:
    """Equations 9, 12 and 27. `heating` has the K/s for each of I², P², P and 1, in A and W."""
    per_a2, per_w2, per_w, constant = heating
    resistance_ohm = model.resistance_ohm
    thermal_w, kept, inflow_k = table[POWER_W], table[_KEPT], table[_INFLOW_K]
    temp_c, charge_as = table[TEMP_C], table[_CHARGE_AS]
    for second in range(len(load_w)):
        second_w = load_w[second]
        for each in range(table.shape[1]):
            power_w = second_w + thermal_w[each]
            current_a = drawn_current_a(source_v, resistance_ohm, power_w)
            rise_k = (
                per_a2 * current_a * current_a + (per_w2 * power_w + per_w) * power_w + constant
            )
            temp_c[each] = kept[each] * temp_c[each] + inflow_k[each] + rise_k
            charge_as[each] += current_a


@helper
def _cheapest(model: Record, table: Floats, soc: float) -> int:
    """Equation 14. The first of equals wins; -1 if no cost is finite."""
    best, least = -1, math.inf
    for each in range(table.shape[1]):
        spent = 1 - soc + model.soc_per_as * table[_CHARGE_AS, each]
        cost = model.mu * temperature_penalty(table[TEMP_C, each]) + (1 - model.mu) * spent
        if cost < least:
            best, least = each, cost
    return best


@kernel
def _choose_nominal(
    model: Record,
    table: Floats,
    load_w: Floats,
    time_s: float,
    temp_c: float,
    air_c: float,
    coolant_c: float,
    current_a: float,
    voltage_v: float,
    soc: float,
) -> int:
    source_v = open_circuit_v(model.resistance_ohm, current_a, voltage_v)
    _start(model, table, temp_c, air_c, coolant_c)
    _predict(model, table, load_w, source_v, (model.resistance_ohm * model.k_per_j, 0.0, 0.0, 0.0))
    return _cheapest(model, table, soc)


@kernel
def _choose_observed(
    model: Record,
    table: Floats,
    observer: Record,
    filters: Records,
    fit: Record,
    window: Floats,
    normal: Floats,
    load_w: Floats,
    time_s: float,
    temp_c: float,
    air_c: float,
    coolant_c: float,
    current_a: float,
    voltage_v: float,
    soc: float,
) -> int:
    source_v = open_circuit_v(model.resistance_ohm, current_a, voltage_v)
    extended_state.resume(observer, filters, time_s, temp_c)
    heat_fit.add(fit, window, normal, filters, observer.heating_k_per_s)
    nominal_a = model.resistance_ohm * model.k_per_j * (POWER_UNIT_W / source_v) ** 2
    a, b, c = heat_fit.coefficients(fit, normal, nominal_a)

    _start(model, table, observer.temp_c, air_c, coolant_c)
    _predict(model, table, load_w, source_v, (0.0, a / POWER_UNIT_W**2, b / POWER_UNIT_W, c))
    best = _cheapest(model, table, soc)
    if best >= 0:
        cooling_k_per_s = (1 - table[_KEPT, best]) * observer.temp_c - table[_INFLOW_K, best]
        extended_state.update(observer, filters, temp_c, cooling_k_per_s, voltage_v * current_a)
    return best


def bind_nominal(model: Record, table: Floats) -> Callable[..., int]:
    """The search on the nominal model, taking `load_w` and all that follows it."""
    return bind(_choose_nominal, model, table, then=_STEP_ARGUMENTS)


def bind_observed(model: Record, table: Floats, *observer_and_fit: Record) -> Callable[..., int]:
    """Observer, fit and search in one call, with the same arguments as `bind_nominal`'s."""
    return bind(_choose_observed, model, table, *observer_and_fit, then=_STEP_ARGUMENTS)
