"""Where the pack's temperature should be heading, from `[safety.pack]` and the current.

C·dT/dt = I²·R(T) + other heat + heaters - chillers - Σ G·(T - T_medium) - G_a·(T - T_ambient)
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hil.core.kernels import Floats, Record, Records, helper, record, record_type
from hil.rig.actuator_table import medium_c, place_of
from hil.rig.schema import Actuator, NominalPack

_USUAL_CURRENT_S = 200.0
_PART = record_type(actuator="i8", evaporator_c="f8")
_AXIS, _HEAT_W, _W_PER_K = range(3)
_OHM = _HEAT_W


class HeatBalance(NamedTuple):
    pack: Record
    """Its `usual_current_a` is the RMS current of the last minutes that were reckoned."""
    parts: Records
    curves: Floats
    """Three rows for each part, and last the pack's own: its resistance by its temperature."""


def heat_balance(
    pack: NominalPack, actuators: Mapping[str, Actuator], names: Sequence[str]
) -> HeatBalance:
    """`names` are those of the readings. One that is not available adds no heat."""
    constants = record(
        j_per_k=_or_nan(pack.heat_capacity_j_per_k),
        other_heat_w=float(pack.other_heat_w),
        ambient_w_per_k=float(pack.ambient_w_per_k),
        ambient_c=float(pack.ambient_temp_c),
        chiller_cuts_heaters=int(pack.chiller_cuts_heaters),
        ambient_at=place_of(pack.ambient_signal, names),
        soc_at=place_of("soc", names),
        usual_current_a=0.0,
    )
    parts = [
        (list(actuators).index(name), _or_nan(each.evaporator_temp_c))
        for name, each in pack.actuators.items()
    ]
    tables = [(p.command, p.heat_w, p.conductance_w_per_k) for p in pack.actuators.values()]
    tables.append((pack.temp_c, pack.resistance_ohm, None))
    # Each goes on level to infinity, which holds its last value.
    curves = np.zeros((len(tables), 3, max(len(axis) for axis, _, _ in tables) + 1))
    for rows, (axis, *columns) in zip(curves, tables, strict=True):
        rows[_AXIS] = [*axis, *[math.inf] * (rows.shape[1] - len(axis))]
        for row, values in zip(rows[_AXIS + 1 :], columns, strict=True):
            if values is not None:
                row[:], row[: len(values)] = values[-1], values
    return HeatBalance(constants, np.array(parts, _PART), curves)


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else float(value)


@helper
def ambient_c(pack: Record, readings: Floats) -> float:
    measured_c: float = readings[pack.ambient_at]
    return pack.ambient_c if math.isnan(measured_c) else measured_c


@helper
def temp_after_c(
    balance: HeatBalance,
    actuators: Records,
    temp_c: float,
    span_s: float,
    current_a: float,
    readings: Floats,
    command: Floats,
) -> float:
    """The temperature so much later. It stays as it is if the rig has no figures for it."""
    pack, curves = balance.pack, balance.curves
    if math.isnan(pack.j_per_k):
        return temp_c
    total_w_per_k = pack.ambient_w_per_k
    net_w = pack.other_heat_w + total_w_per_k * (ambient_c(pack, readings) - temp_c)
    if not math.isnan(current_a):
        net_w += current_a**2 * _interpolated(curves, len(curves) - 1, _OHM, temp_c)
        usual_a2, gain = pack.usual_current_a**2, span_s / (span_s + _USUAL_CURRENT_S)
        pack.usual_current_a = math.sqrt(usual_a2 + gain * (current_a**2 - usual_a2))
    is_heating_cut = pack.chiller_cuts_heaters != 0 and _is_chilling(actuators, command)
    is_empty = readings[pack.soc_at] <= 0  # Then nothing has power to heat or cool it.
    for index in range(0 if is_empty else len(balance.parts)):
        part = balance.parts[index]
        actuator, commanded = actuators[part.actuator], command[part.actuator]
        heat_w = _interpolated(curves, index, _HEAT_W, commanded)
        w_per_k = _interpolated(curves, index, _W_PER_K, commanded)
        stream_c = medium_c(actuator, readings)
        if not math.isnan(stream_c):
            net_w += w_per_k * (stream_c - temp_c)
            total_w_per_k += w_per_k
        elif actuator.sign < 0:
            net_w += 0.0 if is_heating_cut else heat_w
        elif math.isnan(part.evaporator_c):
            net_w -= heat_w
        else:
            net_w -= min(heat_w, w_per_k * max(temp_c - part.evaporator_c, 0.0))
    # Implicit in the conductances, so that a long period cannot make it ring.
    return float(temp_c + span_s * net_w / (pack.j_per_k + span_s * total_w_per_k))


@helper
def _is_chilling(actuators: Records, command: Floats) -> bool:
    for index in range(len(actuators)):
        if actuators[index].sign > 0 and command[index] > actuators[index].lowest:
            return True
    return False


@helper
def _interpolated(curves: Floats, curve: int, row: int, place: float) -> float:
    """The ends are held."""
    after = 0
    while after < curves.shape[2] - 1 and curves[curve, _AXIS, after] <= place:
        after += 1
    if not after:
        return float(curves[curve, row, 0])
    start, end = curves[curve, _AXIS, after - 1], curves[curve, _AXIS, after]
    first, second = curves[curve, row, after - 1], curves[curve, row, after]
    return float(first + (place - start) / (end - start) * (second - first))
