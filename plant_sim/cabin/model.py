"""The arrays of one plant with a cabin, and the compiled kernels bound to them."""

import numpy as np

from hil.core.kernels import Floats, record, records
from hil.rig.plant import Plant
from plant_sim.cabin import climate, duct, dynamics
from plant_sim.cabin.settings import CELLS, CabinPlantSettings
from plant_sim.parts import cooling, thermal, vehicle
from plant_sim.parts.car import Car
from plant_sim.parts.checks import check_step

SIGNALS = (
    *thermal.SIGNALS,
    "cabin_temp_c",
    "interior_temp_c",
    "inlet_temp_c",
    "cabin_load_w",
    "cabin_cooling_w",
    "precooling_w",
    "ac_power_w",
    "fan_power_w",
    "auxiliary_power_w",
    "ac_energy_wh",
    "recharge_energy_wh",
)
_LAGGED = ("lagged_temp_c", "lagged_cabin_c")
_HIDDEN = ("open_circuit_v", "interior_w", "wanted_cooling_w", "ramped_cooling_w", "is_precooling")
_AUXILIARY_STREAM = 12
"""Keeps their draws apart from the sensors'."""


class CabinModel(Car):
    """A car with a duct and a cabin. Its forecast has the auxiliaries at their mean.

    Raises:
        InputError: The duct has no forward flow, or the step is too long for the pack or the cabin.
    """

    signal_names = SIGNALS

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        settings, rig, pack = plant.settings, plant.rig, self.pack
        self._cabin = (
            climate.cabin_record(settings),
            climate.panel_records(settings, pack["step_s"]),
        )

        top_kgps = rig.actuators["module_flow_kgps"].max
        modules = settings.pack.series * settings.pack.parallel / CELLS
        tables = duct.tables(settings.duct, top_kgps)
        self._check_step(modules * top_kgps * tables[:, :CELLS, -1].max())
        efficiency = settings.duct.fan_efficiency
        self.duct = record(
            modules=modules, efficiency=efficiency, mode=0, pack_kgps=0.0, point=0, past=0.0
        )
        self.fans = records(1, "command", "flow", "per_top", "lag_gain", "is_switched")
        self.fans["per_top"] = 1 / top_kgps
        self.fans["lag_gain"] = cooling.lag_gain(settings.duct.time_constant_s, pack["step_s"])

        pack_c, cabin_c = settings.initial_temp_c, settings.cabin.initial_temp_c
        fields = dict.fromkeys((*SIGNALS, *_LAGGED, *_HIDDEN), 0.0) | {"soc": settings.initial_soc}
        fields |= dict.fromkeys((*thermal.PACK_TEMPS, "lagged_temp_c"), pack_c)
        fields |= dict.fromkeys(("cabin_temp_c", "interior_temp_c", "lagged_cabin_c"), cabin_c)
        self.state = state = record(**fields, steps_done=0)
        self.bind_state(state, sensors=len(_LAGGED))
        self.nodes = records(CELLS, "temp_c", "lagged_temp_c", "heat_w", "resistance_ohm")
        self.nodes["temp_c"] = self.nodes["lagged_temp_c"] = pack_c

        self.bind_forecasts(vehicle.forecast, pack, state)
        strays_w = _strays_w(settings, rig.run.seed, plant.cycle.duration_s)
        car = self.vehicle, self.road, strays_w, pack, *self.maps, self.polarisation
        arrays = *car, self.duct, tables, *self._cabin, state, self.nodes, self.fans
        self.bind_advance(dynamics.advance, *arrays)

    def _check_step(self, forced_w_per_k: float) -> None:
        thermal.check_pack_step(self.pack, forced_w_per_k)
        fastest_per_s = 1 / climate.fastest_time_constant_s(*self._cabin)
        check_step("cabin", fastest_per_s, self.pack["step_s"], "[plant.cabin]")


def _strays_w(settings: CabinPlantSettings, seed: int, duration_s: int) -> Floats:
    """Equation 12 less its mean, for each second. The auxiliaries never give power back."""
    auxiliaries = settings.auxiliaries
    generator = np.random.default_rng([seed, _AUXILIARY_STREAM])
    draws_w = generator.normal(0, auxiliaries.deviation_w, duration_s // auxiliaries.hold_s + 1)
    return np.maximum(draws_w, -settings.vehicle.auxiliary_power_w).repeat(auxiliaries.hold_s)
