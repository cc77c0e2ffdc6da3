"""The NMPC of a fan as Masoudi 2017 solves it off the ECU: by an interior-point method."""

import math
from functools import cache
from typing import Any, Literal

import numpy as np

from ecu.controllers.nmpc import Nmpc
from ecu.problems.loop_model import check_described
from ecu.problems.nmpc_settings import FAN, NmpcSettings
from hil import InputError, Sample


class NmpcIpSettings(NmpcSettings):
    discretisation: Literal["single-shooting", "full"] = "single-shooting"


class NmpcIp(Nmpc):
    """The fan's NMPC, solved by IPOPT (Masoudi 2017). It needs CasADi."""

    Settings = NmpcIpSettings
    settings: NmpcIpSettings

    def start(self) -> None:
        try:
            from ecu.problems import fan_casadi
        except ImportError:
            raise InputError(
                'nmpc-ip needs CasADi. In the checkout, run `pip install ".[casadi]"`.'
            ) from None
        settings = self.settings
        if not settings.is_fan or settings.trip_s:
            raise InputError("nmpc-ip has only the model of a fan, and no trip_s. Use nmpc.")
        check_described([FAN], self.actuators)
        self.preview_s = math.ceil(settings.horizon_s)
        self._parameters = fan_casadi.parameters
        self._solver = _solver(settings.model_dump_json())
        is_full, fan = settings.discretisation == "full", self.actuators[FAN]
        self._velocities = slice(1, None, 2) if is_full else slice(None)
        self._lowest = np.full(self._solver.size1_in("x0"), -np.inf)
        self._highest = -self._lowest
        self._lowest[self._velocities], self._highest[self._velocities] = fan.min, fan.max
        self._guess: Any = None

    def step(self, sample: Sample) -> dict[str, float]:
        fan = self.actuators[FAN]
        if sample.pack_temp_c <= self.settings.activation_temp_c:
            return {FAN: fan.min}
        if self._guess is None:
            self._guess = np.full(len(self._lowest), sample.pack_temp_c)
            self._guess[self._velocities] = fan.min
        given = self._parameters(self.settings, sample)
        bounds = {"lbx": self._lowest, "ubx": self._highest, "lbg": 0, "ubg": 0}
        found = self._solver(x0=self._guess, p=given, **bounds)
        if not (status := self._solver.stats())["success"]:
            raise ArithmeticError(f"IPOPT ended with {status['return_status']}")
        self._guess = found["x"].full().ravel()
        return {FAN: float(self._guess[self._velocities][0])}


@cache
def _solver(settings_json: str) -> Any:
    """Building one takes longer than a control period, and a restart must not."""
    import casadi

    from ecu.problems import fan_casadi

    settings = NmpcIpSettings.model_validate_json(settings_json)
    is_full = settings.discretisation == "full"
    build = fan_casadi.multiple_shooting if is_full else fan_casadi.single_shooting
    ipopt = {"print_level": 0, "sb": "yes", "tol": settings.tolerance or 1e-8}
    options = {"ipopt": ipopt | {"bound_relax_factor": 0}, "print_time": False}
    return casadi.nlpsol("nmpc", "ipopt", build(settings), options | {"show_eval_warnings": False})
