"""The two-layer MPC of Amini 2018, section IV."""

from typing import Any

from ecu.controllers.economic_mpc import EconomicMpc
from ecu.problems.chiller_settings import TwoLayerSettings, grid
from ecu.problems.nmpc_settings import CHILLER


class TwoLayer(EconomicMpc):
    """A scheduler plans on the traffic's flow, and a pilot tracks its plan (Amini 2018)."""

    Settings = TwoLayerSettings
    settings: TwoLayerSettings

    def _use_layers(self, *state: Any) -> None:
        from ecu.controllers import chiller_laws
        from ecu.problems.chiller_mpc import Layer

        settings = self.settings
        self.layer.schedule(settings.ioch_weight_w_per_k2)
        steps, step_s = grid(settings.pilot_horizon_s, settings.pilot_step_s, self.period_s)
        self.pilot = Layer(settings, self.actuators[CHILLER], steps, step_s)
        self.pilot.track(settings.pilot_soc_weight)
        self.preview_s = max(self.preview_s, self.pilot.preview_s)
        schedule = chiller_laws.schedule_record(
            ioch=settings.ioch, use_headroom=settings.use_headroom
        )
        self.use_kernel(chiller_laws.two_layers, *state, self.pilot.arrays, schedule)
