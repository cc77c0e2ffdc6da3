"""The two-layer MPC of Amini 2018, section IV."""

import math

import numpy as np

from ecu.controllers.economic_mpc import EconomicMpc
from ecu.problems.chiller_settings import TwoLayerSettings, grid
from ecu.problems.nmpc_settings import CHILLER
from hil import Sample

_ROUNDING_S = 1e-6


class TwoLayer(EconomicMpc):
    """A scheduler plans on the traffic's flow, and a pilot tracks its plan (Amini 2018)."""

    Settings = TwoLayerSettings
    settings: TwoLayerSettings

    def start(self) -> None:
        from ecu.problems.chiller_mpc import Layer

        super().start()
        settings = self.settings
        self.layer.schedule(settings.ioch_weight_w_per_k2)
        steps, step_s = grid(settings.pilot_horizon_s, settings.pilot_step_s, self.period_s)
        self.pilot = Layer(settings, self.actuators[CHILLER], steps, step_s)
        self.pilot.track(settings.pilot_soc_weight)
        self.preview_s = max(self.preview_s, self.pilot.preview_s)
        self._schedule_step_s = float(self.layer.problem["step_s"])
        self._ends_s = step_s * np.arange(1, steps + 1) - _ROUNDING_S
        self._scheduled_s = -math.inf
        self._headroom_k = 0.0

    def _schedule(self, sample: Sample) -> None:
        settings = self.settings
        excess_k = max(self.state.temp_c - settings.max_temp_c, 0.0) if settings.ioch else 0.0
        self._plan(sample, excess_k)  # The excess is the δ of equation 16.
        self._scheduled_s = sample.time_s
        if settings.use_headroom:
            hottest_c = self.layer.temps["value"].max()
            self._headroom_k = max(settings.max_temp_c - excess_k - hottest_c, 0.0)

    def step(self, sample: Sample) -> dict[str, float]:
        state, pilot = self.state, self.pilot
        goes_on = state.update(sample)
        if not goes_on or sample.time_s - self._scheduled_s > self._schedule_step_s - _ROUNDING_S:
            self._schedule(sample)
        # Within each of the scheduler's steps, the target is where that step ends.
        within = (sample.time_s - self._scheduled_s + self._ends_s) // self._schedule_step_s
        steps = within.astype(int)
        temps_c, socs = self.layer.temps["value"], self.layer.socs["value"]
        pilot.temps["target"] = temps_c.take(steps, mode="clip") + self._headroom_k
        pilot.socs["target"] = socs.take(steps, mode="clip")
        state.chiller_w = pilot.plan(sample.preview_w, state.temp_c, state.soc, state.source_v, 0.0)
        # A cold pack makes more heat than the model's, and tracking the plan would take that away.
        if state.temp_c < self.settings.min_temp_c:
            state.chiller_w = self.actuators[CHILLER].min
        return {CHILLER: state.chiller_w}
