"""The plant that rigs name as `cabin`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hil.rig.cycles.cycle import Cycle
from hil.rig.faults import Fault
from hil.rig.plant import Plant
from hil.rig.schema import Actuator, Rig
from plant_sim.cabin import air
from plant_sim.cabin.settings import CELLS, CabinPlantSettings
from plant_sim.parts import nominal
from plant_sim.parts.checks import check_actuators
from plant_sim.parts.sensor import Sensor

_ACTUATORS = ("module_flow_kgps", "ac_cooling_w", "duct_mode", "precooling")
_MONITORED = {f"cell_{number}_temp_c": number - 1 for number in (2, 4, 7, 9)}
_MEASURED_AS_THEY_ARE = {
    "air_temp_c": "inlet_temp_c",
    **{name: name for name in ("pack_current_a", "pack_voltage_v", "soc")},
}


class CabinPlant(Plant):
    """A car, its pack as modules of ten cells in a switched duct, and its cabin."""

    Settings: ClassVar[type[CabinPlantSettings]] = CabinPlantSettings
    valid_ranges = nominal.VALID_RANGES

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

    def __init__(self, settings: CabinPlantSettings, rig: Rig, cycle: Cycle) -> None:
        from plant_sim.cabin.model import SIGNALS, Model  # Late: checking a rig loads no Numba.

        check_actuators(_ACTUATORS, rig)
        self.signal_names = (*SIGNALS, *_MONITORED, "cell_spread_k")
        self._settings = settings
        self._model = model = Model(settings, rig, cycle)
        self._sensor = Sensor(rig.sensor, rig.run.seed)
        self._exact = [(name, SIGNALS.index(each)) for name, each in _MEASURED_AS_THEY_ARE.items()]
        self._cells_c, self._lagged_c = model.nodes["temp_c"], model.nodes["lagged_temp_c"]
        self._forced: dict[str, float] = {}
        self.apply({name: each.min for name, each in rig.actuators.items()})
        model.fans["flow"] = model.fans["command"]
        model.state["ramped_cooling_w"] = model.state["wanted_cooling_w"]
        model.advance(0)

    def sample(self) -> tuple[Sequence[float], dict[str, float]]:
        *signals, pack_c, cabin_c = self._model.read_state()
        cells_c, lagged_c, read = self._cells_c.tolist(), self._lagged_c.tolist(), self._sensor.read
        measurements = {
            "pack_temp_c": read(pack_c),
            "cabin_temp_c": read(cabin_c),
            "ambient_temp_c": self._settings.ambient_temp_c,
            "coolant_temp_c": math.nan,
            **{name: read(lagged_c[index]) for name, index in _MONITORED.items()},
            **{name: signals[index] for name, index in self._exact},
        }
        monitored_c = (cells_c[index] for index in _MONITORED.values())
        return (*signals, *monitored_c, max(cells_c) - min(cells_c)), measurements

    def apply(self, command: Mapping[str, float]) -> None:
        """The two valves go to the position that is nearest to their command."""
        self._wanted = command
        model, command = self._model, {**command, **self._forced}
        model.fans["command"] = command["module_flow_kgps"]
        model.duct["mode"] = round(command["duct_mode"])
        model.state["wanted_cooling_w"] = command["ac_cooling_w"]
        model.state["is_precooling"] = round(command["precooling"])

    def check_fault(self, fault: Fault) -> None:
        """It has a part for each: the pump that fails is the compressor."""

    def set_faults(self, faults: Sequence[Fault]) -> None:
        model, kinds = self._model, {fault.kind for fault in faults}
        self._forced = {}
        if "fan-stuck" in kinds:
            self._forced["module_flow_kgps"] = float(model.fans["flow"][0])
        if "pump-failure" in kinds:
            self._forced["ac_cooling_w"] = model.state["ramped_cooling_w"] = 0.0
        self.apply(self._wanted)
        surge_w = sum(fault.heat_w or 0 for fault in faults)
        model.pack["exhaust_w"] = (self._settings.pack.exhaust_heat_w + surge_w) / CELLS

    def advance(self, steps: int) -> None:
        self._model.advance(steps)

    def forecast(self, first_s: int, load_w: NDArray[np.float64]) -> None:
        """With the auxiliaries at their mean: nobody knows their next draw."""
        self._model.forecast(first_s, load_w)

    def forecast_traffic(self, first_s: int, load_w: NDArray[np.float64]) -> None:
        self._model.forecast_traffic(first_s, load_w)
