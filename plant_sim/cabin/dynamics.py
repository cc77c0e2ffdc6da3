"""The time step of pack, duct and cabin together, by explicit Euler."""

import math

from hil.core.kernels import Floats, Record, Records, helper
from plant_sim.cabin import air, climate
from plant_sim.cabin.duct import PRESSURE
from plant_sim.parts import circuit
from plant_sim.parts.grids import linear, locate
from plant_sim.parts.thermal import finish_step
from plant_sim.parts.vehicle import battery_share_w, demand_w, place_on, speed_mps

_S_PER_H = 3600.0


@helper
def _cool_cells(pack: Record, table: Floats, state: Record, nodes: Records, duct: Record) -> None:
    """Take from each node's heat what the duct, the case and its neighbours take."""
    cooling_w = 0.0
    for index in range(len(nodes)):
        node = nodes[index]
        forced_w_per_k = duct.pack_kgps * linear(table[index], duct.point, duct.past)
        forced_w = forced_w_per_k * (node.temp_c - state.inlet_temp_c)
        natural_w = pack.natural_w_per_k * (node.temp_c - pack.ambient_temp_c)
        node.heat_w += pack.exhaust_w - forced_w - natural_w
        cooling_w += forced_w
        if index:
            conducted_w = pack.between_w_per_k * (nodes[index - 1].temp_c - node.temp_c)
            nodes[index - 1].heat_w -= conducted_w
            node.heat_w += conducted_w
    state.cooling_w = cooling_w


@helper
def _blow(duct: Record, table: Floats, state: Record, fan: Record) -> None:
    """Find the flow's place in the duct's table, and the fans' power by equation 11."""
    points = table.shape[1]
    duct.point, duct.past = locate(math.sqrt(fan.flow * fan.per_top) * (points - 1), points)
    duct.pack_kgps = duct.modules * fan.flow
    pressure_pa = fan.flow * linear(table[PRESSURE], duct.point, duct.past)
    state.fan_power_w = duct.pack_kgps * pressure_pa / (air.DENSITY_KG_PER_M3 * duct.efficiency)


@helper
def _shed(state: Record, duct: Record, powered: float) -> None:
    """Fans and compressor do their work only as far as they get their power."""
    duct.pack_kgps *= powered
    state.fan_power_w *= powered
    state.ac_power_w *= powered
    state.cabin_cooling_w *= powered
    state.precooling_w *= powered


@helper
def _finish_cabin(
    pack: Record, cabin: Record, panels: Records, state: Record, nodes: Records
) -> None:
    step_s = pack.step_s
    for panel in panels:
        panel.skin_temp_c = panel.next_temp_c
    for node in nodes:
        node.lagged_temp_c += pack.sensor_gain * (node.temp_c - node.lagged_temp_c)
    state.lagged_cabin_c += pack.sensor_gain * (state.cabin_temp_c - state.lagged_cabin_c)
    state.cabin_temp_c += step_s * cabin.air_k_per_j * (state.cabin_load_w - state.cabin_cooling_w)
    state.interior_temp_c -= step_s * cabin.interior_k_per_j * state.interior_w
    most_w = step_s * cabin.max_rate_w_per_s
    ramped_w = state.ramped_cooling_w
    state.ramped_cooling_w = min(max(state.wanted_cooling_w, ramped_w - most_w), ramped_w + most_w)
    state.ac_energy_wh += step_s / _S_PER_H * state.ac_power_w
    terminal_w = state.pack_voltage_v * state.pack_current_a
    state.recharge_energy_wh += step_s / _S_PER_H * max(-terminal_w, 0.0)


@helper
def advance(
    vehicle: Record,
    road: Records,
    strays_w: Floats,
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    polarisation: Record | None,
    duct: Record,
    duct_tables: Floats,
    cabin: Record,
    panels: Records,
    state: Record,
    nodes: Records,
    fans: Records,
    steps: int,
) -> None:
    """Integrate `steps` steps, and leave the state's powers as they are at the end.

    `strays_w` is how far the auxiliaries are from their mean in each second.
    """
    table = duct_tables[duct.mode]
    for left in range(steps, -1, -1):
        # The road is known ahead, so a step takes its load at its middle.
        time_s = (state.steps_done + (0.5 if left else 0.0)) * pack.step_s
        place, into_s = place_on(road, time_s)
        state.speed_mps = speed_mps(road[place], into_s)
        state.auxiliary_power_w = vehicle.auxiliary_power_w + strays_w[place]

        _blow(duct, table, state, fans[0])
        climate.condition(cabin, state, duct.pack_kgps * air.SPECIFIC_HEAT_J_PER_KG_K)
        state.interior_w = cabin.interior_w_per_k * (state.interior_temp_c - state.cabin_temp_c)
        outside_w = climate.outside_load_w(cabin, panels, state.cabin_temp_c, state.speed_mps)
        state.cabin_load_w = outside_w + state.interior_w

        state.thermal_power_w = state.fan_power_w + state.ac_power_w
        wanted_w = demand_w(vehicle, road[place], into_s) + strays_w[place]
        load_w = battery_share_w(vehicle, wanted_w, state.soc)
        load_w = (road[place].power_w if road[place].is_profile else load_w) + state.thermal_power_w
        circuit.draw(
            pack, voltages, resistances, state, nodes, load_w, polarisation, road[place].current_a
        )
        _shed(state, duct, circuit.power_thermal_system(state, load_w, road[place].current_a))
        _cool_cells(pack, table, state, nodes, duct)
        if left:
            _finish_cabin(pack, cabin, panels, state, nodes)
            finish_step(pack, state, nodes, fans, polarisation)
