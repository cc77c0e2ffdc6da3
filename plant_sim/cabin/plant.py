"""The plant that rigs name as `cabin`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hil.rig.faults import Fault
from hil.rig.schema import Actuator
from hil.rig.sensor import Sensor
from plant_sim.cabin import air
from plant_sim.cabin.settings import CELLS, CabinPlantSettings
from plant_sim.parts import nominal
from plant_sim.parts.car_plant import CarPlant
from plant_sim.parts.checks import check_actuators

if TYPE_CHECKING:
    from plant_sim.cabin.model import CabinModel

_ACTUATORS = ("module_flow_kgps", "ac_cooling_w", "duct_mode", "precooling")
_MONITORED = {f"cell_{number}_temp_c": number - 1 for number in (2, 4, 7, 9)}


class CabinPlant(CarPlant):
    """A car, its pack as modules of ten cells in a switched duct, and its cabin."""

    Settings: ClassVar[type[CabinPlantSettings]] = CabinPlantSettings
    _model: "CabinModel"

    @classmethod
    def nominal_pack(
        cls, settings: CabinPlantSettings, actuators: Mapping[str, Actuator]
    ) -> dict[str, Any]:
        """As if the air were shared out evenly. Pre-cooling shows in the inlet's temperature."""
        parts = {}
        if fan := actuators.get("module_flow_kgps"):
            duct, flows_kgps = settings.duct, fan.max * nominal.COMMAND_SHARES
            faces_m2 = 2 * CELLS * duct.cell_length_m * duct.cell_width_m
            wall_w_per_k = air.film_w_per_m2_k(duct.gap_m) * faces_m2
            stream_w_per_k = flows_kgps[1:] * air.SPECIFIC_HEAT_J_PER_KG_K
            modules = settings.pack.series * settings.pack.parallel / CELLS
            all_w_per_k = -modules * stream_w_per_k * np.expm1(-wall_w_per_k / stream_w_per_k)
            parts["module_flow_kgps"] = {
                "command": nominal.rounded(flows_kgps),
                "conductance_w_per_k": nominal.rounded([0, *all_w_per_k]),
            }
        return nominal.pack(settings, "ambient_temp_c", **parts)

    def start(self) -> None:
        from plant_sim.cabin.model import CabinModel  # Late: checking a rig loads no Numba.

        check_actuators(_ACTUATORS, self.rig)
        self._model = model = CabinModel(self)
        self._sensor = Sensor(self, time_constant_s=0)  # The lags are in the model's steps.
        self._cells_c, self._lagged_c = model.nodes["temp_c"], model.nodes["lagged_temp_c"]
        self._forced: dict[str, float] = {}
        self.apply_command(self.command)
        model.fans["flow"] = model.fans["command"]
        model.state["ramped_cooling_w"] = model.state["wanted_cooling_w"]
        model.advance(0)

    def signals(self) -> dict[str, float]:
        signals = super().signals()
        cells_c = self._cells_c.tolist()
        signals |= {name: cells_c[index] for name, index in _MONITORED.items()}
        return signals | {"cell_spread_k": max(cells_c) - min(cells_c)}

    def measure(self, signals: Mapping[str, float]) -> dict[str, float]:
        pack_c, cabin_c = self._model.read_state()[-2:]
        lagged_c, read = self._lagged_c.tolist(), self._sensor.read
        return {
            "pack_temp_c": read(pack_c),
            "cabin_temp_c": read(cabin_c),
            "air_temp_c": signals["inlet_temp_c"],
            "ambient_temp_c": self.settings.ambient_temp_c,
            **{name: read(lagged_c[index]) for name, index in _MONITORED.items()},
        }

    def apply_command(self, command: Mapping[str, float]) -> None:
        """The two valves go to the position that is nearest to their command."""
        super().apply_command(command)
        model, command = self._model, {**command, **self._forced}
        model.fans["command"] = command["module_flow_kgps"]
        model.duct["mode"] = round(command["duct_mode"])
        model.state["wanted_cooling_w"] = command["ac_cooling_w"]
        model.state["is_precooling"] = round(command["precooling"])

    def set_faults(self, faults: Sequence[Fault]) -> None:
        model, kinds = self._model, {fault.kind for fault in faults}
        self._forced = {}
        if "fan-stuck" in kinds:
            self._forced["module_flow_kgps"] = float(model.fans["flow"][0])
        if "pump-failure" in kinds:  # The pump is the compressor.
            self._forced["ac_cooling_w"] = model.state["ramped_cooling_w"] = 0.0
        self.apply_command(self.command)
        super().set_faults(faults)
