"""Fits the NMPC's model of a fan to recorded runs: Masoudi 2017, equations 3.19 to 3.22."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ecu.problems.fan_problem import VELOCITY_GUARD_MPS
from ecu.problems.nmpc_settings import FAN, NmpcSettings
from hil import InputError
from hil.core.kernels import Floats, kernel

Recording = Mapping[str, Any]
"""Columns of `signals.csv`, and `air_temp_c`."""

_WIDEST_RATIO = 1e4
_USUAL_NATURAL_SHARE = 0.03


@kernel
def _integrate(temp_c: Floats, rise_k: Floats, share: Floats, air_c: Floats) -> None:
    for step in range(len(temp_c) - 1):
        temp_c[step + 1] = temp_c[step] + rise_k[step] - share[step] * (temp_c[step] - air_c[step])


@dataclass(frozen=True)
class FanModel:
    """With a4 and a5, a fan that is off leaves dT/dt = (R·I² - (T - T_air) / a4) / a5."""

    constants: dict[str, float]
    resistance_ohm: float

    def predict(self, run: Recording) -> Floats:
        """From the first temperature, the current and the fan alone."""
        a1, a2, a3 = (self.constants[key] for key in ("a1", "a2", "a3"))
        velocity_mps, step_s = run[FAN], run["time_s"][1] - run["time_s"][0]
        units = -a3 * (velocity_mps + VELOCITY_GUARD_MPS) ** -0.4
        cooling_per_s = a2 / a3 * velocity_mps * np.expm1(-units)
        k_per_a2s = np.full(len(velocity_mps), 3 * a1)
        if "a5" in self.constants:
            cooling_per_s += 1 / (self.constants["a4"] * self.constants["a5"])
            k_per_a2s[velocity_mps == 0] = self.resistance_ohm / self.constants["a5"]
        temp_c = np.array(run["pack_temp_c"], float)
        rise_k = step_s * k_per_a2s * run["pack_current_a"] ** 2
        _integrate(temp_c, rise_k, -np.expm1(-step_s * cooling_per_s), run["air_temp_c"])
        return temp_c

    def error_percent(self, run: Recording) -> float:
        """Equation 3.22, on temperatures in °C."""
        true_c = run["pack_temp_c"]
        return float(100 * np.abs(self.predict(run) - true_c).sum() / np.abs(true_c).sum())


def identify(table: Mapping[str, Any], runs: Sequence[Recording], parameters: int) -> FanModel:
    """Least squares on the temperature, from the constants in the controller's `table`.

    Raises:
        InputError: The table has no model of a fan.
    """
    settings = NmpcSettings.model_validate(table)
    if not settings.is_fan:
        raise InputError("Only the model of a fan can be identified. Try the rig prius-air.")
    start = dict(zip(("a1", "a2", "a3"), settings.fan_constants, strict=True))
    if parameters == 5:
        start["a5"] = settings.a5 or settings.resistance_ohm / (3 * start["a1"])
        start["a4"] = settings.a4 or 1 / (_USUAL_NATURAL_SHARE * start["a2"] * start["a5"])

    def model(logs: Floats) -> FanModel:
        scaled = zip(start.items(), np.exp(logs).tolist(), strict=True)
        constants = {key: value * ratio for (key, value), ratio in scaled}
        return FanModel(dict(sorted(constants.items())), settings.resistance_ohm)

    def errors_k(logs: Floats) -> Floats:
        return np.concatenate([model(logs).predict(run) - run["pack_temp_c"] for run in runs])

    bound = math.log(_WIDEST_RATIO)
    return model(optimize.least_squares(errors_k, np.zeros(len(start)), bounds=(-bound, bound)).x)
