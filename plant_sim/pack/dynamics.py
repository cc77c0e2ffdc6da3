"""The whole plant's time step: vehicle, circuit, cooling and heat balance, by explicit Euler."""

from hil.core.kernels import Floats, Record, Records, helper
from plant_sim.parts import circuit, cooling
from plant_sim.parts.thermal import exchange_heat, finish_step
from plant_sim.parts.vehicle import pack_load_w, place_on, speed_mps


@helper
def _set_rates(
    vehicle: Record,
    road: Records,
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    exchanges: Floats,
    polarisation: Record | None,
    state: Record,
    nodes: Records,
    loops: Records,
    time_s: float,
) -> None:
    """Work out every flow of power and heat from the present state."""
    place, into_s = place_on(road, time_s)
    segment = road[place]
    state.speed_mps = speed_mps(segment, into_s)
    state.thermal_power_w = cooling.electric_power_w(loops, state.coldest_temp_c)
    load_w = pack_load_w(vehicle, segment, into_s, state.soc) + state.thermal_power_w
    circuit.draw(pack, voltages, resistances, state, nodes, load_w, polarisation, segment.current_a)
    powered = circuit.power_thermal_system(state, load_w, segment.current_a)

    cooling_w = 0.0
    for index in range(len(loops)):
        cooling_w += cooling.cool(loops[index], exchanges[index], nodes, state, powered)
    state.cooling_w = cooling_w
    exchange_heat(pack, nodes)


@helper
def advance(
    vehicle: Record,
    road: Records,
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    exchanges: Floats,
    polarisation: Record | None,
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
            vehicle,
            road,
            pack,
            voltages,
            resistances,
            exchanges,
            polarisation,
            state,
            nodes,
            loops,
            time_s,
        )
        if not left:
            return
        finish_step(pack, state, nodes, loops, polarisation)
