"""The plant that rigs name as `zones`."""

import math
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, ClassVar

from hil.core.errors import InputError
from hil.rig.faults import Fault
from hil.rig.plant import Machinery
from hil.rig.schema import Actuator
from hil.rig.sensor import Sensor
from plant_sim.parts import nominal
from plant_sim.parts.car_plant import CarPlant
from plant_sim.parts.checks import check_actuators
from plant_sim.zones.settings import ZonesPlantSettings

if TYPE_CHECKING:
    from plant_sim.zones.model import ZonesModel

ACTUATORS = ("heater_1_power_w", "heater_2_power_w", "heater_3_power_w", "chiller_power_w")


class ZonesPlant(CarPlant):
    """A car that drives, parks and charges, with three heaters and a chiller on its pack."""

    Settings: ClassVar[type[ZonesPlantSettings]] = ZonesPlantSettings
    fault_kinds = ("pump-failure", "heat-surge")
    _model: "ZonesModel"

    @classmethod
    def nominal_pack(
        cls, settings: ZonesPlantSettings, actuators: Mapping[str, Actuator]
    ) -> dict[str, Any]:
        """The coolant's heat capacity counts as the pack's."""
        tops_w = {name: each.max for name, each in actuators.items()}
        parts: dict[str, Any] = {
            name: {"command": [0.0, top_w], "heat_w": [0.0, top_w]}
            for name, top_w in tops_w.items()
        }
        coolant, chiller = settings.coolant, settings.chiller
        if top_w := tops_w.get("chiller_power_w"):
            stream_w_per_k = coolant.flow_kgps * coolant.specific_heat_j_per_kg_k
            plate_w_per_k = -stream_w_per_k * math.expm1(
                -coolant.conductance_w_per_k / stream_w_per_k
            )
            both_w_per_k = 1 / (1 / plate_w_per_k + 1 / chiller.evaporator_w_per_k(top_w))
            parts["chiller_power_w"] = nominal.chiller(chiller, top_w, both_w_per_k)
        table = nominal.pack(settings, "air_temp_c", **parts)
        table["heat_capacity_j_per_k"] += coolant.heat_capacity_j_per_k
        return table | {"chiller_cuts_heaters": True}

    def start(self) -> None:
        # Late, so that checking a rig does not load Numba.
        from plant_sim.zones.model import ZONE_SIGNALS, ZonesModel

        check_actuators(ACTUATORS, self.rig)
        self._model = ZonesModel(self)
        self._sensors = {n: Sensor(self, time_constant_s=0) for n in ("pack_temp_c", *ZONE_SIGNALS)}
        self._pick = itemgetter(*ACTUATORS)
        self.apply_command(self.command)

    def measure(self, signals: Mapping[str, float]) -> dict[str, float]:
        lagged = zip(
            self._sensors.items(), self._model.read_state()[-len(self._sensors) :], strict=True
        )
        readings = {name: sensor.read(temp_c) for (name, sensor), temp_c in lagged}
        return readings | {"air_temp_c": self.settings.ambient_temp_c}

    def apply_command(self, command: Mapping[str, float]) -> None:
        self._model.powers_w[:] = self._pick(command)

    def machinery(self) -> Machinery | None:
        if type(self) is not ZonesPlant:
            return None
        model, placed = self._model, enumerate(self._sensors.items(), -len(self._sensors))
        sensors = {name: (sensor, place) for place, (name, sensor) in placed}
        air_c = {"air_temp_c": self.settings.ambient_temp_c}
        kernels = model.advancing, model.forecasting
        return Machinery(model.values, sensors, air_c, model.powers_w, ACTUATORS, *kernels)

    def check_fault(self, fault: Fault) -> None:
        if fault.kind == "fan-stuck":
            raise InputError(
                f"The fault {fault} needs a rig with a fan, and this one has none. "
                "Its cooling breaks with pump-failure."
            )

    def set_faults(self, faults: Sequence[Fault]) -> None:
        self._model.loop["pump_health"] = all(fault.kind != "pump-failure" for fault in faults)
        super().set_faults(faults)
