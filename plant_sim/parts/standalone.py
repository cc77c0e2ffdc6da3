"""The vehicle and the pack each on its own, for a plant in plain Python.

They run the kernels of the built-in plants. Those are imported late: checking a rig loads no Numba.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError
from hil.rig.plant import Plant
from plant_sim.parts.settings import CellSettings, PackSettings, VehicleSettings

_PACK_SIGNALS = (
    *("soc", "pack_current_a", "pack_voltage_v", "pack_heat_w", "thermal_power_w"),
    *("curtailed_power_w", "thermal_energy_wh", "battery_energy_wh", "curtailed_energy_wh"),
    "discharged_ah",
)


class Vehicle:
    """A car without an engine, on the plant's cycle and at the plant's time.

    `voltage_v` is the pack's. It matters only where the cycle is a profile of current.
    """

    def __init__(self, plant: Plant, settings: VehicleSettings) -> None:
        from hil.core.kernels import bind
        from plant_sim.parts import standalone_kernels, vehicle

        self._plant = plant
        constants = vehicle.vehicle_record(settings, pack_ohm=0.0)
        arrays = constants, vehicle.road_records(plant.cycle, settings, constants)
        self._drive = bind(standalone_kernels.drive, *arrays, then=(0.0, 0.0))
        self._forecast = bind(standalone_kernels.forecast, *arrays, then=(0, np.zeros(1), 0.0))

    @property
    def speed_mps(self) -> float:
        return float(self._drive(float(self._plant.time_s), 0.0)[0])

    def load_w(self, voltage_v: float) -> float:
        """What it asks of the pack in the coming step. It is negative while it regenerates."""
        middle_s = self._plant.time_s + self._plant.step_s / 2
        return float(self._drive(middle_s, float(voltage_v))[1])

    def forecast(self, first_s: int, load_w: NDArray[np.float64], voltage_v: float) -> None:
        """Fill `load_w` as `Plant.forecast` must."""
        self._forecast(int(first_s), load_w, float(voltage_v))


class Pack:
    """The circuit and the charge of `series` times `parallel` cells, which start at rest.

    Their temperature is the plant's to keep.
    """

    def __init__(
        self, plant: Plant, cell: CellSettings, series: int, parallel: int, soc: float
    ) -> None:
        from hil.core.kernels import bind, records
        from plant_sim.parts import circuit, polarisation, standalone_kernels, thermal

        if not (0 <= soc <= 1 and all(each == int(each) >= 1 for each in (series, parallel))):
            raise InputError(
                "A Pack needs whole numbers of cells from 1 on, and a soc from 0 to 1."
            )
        self.heat_capacity_j_per_k = cell.heat_capacity_j_per_k * series * parallel
        counts: dict[str, Any] = {"series": int(series), "parallel": int(parallel), "nodes": 1}
        pack = PackSettings.model_construct(
            **dict.fromkeys(PackSettings.model_fields, 0.0) | counts
        )
        constants = thermal.pack_record(cell, pack, 0.0, plant.step_s, 0.0)
        self._state, nodes = thermal.start_records(pack, float(soc), circuit.OCV_REFERENCE_C)
        maps = circuit.voltage_maps(cell, pack), circuit.resistance_maps(cell, pack)
        state = polarisation.at_rest(cell, pack, plant.step_s), self._state, nodes
        no_loops = records(0, "command", "flow", "per_top", "lag_gain", "is_switched")
        self._draw = bind(
            standalone_kernels.draw, constants, *maps, *state, no_loops, then=(0.0, 0.0, 0.0)
        )
        self.draw(0.0, circuit.OCV_REFERENCE_C)  # For its voltage. At rest, a step changes nothing.

    @property
    def voltage_v(self) -> float:
        """At the terminals, in the last step."""
        return float(self._state["pack_voltage_v"])

    def draw(self, load_w: float, temp_c: float, thermal_power_w: float = 0.0) -> float:
        """Take one step of the plant, and return the cells' heat in W. Call it once in each.

        It gives the load and the thermal system's power, as far as its voltage limits allow.
        """
        return float(self._draw(float(load_w), float(temp_c), float(thermal_power_w)))

    def signals(self) -> dict[str, float]:
        """Its charge, the last step's flows and its running totals, as the KPIs name them."""
        return {name: float(self._state[name]) for name in _PACK_SIGNALS}
