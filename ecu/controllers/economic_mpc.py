"""The single-layer MPC of Amini 2018, section III."""

from collections.abc import Mapping
from typing import ClassVar, Self

from ecu.controllers.chiller_state import PackState
from ecu.problems.chiller_settings import EconomicSettings, grid
from ecu.problems.loop_model import check_described
from ecu.problems.nmpc_settings import CHILLER
from hil import Controller, Sample, Span
from hil.rig.schema import Actuator


class EconomicMpc(Controller):
    """The least chiller energy that keeps the pack within its limits (Amini 2018)."""

    Settings: ClassVar[type[EconomicSettings]] = EconomicSettings
    settings: EconomicSettings
    observed = ("estimated_temp_c", "planned_temp_c")

    @property
    def estimated_temp_c(self) -> float:
        return self.state.temp_c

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
        from ecu.problems.chiller_mpc import Layer  # Late, so that checking a rig loads no Numba.

        settings = self.settings
        check_described([CHILLER], self.actuators)
        steps, step_s = grid(settings.horizon_s, settings.step_s, self.period_s)
        self.layer = Layer(settings, self.actuators[CHILLER], steps, step_s)
        self.state = PackState(settings, self.period_s)
        self._is_exact = settings.preview == "exact"
        if self._is_exact:
            self.preview_s = self.layer.preview_s
        else:
            self.traffic_preview_s = self.layer.preview_s

    def take_over(self, earlier: Self) -> None:
        self.state.take_over(earlier.state)

    def _plan(self, sample: Sample, excess_k: float) -> float:
        state = self.state
        load_w = sample.preview_w if self._is_exact else sample.traffic_preview_w
        return self.layer.plan(load_w, state.temp_c, state.soc, state.source_v, excess_k)

    def step(self, sample: Sample) -> dict[str, float]:
        self.state.update(sample)
        self.state.chiller_w = self._plan(sample, 0.0)
        return {CHILLER: self.state.chiller_w}
