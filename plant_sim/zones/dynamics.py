"""The time step of a pack with heater zones and a coolant loop, by explicit Euler.

`drives` are the heaters and then the chiller. Each has the `power_w` that it is asked for, the
heat that this would give as its `command`, and the heat that it gives by now as its `flow`.
"""

from hil.core.kernels import Floats, Record, Records, helper
from plant_sim.parts import circuit
from plant_sim.parts.thermal import finish_step
from plant_sim.parts.vehicle import pack_load_w, speed_mps
from plant_sim.zones import schedule
from plant_sim.zones.schedule import ROUNDING_S
from plant_sim.zones.settings import ZONES

CHILLER = ZONES


@helper
def _ask_power(loop: Record, state: Record, drives: Records, time_s: float) -> None:
    """What heaters, compressor and pump want. A chiller that is commanded cuts the heaters."""
    chiller = drives[CHILLER]
    most_w = loop.evaporator_w_per_k * (state.coolant_temp_c - loop.evaporator_temp_c)
    state.compressor_power_w = min(chiller.power_w, max(most_w, 0.0) / loop.cop)
    is_pumping = state.compressor_power_w > 0 or time_s < state.pump_until_s
    state.pump_share = loop.pump_health if is_pumping else 0.0
    state.heaters_power_w = 0.0
    for zone in range(ZONES):
        drives[zone].command = 0.0 if chiller.power_w > 0 else drives[zone].power_w
        state.heaters_power_w += drives[zone].command
    pump_w = state.pump_share * loop.pump_power_w
    state.thermal_power_w = state.heaters_power_w + state.compressor_power_w + pump_w


@helper
def _shed(state: Record, drives: Records) -> None:
    """What the pack cannot give, the thermal system is the first to go without."""
    share = max(1 - state.curtailed_power_w / state.thermal_power_w, 0.0)
    state.thermal_power_w *= share
    state.heaters_power_w *= share
    state.compressor_power_w *= share
    state.pump_share *= share
    for zone in range(ZONES):
        drives[zone].command *= share


@helper
def _exchange_heat(
    pack: Record, loop: Record, state: Record, nodes: Records, drives: Records
) -> float:
    """Add to each zone's `heat_w`, and return the heat that the coolant gains."""
    stream_c, carried_w, heating_w = state.coolant_temp_c, 0.0, 0.0
    for zone in range(ZONES):
        node = nodes[zone]
        excess_k = node.temp_c - stream_c
        stream_c += loop.effectiveness * excess_k
        given_w = state.pump_share * loop.zone_w_per_k * excess_k
        natural_w = node.natural_w_per_k * (node.temp_c - pack.ambient_temp_c)
        node.heat_w += drives[zone].flow + pack.exhaust_w - given_w - natural_w
        carried_w += given_w
        heating_w += drives[zone].flow
    for zone in range(1, ZONES):
        conducted_w = pack.between_w_per_k * (nodes[zone].temp_c - nodes[zone - 1].temp_c)
        nodes[zone - 1].heat_w += conducted_w
        nodes[zone].heat_w -= conducted_w
    state.heating_w = heating_w
    # The chiller lags its compressor, and must not carry on past the evaporator's temperature.
    state.cooling_w = drives[CHILLER].flow if state.coolant_temp_c > loop.evaporator_temp_c else 0.0
    natural_w = loop.natural_w_per_k * (state.coolant_temp_c - pack.ambient_temp_c)
    gained_w: float = carried_w + state.pump_share * loop.pump_power_w - state.cooling_w - natural_w
    return gained_w


@helper
def _show(state: Record, phase: Record, nodes: Records) -> None:
    state.zone_1_temp_c, state.lagged_1_c = nodes[0].temp_c, nodes[0].lagged_temp_c
    state.zone_2_temp_c, state.lagged_2_c = nodes[1].temp_c, nodes[1].lagged_temp_c
    state.zone_3_temp_c, state.lagged_3_c = nodes[2].temp_c, nodes[2].lagged_temp_c
    state.is_sport, state.is_parked = phase.is_sport, phase.is_parked
    state.is_preconditioning = phase.is_preconditioning
    state.is_charge_announced = phase.is_charge_announced


@helper
def advance(
    vehicle: Record,
    road: Records,
    phases: Records,
    by_soc_w: Floats,
    by_temp: Floats,
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    polarisation: Record | None,
    loop: Record,
    state: Record,
    nodes: Records,
    drives: Records,
    steps: int,
) -> None:
    """Integrate `steps` steps, and leave the state's powers as they are at the end."""
    for left in range(steps, -1, -1):
        time_s = (state.steps_done + (0.5 if left else 0.0)) * pack.step_s
        state.phase = schedule.phase_at(phases, state.phase, time_s)
        phase = phases[state.phase]
        beside_a = 0.0
        if phase.is_standing:
            state.speed_mps, load_w = 0.0, schedule.standing_load_w(vehicle, phase)
        else:
            road_s = time_s - phase.stood_s
            second = int(road_s + ROUNDING_S)
            segment = road[second if second < len(road) else second % len(road)]
            state.speed_mps = speed_mps(segment, road_s - second)
            load_w = pack_load_w(vehicle, segment, road_s - second, state.soc)
            beside_a = segment.current_a

        _ask_power(loop, state, drives, time_s)
        load_w += state.thermal_power_w
        state.charger_power_w = 0.0
        if phase.is_charging:
            accepted_w = schedule.accepted_w(by_soc_w, by_temp, state.soc, nodes)
            state.charger_power_w = min(load_w + accepted_w, loop.charger_power_w)
        load_w -= state.charger_power_w
        circuit.draw(pack, voltages, resistances, state, nodes, load_w, polarisation, beside_a)
        if state.curtailed_power_w:
            if load_w > 0 and state.thermal_power_w:
                _shed(state, drives)
            elif load_w < 0 and phase.is_charging:
                state.charger_power_w -= state.curtailed_power_w
        drives[CHILLER].command = loop.cop * state.compressor_power_w
        gained_w = _exchange_heat(pack, loop, state, nodes, drives)
        if not left:
            _show(state, phase, nodes)
            return

        state.coolant_temp_c += pack.step_s * gained_w * loop.k_per_j
        if state.compressor_power_w > 0:
            state.pump_until_s = time_s + loop.pump_run_on_s
        for node in nodes:
            node.lagged_temp_c += pack.sensor_gain * (node.temp_c - node.lagged_temp_c)
        finish_step(pack, state, nodes, drives, polarisation)
