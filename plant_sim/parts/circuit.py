"""The pack as a voltage source behind a resistance, both maps over charge and temperature.

`polarisation` is the record of `plant_sim.parts.polarisation`, if the cell has any.
"""

import math

import numpy as np

from hil.core.kernels import Floats, Record, Records, helper
from plant_sim.parts.grids import SOC_GRID as SOC_GRID
from plant_sim.parts.grids import bilinear, linear, locate, locate_temp, on_grid
from plant_sim.parts.settings import CellSettings, PackSettings

ZERO_C_IN_K = 273.15
OCV_REFERENCE_C = 25.0
OCV, ENTROPIC = 0, 1
DISCHARGE, CHARGE = 0, 1


def voltage_maps(cell: CellSettings, pack: PackSettings) -> Floats:
    """One node's open-circuit voltage and its slope with temperature, over `SOC_GRID`."""
    lines = [np.interp(SOC_GRID, cell.soc, line) for line in (cell.ocv_v, cell.entropic_v_per_k)]
    return np.array(lines) * pack.series / pack.nodes


def resistance_maps(cell: CellSettings, pack: PackSettings) -> Floats:
    """One node's resistance on discharge and on charge, over `SOC_GRID` and `TEMP_GRID_C`."""
    discharge_ohm = cell.resistance_ohm * on_grid(cell.soc, cell.temp_c, cell.resistance_scale)
    charge_scale = on_grid(
        cell.soc, cell.temp_c, cell.charge_resistance_scale or cell.resistance_scale
    )
    charge_ohm = (cell.charge_resistance_ohm or cell.resistance_ohm) * charge_scale
    return np.array([discharge_ohm, charge_ohm]) * pack.series / pack.parallel / pack.nodes


@helper
def _behind_resistance_v(
    polarisation: Record | None, nodes: Records, open_circuit_v: float
) -> float:
    if polarisation is not None:
        for index in range(len(nodes)):
            open_circuit_v -= polarisation.node_v[index]
    return open_circuit_v


@helper
def _source(
    voltages: Floats, table_ohm: Floats, soc: float, nodes: Records, polarisation: Record | None
) -> tuple[float, float, float]:
    """The pack's Voc and R, and one node's dVoc/dT. It sets each node's resistance."""
    row, past_row = locate(soc * (voltages.shape[1] - 1), voltages.shape[1])
    entropic_v_per_k = linear(voltages[ENTROPIC], row, past_row)
    open_circuit_v = len(nodes) * linear(voltages[OCV], row, past_row)
    if polarisation is not None:
        row, past_row = locate(
            (soc - polarisation.depletion) * (voltages.shape[1] - 1), voltages.shape[1]
        )
    resistance_ohm = 0.0
    for node in nodes:
        column, past_column = locate_temp(node.temp_c, table_ohm.shape[1])
        node.resistance_ohm = bilinear(table_ohm, row, past_row, column, past_column)
        resistance_ohm += node.resistance_ohm
        open_circuit_v += (node.temp_c - OCV_REFERENCE_C) * entropic_v_per_k
    return open_circuit_v, resistance_ohm, entropic_v_per_k


@helper
def _set_heat(
    polarisation: Record | None,
    state: Record,
    nodes: Records,
    current_a: float,
    entropic_v_per_k: float,
) -> None:
    pack_heat_w = 0.0
    for index, node in enumerate(nodes):
        lost_v = current_a * node.resistance_ohm
        if polarisation is not None:
            lost_v += polarisation.node_v[index]
        node.heat_w = current_a * (lost_v - (node.temp_c + ZERO_C_IN_K) * entropic_v_per_k)
        pack_heat_w += node.heat_w
    state.pack_heat_w = pack_heat_w


@helper
def draw(
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    state: Record,
    nodes: Records,
    power_w: float,
    polarisation: Record | None = None,
    beside_a: float = 0.0,
) -> None:
    """Draw `power_w`, or what the voltage limits and the charge allow, and set each node's heat.

    The nodes are in series. I = (E - sqrt(E² - 4RP)) / 2R, where E is Voc less the slow
    polarisation Vp. A node's heat is I²R + I·Vp - I·T·dVoc/dT, with I positive on discharge and T
    in kelvin. `beside_a` is a current that is drawn as well.
    """
    net_w = power_w
    if beside_a:
        net_w += beside_a * len(nodes) * voltages[OCV, int(state.soc * (voltages.shape[1] - 1))]
    table_ohm = resistances[DISCHARGE if net_w >= 0 else CHARGE]
    open_circuit_v, resistance_ohm, entropic_v_per_k = _source(
        voltages, table_ohm, state.soc, nodes, polarisation
    )
    source_v = _behind_resistance_v(polarisation, nodes, open_circuit_v)
    left_v = max(source_v - resistance_ohm * beside_a, 0.0) if beside_a else source_v

    # Past the pack's peak power there is no root, and the most that it can give is at E / 2.
    root_v = math.sqrt(max(left_v**2 - 4 * resistance_ohm * power_w, 0.0))
    lowest_v = min(pack.min_voltage_v, source_v) if state.soc > 0 else source_v
    highest_v = max(pack.max_voltage_v, source_v) if state.soc < 1 else source_v
    terminal_v = min(max((left_v + root_v) / 2, lowest_v), highest_v)
    current_a = (source_v - terminal_v) / resistance_ohm
    is_limited = root_v == 0 or terminal_v in (lowest_v, highest_v)

    state.open_circuit_v = open_circuit_v
    state.pack_voltage_v = terminal_v
    state.pack_current_a = current_a
    state.curtailed_power_w = (
        abs(power_w - terminal_v * (current_a - beside_a)) if is_limited else 0.0
    )
    _set_heat(polarisation, state, nodes, current_a, entropic_v_per_k)


@helper
def power_thermal_system(state: Record, power_w: float, beside_a: float) -> float:
    """After `draw`: cut `thermal_power_w` to what there is, and return the share that is left.

    The car goes without first, so this is less than 1 only on a pack that gives next to nothing.
    """
    if not (state.curtailed_power_w and state.thermal_power_w):
        return 1.0
    returned_w = -min(power_w - state.thermal_power_w, 0.0)
    available_w = returned_w + state.pack_voltage_v * (state.pack_current_a - min(beside_a, 0.0))
    share: float = min(max(available_w / state.thermal_power_w, 0.0), 1.0)
    state.thermal_power_w *= share
    return share


@helper
def carry(
    voltages: Floats,
    resistances: Floats,
    state: Record,
    nodes: Records,
    current_a: float,
    polarisation: Record | None = None,
) -> None:
    """Like `draw`, for a current that is known, and so has no limit."""
    table_ohm = resistances[DISCHARGE if current_a >= 0 else CHARGE]
    open_circuit_v, resistance_ohm, entropic_v_per_k = _source(
        voltages, table_ohm, state.soc, nodes, polarisation
    )
    state.open_circuit_v = open_circuit_v
    source_v = _behind_resistance_v(polarisation, nodes, open_circuit_v)
    state.pack_voltage_v = source_v - current_a * resistance_ohm
    state.pack_current_a = current_a
    _set_heat(polarisation, state, nodes, current_a, entropic_v_per_k)
