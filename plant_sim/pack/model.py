"""The arrays of one plant `pack`, and the compiled kernels bound to them."""

from collections.abc import Mapping

import numpy as np

from hil.core.kernels import Floats
from hil.rig.plant import Plant, Reduction
from plant_sim.pack import dynamics, reduction
from plant_sim.pack.settings import PlantSettings
from plant_sim.parts import cooling, vehicle
from plant_sim.parts.car import Car
from plant_sim.parts.checks import check_actuators
from plant_sim.parts.thermal import check_pack_step, start_records


class PackModel(Car):
    """A car with cooling loops.

    Raises:
        InputError: The loops do not match the actuators, or the step is too long for the pack.
    """

    def __init__(self, plant: Plant) -> None:
        settings: PlantSettings = plant.settings
        super().__init__(plant, settings.hybrid)
        rig = plant.rig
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
        chillers_w_per_k = loop_states["evaporator_w_per_k"].sum() / settings.pack.nodes
        self._check_step(
            exchanges[:, cooling.CONDUCTANCE].max(axis=(1, 2)).sum() + chillers_w_per_k
        )

        state, nodes = start_records(settings.pack, settings.initial_soc, settings.initial_temp_c)
        self.bind_state(state, sensors=1)
        constants = self.vehicle, self.road, self.pack, *self.maps, exchanges, self.polarisation
        self.bind_advance(dynamics.advance, *constants, state, nodes, loop_states)
        self.bind_forecasts(vehicle.forecast, self.pack, state)
        self.advance(0)
        self._state, self._nodes, self._loops, self._exchanges = (
            state,
            nodes,
            loop_states,
            exchanges,
        )

    def reduce(self, soc: Floats, temps_c: Floats, commands: Mapping[str, Floats]) -> Reduction:
        rows = np.column_stack([commands[name] for name, _ in self.actuator_indices])
        cooling_w, power_w = np.zeros((len(rows), len(temps_c))), np.zeros(len(rows))
        parts = self._state, self._nodes
        reduction.tabulate_cooling(
            self._exchanges, *parts, self._loops, rows, temps_c, cooling_w, power_w
        )
        extra_w = max(power_w.max() / 2, 1.0)
        heat_w = np.zeros((2, len(soc), len(temps_c)))
        constants = self.vehicle, self.road, self.pack, *self.maps, self.polarisation
        for table_w, thermal_w in zip(heat_w, (0.0, extra_w), strict=True):
            reduction.tabulate_heat(*constants, *parts, soc, temps_c, thermal_w, table_w)
        k_per_j = self.pack["node_k_per_j"] / len(self._nodes)
        heating_k_per_j = k_per_j * (heat_w[1] - heat_w[0]) / extra_w
        return Reduction(k_per_j * heat_w[0], heating_k_per_j, k_per_j * cooling_w, power_w)

    def _check_step(self, forced_w_per_k: float) -> None:
        check_pack_step(self.pack, forced_w_per_k)
