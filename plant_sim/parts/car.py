"""What the models of all built-in plants are assembled from: a vehicle on its road, and a pack."""

from collections.abc import Callable

import numpy as np

from hil.core.kernels import Floats, Record, bind
from hil.rig.plant import Plant
from plant_sim.parts import circuit, polarisation, thermal, vehicle
from plant_sim.parts.settings import HybridSettings

Forecast = Callable[[int, Floats], None]


class Car:
    """The constants of one plant's kernels. A model adds its own, and binds the kernels to them."""

    signal_names: tuple[str, ...] = thermal.SIGNALS
    read_state: Callable[[], tuple[float, ...]]
    """Returns the signals, and then the temperature at each of the sensors."""
    advance: Callable[[int], None]
    forecast: Forecast
    forecast_traffic: Forecast

    def __init__(self, plant: Plant, hybrid: HybridSettings | None = None) -> None:
        cell, pack, body = plant.settings.cell, plant.settings.pack, plant.settings.vehicle
        timing = plant.step_s, plant.rig.sensor.time_constant_s
        self.pack = thermal.pack_record(cell, pack, plant.settings.ambient_temp_c, *timing)
        self.maps = circuit.voltage_maps(cell, pack), circuit.resistance_maps(cell, pack)
        self.polarisation = polarisation.at_rest(cell, pack, plant.step_s)
        pack_ohm = cell.one_second_ohm * pack.series / pack.parallel
        self.vehicle = vehicle.vehicle_record(body, pack_ohm, hybrid)
        trips = plant.cycle, plant.cycle.averaged(body.traffic_window_s)
        self.road, self._traffic = (vehicle.road_records(t, body, self.vehicle) for t in trips)

    def bind_forecasts(self, forecast: Callable[..., None], *arrays: Record | Floats) -> None:
        """To a kernel that takes the vehicle, a road, these arrays, a second and the load."""
        self.forecast, self.forecast_traffic = (
            bind(forecast, self.vehicle, road, *arrays, then=(0, np.zeros(1)))
            for road in (self.road, self._traffic)
        )
