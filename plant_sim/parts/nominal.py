"""What a data sheet would say of a plant: its pack as one temperature, and where its model holds.

The figures are for half charge. They leave out reversible heat, lags and the spread between cells.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from plant_sim.parts import streams
from plant_sim.parts.settings import CarSettings, ChillerSettings, Loop, OnOffSettings

CELL_RANGE_C = (-40.0, 80.0)
"""The maps end at the first. Past the second a real cell begins to decompose, and heats itself."""
VALID_RANGES = dict.fromkeys(("pack_temp_c", "hottest_temp_c", "coldest_temp_c"), CELL_RANGE_C)
COMMAND_SHARES = np.linspace(0, 1, 6) ** 2
_SWITCHED_SHARES = np.array([0, 0.5, 0.51, 1])
_USUAL_TEMP_C = 35.0
_USUAL_PULSE_S = 30.0  # An RC branch counts with as much as a load of this length brings in.


def pack(settings: CarSettings, ambient_signal: str | None, **actuators: Any) -> dict[str, Any]:
    """The table `[safety.pack]`."""
    cell, pack = settings.cell, settings.pack
    parts = [(cell.resistance_ohm, cell.resistance_scale)]
    parts += [
        (
            -math.expm1(-_USUAL_PULSE_S / each.time_constant_s) * each.resistance_ohm,
            each.resistance_scale or cell.resistance_scale,
        )
        for each in cell.rc or ()
    ]
    cell_ohm = sum(
        ohm * np.array([np.interp(0.5, cell.soc, row) for row in scale]) for ohm, scale in parts
    )
    return {
        "heat_capacity_j_per_k": cell.heat_capacity_j_per_k * pack.series * pack.parallel,
        "temp_c": cell.temp_c,
        "resistance_ohm": rounded(np.asarray(cell_ohm) * pack.series / pack.parallel),
        "other_heat_w": pack.exhaust_heat_w,
        "ambient_w_per_k": pack.natural_conductance_w_per_k,
        "ambient_signal": ambient_signal,
        "ambient_temp_c": settings.ambient_temp_c,
        "actuators": actuators,
    }


def loop(settings: CarSettings, cooler: Loop, top: float) -> dict[str, Any]:
    """One of its actuators. `top` is the highest command."""
    if isinstance(cooler, ChillerSettings):
        return chiller(cooler, top, cooler.evaporator_w_per_k(top))
    is_switched = isinstance(cooler, OnOffSettings)
    commands = top * (_SWITCHED_SHARES if is_switched else COMMAND_SHARES)
    flows = np.where(commands[1:] > top / 2, top, 0.0) if is_switched else commands[1:]
    nodes, temps_c = settings.pack.nodes, np.full(len(flows), _USUAL_TEMP_C)
    first_w_per_k, effectiveness = streams.exchange(
        cooler, flows, top, temps_c, settings.ambient_temp_c, nodes
    )
    all_w_per_k = first_w_per_k * sum((1 - effectiveness) ** node for node in range(nodes))
    return {"command": rounded(commands), "conductance_w_per_k": rounded([0, *all_w_per_k])}


def chiller(settings: ChillerSettings, top_w: float, conductance_w_per_k: float) -> dict[str, Any]:
    return {
        "command": [0.0, top_w],
        "heat_w": rounded([0, settings.cop * top_w]),
        "conductance_w_per_k": rounded([conductance_w_per_k] * 2),
        "evaporator_temp_c": settings.evaporator_temp_c,
    }


def rounded(values: Iterable[float]) -> list[float]:
    return [float(f"{each:.3g}") for each in values]
