"""The driver's day as a row of phases, and the load that follows from it."""

import math
from itertools import pairwise

from hil.core.kernels import Floats, Record, Records, helper, records
from plant_sim.parts.grids import linear, locate, locate_temp
from plant_sim.parts.vehicle import mean_load_w
from plant_sim.zones.settings import ScheduleSettings

ROUNDING_S = 1e-7
"""Added to a time, so that rounding never puts an edge into the stretch before it."""


def phase_records(schedule: ScheduleSettings) -> Records:
    """A record for each stretch in which nothing changes. The last has no end.

    `stood_s` is how long the car has stood before it, and so how far the cycle is behind.
    """
    edges_s = sorted({0.0, math.inf, *(s for _, spans in schedule for span in spans for s in span)})
    flags = [f"is_{name}" for name, _ in schedule]
    phases = records(len(edges_s) - 1, "end_s", "stood_s", "is_standing", *flags)
    stood_s = 0.0
    for phase, (start_s, end_s) in zip(phases, pairwise(edges_s), strict=True):
        phase["end_s"], phase["stood_s"] = end_s, stood_s
        for name, spans in schedule:
            phase[f"is_{name}"] = any(from_s <= start_s < to_s for from_s, to_s in spans)
        if phase["is_parked"] or phase["is_charging"]:
            phase["is_standing"] = True
            stood_s += end_s - start_s
    return phases


@helper
def phase_at(phases: Records, index: int, time_s: float) -> int:
    """The phase of that time, which is `index` or a later one."""
    while time_s + ROUNDING_S >= phases[index].end_s:
        index += 1
    return index


@helper
def standing_load_w(vehicle: Record, phase: Record) -> float:
    """The auxiliaries run while the contact is on."""
    return 0.0 if phase.is_parked else float(vehicle.auxiliary_power_w)


@helper
def accepted_w(by_soc_w: Floats, by_temp: Floats, soc: float, nodes: Records) -> float:
    """What the pack takes from a charger. The zone that allows least decides."""
    share = 1.0
    for node in nodes:
        column, past_column = locate_temp(node.temp_c, len(by_temp))
        share = min(share, linear(by_temp, column, past_column))
    row, past_row = locate(soc * (len(by_soc_w) - 1), len(by_soc_w))
    return share * linear(by_soc_w, row, past_row)


@helper
def forecast(
    vehicle: Record,
    road: Records,
    phases: Records,
    by_soc_w: Floats,
    by_temp: Floats,
    pack: Record,
    state: Record,
    nodes: Records,
    first_s: int,
    load_w: Floats,
) -> None:
    """The load in each coming second. A charge is forecast at the zones' present temperatures."""
    soc, index = state.soc, 0
    for slot in range(len(load_w)):
        middle_s = first_s + slot + 0.5
        index = phase_at(phases, index, middle_s)
        phase = phases[index]
        if phase.is_charging:
            load_w[slot] = -accepted_w(by_soc_w, by_temp, soc, nodes)
        elif phase.is_parked:
            load_w[slot] = 0.0
        else:
            segment = road[int(middle_s - phase.stood_s) % len(road)]
            load_w[slot] = mean_load_w(vehicle, segment, soc, state.open_circuit_v)
        soc -= load_w[slot] * pack.soc_per_as / state.open_circuit_v
