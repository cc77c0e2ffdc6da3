"""The single-layer MPC of Amini 2018, section III."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from ecu.problems.chiller_settings import EconomicSettings, grid
from ecu.problems.loop_model import check_described
from ecu.problems.nmpc_settings import CHILLER
from hil import KernelController, Span
from hil.rig.schema import Actuator


class EconomicMpc(KernelController):
    """The least chiller energy that keeps the pack within its limits (Amini 2018)."""

    Settings: ClassVar[type[EconomicSettings]] = EconomicSettings
    settings: EconomicSettings
    observed = ("estimated_temp_c", "planned_temp_c")

    @property
    def estimated_temp_c(self) -> float:
        return float(self._pack["temp_c"])

    @property
    def planned_temp_c(self) -> float:
        """At the horizon's end."""
        return float(self.layer.temps["value"][-1])

    @classmethod
    def tuning(
        cls, settings: EconomicSettings, actuators: Mapping[str, Actuator]
    ) -> dict[str, Span]:
        middle_c = (settings.min_temp_c + settings.max_temp_c) / 2
        return {"max_temp_c": Span(middle_c, settings.max_temp_c + 2)}

    def start(self) -> None:
        from ecu.observers import pack_state  # Late, so that checking a rig loads no Numba.
        from ecu.problems.chiller_mpc import Layer

        settings = self.settings
        check_described([CHILLER], self.actuators)
        steps, step_s = grid(settings.horizon_s, settings.step_s, self.period_s)
        self.layer = Layer(settings, self.actuators[CHILLER], steps, step_s)
        self._pack = pack_state.create(
            period_s=self.period_s,
            filter_s=settings.filter_s,
            heat_capacity_j_per_k=settings.heat_capacity_j_per_k,
            resistance_ohm=settings.model_ohm,
            cop=settings.model_cop,
            soc=(settings.min_soc + settings.max_soc) / 2,
            source_v=settings.voltage_v,
        )
        is_exact = settings.preview == "exact"
        if is_exact:
            self.preview_s = self.layer.preview_s
        else:
            self.traffic_preview_s = self.layer.preview_s
        self._use_layers(self._pack, is_exact, self.layer.arrays)

    def _use_layers(self, *state: Any) -> None:
        from ecu.controllers import chiller_laws

        self.use_kernel(chiller_laws.single_layer, *state)

    def take_over(self, earlier: Self) -> None:
        from ecu.observers.pack_state import LEARNT

        for name in LEARNT:
            self._pack[name] = earlier._pack[name]
