"""The arrays of one plant, and the compiled kernels bound to them."""

from collections.abc import Mapping

import numpy as np

from hil.core.kernels import Floats, Record, Records, bind, reader, record, records
from hil.rig.cycles.cycle import Cycle
from hil.rig.plant import Reduction
from hil.rig.schema import Rig
from plant_sim.pack import dynamics, reduction
from plant_sim.parts import circuit, cooling, polarisation, vehicle
from plant_sim.parts.checks import check_actuators, check_step
from plant_sim.parts.settings import CarSettings, CellSettings, PackSettings, PlantSettings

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


class Model:
    """Raises:
    InputError: The loops do not match the actuators, or the step is too long for the pack.
    """

    def __init__(self, settings: PlantSettings, rig: Rig, cycle: Cycle) -> None:
        loops = settings.loops
        check_actuators(loops, rig)
        self.actuator_indices = [(name, index) for index, name in enumerate(loops)]
        tops = [rig.actuators[name].max for name in loops]
        ambient_c, step_s = settings.ambient_temp_c, rig.timing.step_s
        loop_states = cooling.loop_records(list(loops.values()), tops, ambient_c, step_s)
        loop_states["command"] = loop_states["flow"] = [rig.actuators[name].min for name in loops]
        self.commands: Floats = loop_states["command"]
        self.flows: Floats = loop_states["flow"]
        exchanges = np.array(
            [
                cooling.exchange_maps(loop, top, ambient_c, settings.pack.nodes)
                for loop, top in zip(loops.values(), tops, strict=True)
            ]
        )
        self.pack = pack = rig_pack_record(settings, rig)
        chillers_w_per_k = loop_states["evaporator_w_per_k"].sum() / settings.pack.nodes
        self._check_step(
            exchanges[:, cooling.CONDUCTANCE].max(axis=(1, 2)).sum() + chillers_w_per_k
        )

        state, nodes = start_records(settings.pack, settings.initial_soc, settings.initial_temp_c)
        self.read_state = reader(state, len(SIGNALS) + 1)
        """Returns `SIGNALS`, and then the sensor's temperature."""

        car = vehicle.vehicle_record(settings, settings.hybrid)
        road = vehicle.road_records(cycle, settings.vehicle)
        vehicle.average_demand(car, road)
        voltages = circuit.voltage_maps(settings.cell, settings.pack)
        resistances = circuit.resistance_maps(settings.cell, settings.pack)
        slow = polarisation.at_rest(settings.cell, settings.pack, step_s)
        constants = (car, road, pack, voltages, resistances, exchanges)
        self.advance = bind(
            dynamics.advance, *constants, slow, state, nodes, loop_states, then=(0,)
        )
        self.forecast = bind(vehicle.forecast, car, road, pack, state, then=(0, np.zeros(1)))
        flow = cycle.averaged(settings.vehicle.traffic_window_s)
        traffic = vehicle.road_records(flow, settings.vehicle)
        vehicle.average_demand(car, traffic)
        self.forecast_traffic = bind(
            vehicle.forecast, car, traffic, pack, state, then=(0, np.zeros(1))
        )
        self.advance(0)
        self._state, self._nodes, self._loops = state, nodes, loop_states
        self._circuit_maps = voltages, resistances
        self._slow = slow
        self._trip, self._exchanges = (car, road), exchanges

    def reduce(self, soc: Floats, temps_c: Floats, commands: Mapping[str, Floats]) -> Reduction:
        rows = np.column_stack([commands[name] for name, _ in self.actuator_indices])
        cooling_w, power_w = np.zeros((len(rows), len(temps_c))), np.zeros(len(rows))
        parts = self._state, self._nodes
        reduction.tabulate_cooling(
            self._exchanges, *parts, self._loops, rows, temps_c, cooling_w, power_w
        )
        extra_w = max(power_w.max() / 2, 1.0)
        heat_w = np.zeros((2, len(soc), len(temps_c)))
        constants = *self._trip, self.pack, *self._circuit_maps, self._slow
        for table_w, thermal_w in zip(heat_w, (0.0, extra_w), strict=True):
            reduction.tabulate_heat(*constants, *parts, soc, temps_c, thermal_w, table_w)
        k_per_j = self.pack["node_k_per_j"] / len(self._nodes)
        heating_k_per_j = k_per_j * (heat_w[1] - heat_w[0]) / extra_w
        return Reduction(k_per_j * heat_w[0], heating_k_per_j, k_per_j * cooling_w, power_w)

    def _check_step(self, forced_w_per_k: float) -> None:
        check_pack_step(self.pack, forced_w_per_k)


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


def rig_pack_record(settings: CarSettings, rig: Rig) -> Record:
    timing = rig.timing.step_s, rig.sensor.time_constant_s
    return pack_record(settings.cell, settings.pack, settings.ambient_temp_c, *timing)


def pack_record(
    cell: CellSettings, pack: PackSettings, ambient_c: float, step_s: float, sensor_lag_s: float
) -> Record:
    """The constants of `circuit.draw` and `dynamics.finish_step`."""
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
