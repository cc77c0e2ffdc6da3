"""`fsmpc-eso` in NumPy, vectorised over candidates and over the horizon: no loop is left."""

import numpy as np

from ecu.controllers.fsmpc import FsmpcEso
from hil import Sample

_UNIT_W = 10_000.0


class NumpyFsmpcEso:
    """The same settings and candidates as `like`, for a control period of one second."""

    def __init__(self, like: FsmpcEso) -> None:
        self._settings = settings = like.settings
        self._commands = like.commands
        air, liquid = settings.loops["air_flow_kgps"], settings.loops["liquid_flow_kgps"]
        flows = [(each["air_flow_kgps"], each["liquid_flow_kgps"]) for each in like.commands]
        self._thermal_w = np.array([air.power_w(a) + liquid.power_w(b) for a, b in flows])
        w_per_k = [(air.cooling_w_per_k(a, 1), liquid.cooling_w_per_k(b, 1)) for a, b in flows]
        self._per_s = np.array(w_per_k) / settings.heat_capacity_j_per_k
        kept = 1 - self._per_s.sum(axis=1)
        self._left_of_start = kept**settings.horizon_s
        self._left_of_second = kept ** np.arange(settings.horizon_s)[::-1, None]

        bandwidth = settings.observer_bandwidth_rad_per_s
        self._gains = 2 * bandwidth, bandwidth**2
        self._temp_c: float | None = None
        self._errors = np.zeros(3)
        self._observed = np.zeros(4)  # The filtered P², P and 1, then the heating.
        self._window = np.zeros((round(settings.fit_window_s), 4))
        self._steps = 0
        self._prior = np.diag(np.array([1, 1, 0.1]) * settings.fit_prior_s)

    def step(self, sample: Sample) -> dict[str, float]:
        settings, ohm = self._settings, self._settings.resistance_ohm
        temp_c = sample.pack_temp_c if self._temp_c is None else self._temp_c
        source_v = sample.pack_voltage_v + ohm * sample.pack_current_a

        self._window[self._steps % len(self._window)] = self._observed
        self._steps += 1
        normal = self._window[:, :3].T @ self._window
        nominal_a = ohm / settings.heat_capacity_j_per_k * (_UNIT_W / source_v) ** 2
        a, b, c = np.linalg.solve(
            normal[:, :3] + self._prior, normal[:, 3] + self._prior[0] * nominal_a
        )

        power_w = sample.preview_w[:, None] + self._thermal_w
        inflow_k = self._per_s @ (sample.air_temp_c, sample.coolant_temp_c)
        rise_k = (a / _UNIT_W**2 * power_w + b / _UNIT_W) * power_w + (c + inflow_k)
        end_c = self._left_of_start * temp_c + np.einsum("kc,kc->c", self._left_of_second, rise_k)
        roots_v = np.sqrt(np.maximum(source_v**2 - 4 * ohm * power_w, 0)).sum(axis=0)
        spent = (settings.horizon_s * source_v - roots_v) / (2 * ohm * 3600 * settings.capacity_ah)
        penalty = end_c * (-1.285e-2 + end_c * (2.47e-4 + end_c * (-1.847e-5 + end_c * 5.316e-7)))
        best = int((settings.mu * penalty + (1 - settings.mu) * spent).argmin())

        error_k, (temp_gain, heating_gain) = sample.pack_temp_c - temp_c, self._gains
        cooling_k = self._per_s[best].sum() * temp_c - inflow_k[best]
        self._temp_c = temp_c + self._observed[3] - cooling_k + temp_gain * error_k
        self._observed[3] += heating_gain * error_k
        power = sample.pack_voltage_v * sample.pack_current_a / _UNIT_W
        errors = self._errors
        self._errors = (1 - temp_gain) * errors + (power * power, power, 1) - self._observed[:3]
        self._observed[:3] += heating_gain * errors
        return self._commands[best]
