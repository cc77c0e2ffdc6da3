"""What the models of all built-in plants are assembled from: a vehicle on its road, and a pack."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hil.core.kernels import Floats, Record, reader
from hil.core.routines import Routine
from hil.rig.plant import Plant
from plant_sim.parts import circuit, polarisation, thermal, vehicle
from plant_sim.parts.settings import HybridSettings


class Car:
    """The constants of one plant's kernels. A model adds its own, and binds the kernels to them."""

    signal_names: tuple[str, ...] = thermal.SIGNALS
    read_state: Callable[[], tuple[float, ...]]
    """Returns the signals, and then the temperature at each of the sensors."""
    values: Floats
    """The same, as they stand in the state."""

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

    def bind_state(self, state: Record, sensors: int) -> None:
        count = len(self.signal_names) + sensors
        self.read_state, self.values = reader(state, count), state.base.view(float)[:count]

    def bind_advance(self, advance: Callable[..., None], *arrays: Any) -> None:
        """To a helper that takes these arrays and a count of steps."""
        self.advancing = Routine(advance, *arrays)
        self._advance = self.advancing.caller()

    def bind_forecasts(self, forecast: Callable[..., None], *arrays: Record | Floats) -> None:
        """To a helper that takes the vehicle, a road, these arrays, a second and the load."""
        own, traffic = (
            Routine(forecast, self.vehicle, road, *arrays, then=(0, np.zeros(1)))
            for road in (self.road, self._traffic)
        )
        self.forecasting = own, traffic
        self._forecast, self._forecast_traffic = own.caller(), traffic.caller()

    def advance(self, steps: int) -> None:
        self._advance((steps,))

    def forecast(self, first_s: int, load_w: Floats) -> None:
        self._forecast((first_s, load_w))

    def forecast_traffic(self, first_s: int, load_w: Floats) -> None:
        self._forecast_traffic((first_s, load_w))
