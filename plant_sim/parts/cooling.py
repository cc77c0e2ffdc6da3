"""Cooling loops: the streams of `plant_sim.parts.streams`, and chillers.

A stream's two factors are tabulated at start, so the kernel is the same for every kind. A chiller
takes its COP times its power, evenly from all nodes, but never cools one below its evaporator.
"""

import math

import numpy as np

from hil.core.kernels import Floats, Record, Records, helper, records
from plant_sim.parts.grids import TEMP_GRID_C, bilinear, locate, locate_temp
from plant_sim.parts.settings import ChannelSettings, ChillerSettings, Loop, OnOffSettings
from plant_sim.parts.streams import exchange, inlet_temp_c

# Even in the root of the flow, because hA rises steeply from zero.
FLOW_GRID = np.linspace(0, 1, 257) ** 2
CONDUCTANCE, EFFECTIVENESS = 0, 1
_SETTLED = 1e-12


def lag_gain(time_constant_s: float, step_s: float) -> float:
    """The part of the way that a first-order lag goes in one step."""
    return -math.expm1(-step_s / time_constant_s) if time_constant_s else 1.0


def loop_records(loops: list[Loop], tops: list[float], ambient_c: float, step_s: float) -> Records:
    """Constants and state of each loop. `tops` are the highest commands."""
    names = "command", "flow", "per_top", "cube_w", "lag_gain", "inlet_temp_c", "cop", "is_switched"
    result = records(len(loops), *names, "evaporator_w_per_k")
    for each, loop, top in zip(result, loops, tops, strict=True):
        each["per_top"] = 1 / top
        each["lag_gain"] = lag_gain(loop.time_constant_s, step_s)
        if isinstance(loop, ChillerSettings):
            each["cop"], each["inlet_temp_c"] = loop.cop, loop.evaporator_temp_c
            each["evaporator_w_per_k"] = loop.evaporator_w_per_k(top)
            continue
        if isinstance(loop, ChannelSettings):
            rated = loop.rated_flow_kgps
        else:
            each["is_switched"] = isinstance(loop, OnOffSettings)
            rated = top if isinstance(loop, OnOffSettings) else loop.rated_velocity_mps
        each["cube_w"] = loop.rated_power_w / rated**3
        each["inlet_temp_c"] = inlet_temp_c(loop, ambient_c)
    return result


def exchange_maps(loop: Loop, top: float, ambient_c: float, nodes: int) -> Floats:
    """One node's ṁ·cp·ε in W/K, and its ε, over `FLOW_GRID` times `top` and `TEMP_GRID_C`."""
    flow, temp_c = np.meshgrid(FLOW_GRID[1:] * top, TEMP_GRID_C, indexing="ij")
    maps = np.zeros((2, len(FLOW_GRID), len(TEMP_GRID_C)))
    if not isinstance(loop, ChillerSettings):
        maps[:, 1:] = exchange(loop, flow, top, temp_c, ambient_c, nodes)
        # A still stream takes the wall's temperature and carries nothing.
        maps[EFFECTIVENESS, 0] = not isinstance(loop, OnOffSettings)
    return maps


@helper
def _compressor_w(chiller: Record, coldest_c: float) -> float:
    """What it is asked for, as far as heat still flows from the cells to its evaporator."""
    most_w = chiller.evaporator_w_per_k * max(coldest_c - chiller.inlet_temp_c, 0.0)
    power_w: float = chiller.flow if chiller.cop * chiller.flow <= most_w else most_w / chiller.cop
    return power_w


@helper
def electric_power_w(loops: Records, coldest_c: float) -> float:
    """What chillers, fans and pumps draw. The last two go with the cube of the flow."""
    power_w = 0.0
    for loop in loops:
        power_w += _compressor_w(loop, coldest_c) if loop.cop else loop.cube_w * loop.flow**3
    return power_w


@helper
def cool(loop: Record, maps: Floats, nodes: Records, state: Record, powered: float) -> float:
    """Take the loop's heat out of each node's `heat_w`, and return its sum.

    `powered` is the share of its electric power that it gets.
    """
    if loop.cop:
        chilled_w: float = powered * loop.cop * _compressor_w(loop, state.coldest_temp_c)
        for node in nodes:
            node.heat_w -= chilled_w / len(nodes)
        return chilled_w
    flows, temps = maps.shape[1], maps.shape[2]
    row, past_row = locate(math.sqrt(loop.flow * loop.per_top) * (flows - 1), flows)
    column, past_column = locate_temp(state.pack_temp_c, temps)
    conductance_w_per_k = powered * bilinear(maps[CONDUCTANCE], row, past_row, column, past_column)
    effectiveness = bilinear(maps[EFFECTIVENESS], row, past_row, column, past_column)
    stream_c = loop.inlet_temp_c
    total_w = 0.0
    for node in nodes:
        excess_k = node.temp_c - stream_c
        stream_c += effectiveness * excess_k
        node.heat_w -= conductance_w_per_k * excess_k
        total_w += conductance_w_per_k * excess_k
    return total_w


@helper
def settled_flow(loop: Record) -> float:
    """The command, unless the fan can only be on or off."""
    flow: float = loop.command
    if loop.is_switched:
        flow = (flow * loop.per_top > 0.5) / loop.per_top
    return flow


@helper
def follow_command(loop: Record) -> None:
    """One step of the actuator's lag. It ends at the command, never in slow subnormal numbers."""
    wanted = settled_flow(loop)
    gap = wanted - loop.flow
    loop.flow = loop.flow + loop.lag_gain * gap if abs(gap) > _SETTLED else wanted
