"""The kernels of `plant_sim.parts.standalone`, made of the built-in plants' helpers."""

from hil.core.kernels import Floats, Record, Records, kernel
from plant_sim.parts import circuit
from plant_sim.parts.thermal import finish_step
from plant_sim.parts.vehicle import mean_load_w, pack_load_w, place_on, speed_mps

_ANY_SOC = 1.0
"""Only a hybrid's load depends on the charge."""


@kernel
def drive(vehicle: Record, road: Records, time_s: float, voltage_v: float) -> tuple[float, float]:
    """The speed and the load."""
    index, into_s = place_on(road, time_s)
    load_w = pack_load_w(vehicle, road[index], into_s, _ANY_SOC)
    return speed_mps(road[index], into_s), load_w + road[index].current_a * voltage_v


@kernel
def forecast(
    vehicle: Record, road: Records, first_s: int, load_w: Floats, voltage_v: float
) -> None:
    for slot in range(len(load_w)):
        load_w[slot] = mean_load_w(vehicle, road[(first_s + slot) % len(road)], _ANY_SOC, voltage_v)


@kernel
def draw(
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    polarisation: Record | None,
    state: Record,
    nodes: Records,
    loops: Records,
    load_w: float,
    temp_c: float,
    thermal_power_w: float,
) -> float:
    """One step at this temperature. Returns the heat."""
    state.pack_temp_c = nodes[0].temp_c = temp_c
    state.thermal_power_w = thermal_power_w
    circuit.draw(pack, voltages, resistances, state, nodes, load_w + thermal_power_w, polarisation)
    finish_step(pack, state, nodes, loops, polarisation)
    heat_w: float = state.pack_heat_w
    return heat_w
