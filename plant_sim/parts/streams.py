"""What a stream of air or liquid exchanges with the nodes that it passes in turn.

A node gives the stream ṁ·cp·ε·(T - T_stream), with the effectiveness ε = 1 - exp(-hA / ṁ·cp)
(Zhu 2018, equations 7 and 8). This is Masoudi's log-mean form too, without its 0/0 at T = T_in.
"""

import numpy as np

from plant_sim.parts import tube_bank
from plant_sim.parts.settings import ChannelSettings, OnOffSettings, Stream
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
        relative = flow / loop.rated_flow_kgps
        wall_w_per_k = loop.rated_conductance_w_per_k * relative**loop.flow_exponent
        stream_w_per_k = flow * loop.specific_heat_j_per_kg_k
    else:
        inlet_c = inlet_temp_c(loop, ambient_c)
        wall_w_per_k, stream_w_per_k = tube_bank.exchange(loop, flow, temp_c, inlet_c)
    effectiveness = -np.expm1(-wall_w_per_k / nodes / stream_w_per_k)
    return stream_w_per_k * effectiveness, effectiveness
