"""What a stream of air or liquid exchanges with the nodes that it passes in turn.

A node gives the stream ṁ·cp·ε·(T - T_stream), with the effectiveness ε = 1 - exp(-hA / ṁ·cp)
(Zhu 2018, equations 7 and 8). This is Masoudi's log-mean form too, without its 0/0 at T = T_in.
"""

from typing import Any

import numpy as np

from plant_sim.parts import tube_bank
from plant_sim.parts.settings import ChannelSettings, ExchangerSettings, OnOffSettings, Stream
from plant_sim.parts.tube_bank import Floats


def inlet_temp_c(loop: Stream | None, ambient_temp_c: float) -> float:
    """A loop's own inlet temperature, or else the ambient one."""
    return ambient_temp_c if loop is None or loop.inlet_temp_c is None else loop.inlet_temp_c


def exchange(
    loop: Stream, flow: Floats, top: float, temp_c: Floats, ambient_c: float, nodes: int
) -> tuple[Floats, Floats]:
    """One node's ṁ·cp·ε in W/K, and its ε, at flows above zero. `top` is the highest command."""
    if isinstance(loop, OnOffSettings):  # Masoudi's 3.1 and 3.2, with the dimensions put right.
        air_k_per_w = 1 / (2 * loop.air_flow_kgps * loop.specific_heat_j_per_kg_k)
        return flow / top / (loop.resistance_k_per_w + air_k_per_w) / nodes, np.zeros_like(flow)
    if isinstance(loop, ChannelSettings):
        return _exchange(*_channel(loop, flow), nodes)
    return _exchange(*tube_bank.exchange(loop, flow, temp_c, inlet_temp_c(loop, ambient_c)), nodes)


class HeatExchanger:
    """A stream along a wall that has one temperature, such as a cold plate or a radiator."""

    def __init__(self, settings: ExchangerSettings) -> None:
        self._settings = settings

    def heat_w(self, flow_kgps: float, inlet_temp_c: float, wall_temp_c: float) -> float:
        """What the stream takes from the wall. It is negative if the stream is the warmer."""
        if flow_kgps <= 0:
            return 0.0
        conductance_w_per_k, _ = _exchange(*_channel(self._settings, float(flow_kgps)), 1)
        return float(conductance_w_per_k * (wall_temp_c - inlet_temp_c))


def _channel(channel: ExchangerSettings, flow_kgps: Any) -> tuple[Any, Any]:
    """hA and ṁ·cp, in W/K, of a number or an array."""
    relative = flow_kgps / channel.rated_flow_kgps
    wall_w_per_k = channel.rated_conductance_w_per_k * relative**channel.flow_exponent
    return wall_w_per_k, flow_kgps * channel.specific_heat_j_per_kg_k


def _exchange(wall_w_per_k: Any, stream_w_per_k: Any, nodes: int) -> tuple[Any, Any]:
    effectiveness = -np.expm1(-wall_w_per_k / nodes / stream_w_per_k)
    return stream_w_per_k * effectiveness, effectiveness
