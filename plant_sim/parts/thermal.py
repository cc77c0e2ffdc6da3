"""The pack as a row of temperature nodes: its constants, its state, and one step of that."""

import math

from hil.core.kernels import Record, Records, helper, record, records
from plant_sim.parts import cooling
from plant_sim.parts.checks import check_step
from plant_sim.parts.polarisation import relax
from plant_sim.parts.settings import CellSettings, PackSettings

_S_PER_H = 3600.0
SIGNALS = (
    "speed_mps",
    "pack_temp_c",
    "hottest_temp_c",
    "coldest_temp_c",
    "soc",
    "pack_current_a",
    "pack_voltage_v",
    "pack_heat_w",
    "cooling_w",
    "thermal_power_w",
    "curtailed_power_w",
    "thermal_energy_wh",
    "battery_energy_wh",
    "curtailed_energy_wh",
    "discharged_ah",
)

PACK_TEMPS = ("pack_temp_c", "hottest_temp_c", "coldest_temp_c")


def check_pack_step(pack: Record, forced_w_per_k: float) -> None:
    total_w_per_k = forced_w_per_k + pack["natural_w_per_k"] + 2 * pack["between_w_per_k"]
    keys = "plant.cell.heat_capacity_j_per_k and the conductances"
    check_step("pack", total_w_per_k * pack["node_k_per_j"], pack["step_s"], keys)


def start_records(pack: PackSettings, soc: float, temp_c: float) -> tuple[Record, Records]:
    """The state and the nodes of a pack at rest."""
    fields = dict.fromkeys(SIGNALS, 0.0) | {"soc": soc}
    fields |= dict.fromkeys(PACK_TEMPS, temp_c)
    nodes = records(pack.nodes, "temp_c", "heat_w", "resistance_ohm")
    nodes["temp_c"] = temp_c
    return record(**fields, lagged_temp_c=temp_c, open_circuit_v=0.0, steps_done=0), nodes


def pack_record(
    cell: CellSettings, pack: PackSettings, ambient_c: float, step_s: float, sensor_lag_s: float
) -> Record:
    """The constants of `circuit.draw` and `finish_step`."""
    return record(
        step_s=step_s,
        soc_per_as=1 / (3600 * cell.capacity_ah * pack.parallel),
        min_voltage_v=cell.min_voltage_v * pack.series,
        max_voltage_v=cell.max_voltage_v * pack.series,
        node_k_per_j=pack.nodes / (cell.heat_capacity_j_per_k * pack.series * pack.parallel),
        between_w_per_k=pack.node_conductance_w_per_k,
        natural_w_per_k=pack.natural_conductance_w_per_k / pack.nodes,
        exhaust_w=pack.exhaust_heat_w / pack.nodes,
        ambient_temp_c=ambient_c,
        sensor_gain=cooling.lag_gain(sensor_lag_s, step_s),
    )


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
    pack: Record, state: Record, nodes: Records, loops: Records, polarisation: Record | None = None
) -> None:
    """Move the state on by one step, at the rates that have been set."""
    step_s = pack.step_s
    step_h = step_s / _S_PER_H
    relax(polarisation, state, nodes)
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
