"""The plant that rigs name as `pack`."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError
from hil.rig.faults import Fault
from hil.rig.plant import Machinery, Reduction
from hil.rig.schema import Actuator
from hil.rig.sensor import Sensor
from plant_sim.pack.settings import PlantSettings
from plant_sim.parts import nominal
from plant_sim.parts.car_plant import CarPlant
from plant_sim.parts.streams import inlet_temp_c

if TYPE_CHECKING:
    from plant_sim.pack.model import PackModel

FAN_ACTUATORS = ("air_flow_kgps", "fan_velocity_mps")
PUMP_ACTUATORS = ("liquid_flow_kgps", "chiller_power_w")
_BROKEN_LOOPS = {"fan-stuck": FAN_ACTUATORS, "pump-failure": PUMP_ACTUATORS}


class PackPlant(CarPlant):
    """A car, its pack as a row of temperature nodes, and the loops that cool them."""

    Settings: ClassVar[type[PlantSettings]] = PlantSettings
    _model: "PackModel"

    @classmethod
    def nominal_pack(
        cls, settings: PlantSettings, actuators: Mapping[str, Actuator]
    ) -> dict[str, Any]:
        loops = {
            name: nominal.loop(settings, loop, actuators[name].max)
            for name, loop in settings.loops.items()
            if name in actuators
        }
        air = settings.air or settings.fan
        is_air_ambient = air is None or air.inlet_temp_c is None
        return nominal.pack(settings, "air_temp_c" if is_air_ambient else None, **loops)

    @classmethod
    def idle_keys(cls, settings: PlantSettings, changed: Collection[str]) -> dict[str, str]:
        unused_fan = "tube_bank" if settings.fan_model == "on-off" else "on_off"
        reasons = {
            key: f'plant.fan_model is "{settings.fan_model}"'
            for key in changed
            if key.startswith(f"{unused_fan}.")
        }
        if "pack.node_conductance_w_per_k" in changed and settings.pack.nodes == 1:
            reasons["pack.node_conductance_w_per_k"] = "plant.pack.nodes is 1"
        if "ambient_temp_c" in changed and (reason := _why_ambient_is_idle(settings, changed)):
            reasons["ambient_temp_c"] = reason
        return reasons

    def start(self) -> None:
        settings = self.settings
        self._model = self._make_model()
        self._sensor = Sensor(self, time_constant_s=0)  # Its lag is in the model's steps.
        self._forced: dict[str, float] = {}
        ambient_c = settings.ambient_temp_c
        self._air_c = inlet_temp_c(settings.air or settings.fan, ambient_c)
        self._coolant_c = inlet_temp_c(settings.liquid, ambient_c) if settings.liquid else math.nan

    def _make_model(self) -> "PackModel":
        from plant_sim.pack.model import PackModel  # Late: checking a rig loads no Numba.

        return PackModel(self)

    def measure(self, signals: Mapping[str, float]) -> dict[str, float]:
        reading_c = self._sensor.read(self._model.read_state()[-1])
        return {
            "pack_temp_c": reading_c,
            "air_temp_c": self._air_c,
            "coolant_temp_c": self._coolant_c,
        }

    def apply_command(self, command: Mapping[str, float]) -> None:
        super().apply_command(command)
        if self._forced:
            command = {**command, **self._forced}
        commands = self._model.commands
        for name, index in self._model.actuator_indices:
            commands[index] = command[name]

    def machinery(self) -> Machinery | None:
        if type(self) is not PackPlant:
            return None
        model, sensors = self._model, {"pack_temp_c": (self._sensor, -1)}
        inlets_c = {"air_temp_c": self._air_c, "coolant_temp_c": self._coolant_c}
        driven = model.commands, [name for name, _ in model.actuator_indices]
        kernels = model.advancing, model.forecasting
        return Machinery(model.values, sensors, inlets_c, *driven, *kernels)

    def check_fault(self, fault: Fault) -> None:
        if fault.kind in _BROKEN_LOOPS and not self.command.keys() & _BROKEN_LOOPS[fault.kind]:
            raise InputError(
                f"The fault {fault} needs a rig with {' or '.join(_BROKEN_LOOPS[fault.kind])}, "
                f"and this one has only {', '.join(self.command)}."
            )

    def set_faults(self, faults: Sequence[Fault]) -> None:
        model, kinds = self._model, {fault.kind for fault in faults}
        forced = {}
        for name, index in model.actuator_indices:
            if "fan-stuck" in kinds and name in _BROKEN_LOOPS["fan-stuck"]:
                forced[name] = float(model.flows[index])
            elif "pump-failure" in kinds and name in _BROKEN_LOOPS["pump-failure"]:
                forced[name] = 0.0
        self._forced = forced
        self.apply_command(self.command)
        super().set_faults(faults)

    def reduce(
        self,
        soc: NDArray[np.float64],
        temps_c: NDArray[np.float64],
        commands: Mapping[str, NDArray[np.float64]],
    ) -> Reduction | None:
        return self._model.reduce(soc, temps_c, commands)


def _why_ambient_is_idle(settings: PlantSettings, changed: Collection[str]) -> str | None:
    """None if a stream draws ambient air, or the user has thought of the inlets."""
    fan = settings.fan_model.replace("-", "_")
    streams = {"air": settings.air, "liquid": settings.liquid, fan: settings.fan}
    inlets_c = {f"{key}.inlet_temp_c": each.inlet_temp_c for key, each in streams.items() if each}
    if None in inlets_c.values() or any(key in changed for key in inlets_c):
        return None
    case_w_per_k = settings.pack.natural_conductance_w_per_k
    if inlets_c:
        fixed = " and ".join(f"plant.{key} = {temp_c:g}" for key, temp_c in inlets_c.items())
        return (
            f"the cooling does not follow it ({fixed}), and it reaches the pack only through the "
            f"case's {case_w_per_k:g} W/K. Set the inlets as well"
        )
    if not case_w_per_k:
        return "the chiller does not follow it, and plant.pack.natural_conductance_w_per_k is 0"
    return None
