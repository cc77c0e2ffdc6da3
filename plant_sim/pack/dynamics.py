"""The whole plant's time step: vehicle, circuit, cooling and heat balance, by explicit Euler."""

import math

from hil.core.kernels import Floats, Record, Records, helper, kernel
from plant_sim.parts import circuit, cooling, polarisation
from plant_sim.parts.vehicle import pack_load_w, speed_mps

_S_PER_H = 3600.0


@helper
def _set_rates(
    vehicle: Record,
    road: Records,
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    exchanges: Floats,
    slow: Record | None,
    state: Record,
    nodes: Records,
    loops: Records,
    time_s: float,
) -> None:
    """Work out every flow of power and heat from the present state."""
    second = int(time_s + 1e-7)  # Rounding must not put a whole second into the segment before.
    segment = road[second if second < len(road) else second % len(road)]
    state.speed_mps = speed_mps(segment, time_s - second)
    state.thermal_power_w = cooling.electric_power_w(loops, state.coldest_temp_c)
    load_w = pack_load_w(vehicle, segment, time_s - second, state.soc) + state.thermal_power_w
    circuit.draw(pack, voltages, resistances, state, nodes, load_w, slow, segment.current_a)
    powered = circuit.power_thermal_system(state, load_w, segment.current_a)

    cooling_w = 0.0
    for index in range(len(loops)):
        cooling_w += cooling.cool(loops[index], exchanges[index], nodes, state, powered)
    state.cooling_w = cooling_w
    exchange_heat(pack, nodes)


@helper
def exchange_heat(pack: Record, nodes: Records) -> None:
    """Add to each node's `heat_w` what flows without the loops."""
    for node in nodes:
        natural_w = pack.natural_w_per_k * (node.temp_c - pack.ambient_temp_c)
        node.heat_w += pack.exhaust_w - natural_w
    for index in range(len(nodes) - 1):
        conducted_w = pack.between_w_per_k * (nodes[index].temp_c - nodes[index + 1].temp_c)
        nodes[index].heat_w -= conducted_w
        nodes[index + 1].heat_w += conducted_w


@helper
def finish_step(
    pack: Record, state: Record, nodes: Records, loops: Records, slow: Record | None = None
) -> None:
    """Move the state on by one step, at the rates that have been set."""
    step_s = pack.step_s
    step_h = step_s / _S_PER_H
    polarisation.relax(slow, state, nodes)
    state.lagged_temp_c += pack.sensor_gain * (state.pack_temp_c - state.lagged_temp_c)
    total_c, hottest_c, coldest_c = 0.0, -math.inf, math.inf
    for node in nodes:
        node.temp_c += step_s * node.heat_w * pack.node_k_per_j
        total_c += node.temp_c
        hottest_c, coldest_c = max(hottest_c, node.temp_c), min(coldest_c, node.temp_c)
    state.pack_temp_c = total_c / len(nodes)
    state.hottest_temp_c, state.coldest_temp_c = hottest_c, coldest_c
    soc = state.soc - step_s * state.pack_current_a * pack.soc_per_as
    state.soc = min(max(soc, 0.0), 1.0)
    state.thermal_energy_wh += step_h * state.thermal_power_w
    state.battery_energy_wh += step_h * state.pack_voltage_v * state.pack_current_a
    state.curtailed_energy_wh += step_h * state.curtailed_power_w
    state.discharged_ah += step_h * state.pack_current_a
    for loop in loops:
        cooling.follow_command(loop)
    state.steps_done += 1


@kernel
def advance(
    vehicle: Record,
    road: Records,
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    exchanges: Floats,
    slow: Record | None,
    state: Record,
    nodes: Records,
    loops: Records,
    steps: int,
) -> None:
    """Integrate `steps` steps, and leave the state's powers as they are at the end."""
    step_s = pack.step_s
    for left in range(steps, -1, -1):
        # The road is known ahead, so a step takes its load at its middle.
        time_s = (state.steps_done + (0.5 if left else 0.0)) * step_s
        _set_rates(
            vehicle, road, pack, voltages, resistances, exchanges, slow, state, nodes, loops, time_s
        )
        if not left:
            return
        finish_step(pack, state, nodes, loops, slow)
