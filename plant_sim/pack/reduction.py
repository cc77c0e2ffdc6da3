"""The plant as one temperature, tabulated with its own equations, for dynamic programming."""

import math

from hil.core.kernels import Floats, Record, Records, helper, kernel
from plant_sim.parts import circuit, cooling
from plant_sim.parts.polarisation import relax, rest, set_step
from plant_sim.parts.vehicle import pack_load_w

_SAMPLES_PER_S = 4


@helper
def _hold(state: Record, nodes: Records, temp_c: float) -> None:
    state.pack_temp_c = state.coldest_temp_c = temp_c
    for node in nodes:
        node.temp_c = temp_c


@kernel
def tabulate_heat(
    vehicle: Record,
    road: Records,
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    polarisation: Record | None,
    state: Record,
    nodes: Records,
    soc: Floats,
    temps_c: Floats,
    thermal_power_w: float,
    heat_w: Floats,
) -> None:
    """The net heat without the loops, in each second and at each temperature.

    Polarisation starts at rest, and follows the trip as if at that temperature throughout.
    """
    set_step(polarisation, 0.5 / _SAMPLES_PER_S)
    for column in range(len(temps_c)):
        _hold(state, nodes, temps_c[column])
        rest(polarisation)
        natural_w = pack.natural_w_per_k * (temps_c[column] - pack.ambient_temp_c)
        for second in range(len(soc)):
            state.soc, total_w = soc[second], 0.0
            segment = road[second % len(road)]
            for sample in range(_SAMPLES_PER_S):
                into_s = (sample + 0.5) / _SAMPLES_PER_S
                load_w = pack_load_w(vehicle, segment, into_s, state.soc) + thermal_power_w
                # The second pass finds the polarisation at the sample's middle.
                for _ in range(1 if polarisation is None else 2):
                    circuit.draw(
                        pack,
                        voltages,
                        resistances,
                        state,
                        nodes,
                        load_w,
                        polarisation,
                        segment.current_a,
                    )
                    relax(polarisation, state, nodes)
                total_w += state.pack_heat_w
            heat_w[second, column] = total_w / _SAMPLES_PER_S + len(nodes) * (
                pack.exhaust_w - natural_w
            )


@kernel
def tabulate_cooling(
    exchanges: Floats,
    state: Record,
    nodes: Records,
    loops: Records,
    commands: Floats,
    temps_c: Floats,
    cooling_w: Floats,
    power_w: Floats,
) -> None:
    """For each row of `commands`, once the flows have settled. `cooling_w` starts as zeros."""
    for row in range(len(commands)):
        for index in range(len(loops)):
            loops[index].command = commands[row, index]
            loops[index].flow = cooling.settled_flow(loops[index])
        power_w[row] = cooling.electric_power_w(loops, math.inf)
        for column in range(len(temps_c)):
            _hold(state, nodes, temps_c[column])
            for index in range(len(loops)):
                cooling_w[row, column] += cooling.cool(
                    loops[index], exchanges[index], nodes, state, 1.0
                )
