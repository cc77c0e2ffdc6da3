"""Amini's problems as the paper states them, for IPOPT: states, slacks and ε are all unknowns.

Our own solver is checked against it, so they share no equation.
"""

from typing import Any, Literal

import casadi as ca
import numpy as np

from ecu.problems.chiller_mpc import Start
from ecu.problems.chiller_problem import PEAK_SHARE
from hil.core.kernels import Floats
from hil.rig.schema import Actuator

Kind = Literal["single", "scheduler", "pilot"]
_PERCENT = 100.0
"""IPOPT works on the charge in percent, so that both states have steps of like size."""


class Ipopt:
    """One layer, with steps of whole seconds. The pilot needs `targets`: all T, then all SOC."""

    def __init__(
        self, settings: Any, chiller: Actuator, kind: Kind, steps: int, step_s: int
    ) -> None:
        self._settings, self._chiller, self._kind = settings, chiller, kind
        self._steps, self._step_s = steps, step_s
        names = "share", "temp", "charge", "temp_slack", "charge_slack", "epsilon"
        unknowns = [ca.SX.sym(name, steps) for name in names]
        share, temp_c, charge, temp_slack, charge_slack, epsilon_k = unknowns
        start, loads = ca.SX.sym("start", 4), ca.SX.sym("loads", steps, 2)
        targets = ca.SX.sym("targets", steps, 2)
        given = ca.veccat(start, loads, targets)

        power_w = chiller.min + (chiller.max - chiller.min) * share
        rise_k, fall = self._changes(power_w, loads[:, 0], loads[:, 1], start[2])
        gaps = ca.vertcat(
            ca.diff(ca.vertcat(start[0], temp_c)) - rise_k,
            ca.diff(ca.vertcat(_PERCENT * start[1], charge)) + _PERCENT * fall,
        )
        margins = ca.vertcat(
            settings.max_temp_c - epsilon_k + temp_slack - temp_c,
            temp_c + temp_slack - settings.min_temp_c,
            _PERCENT * settings.max_soc + charge_slack - charge,
            charge + charge_slack - _PERCENT * settings.min_soc,
        )
        if kind == "pilot":
            cost = ca.sumsqr(temp_c - targets[:, 0])
            cost += settings.pilot_soc_weight * ca.sumsqr(charge / _PERCENT - targets[:, 1])
        else:
            loss_w = power_w + settings.temp_limit_w_per_k * temp_slack
            loss_w += settings.soc_limit_w * charge_slack / _PERCENT
            if kind == "scheduler":
                loss_w += settings.ioch_weight_w_per_k2 * (start[3] - epsilon_k) ** 2
            cost = step_s * ca.sum1(loss_w)
        problem = {"x": ca.vertcat(*unknowns), "p": given, "f": cost}
        problem["g"] = gaps if kind == "pilot" else ca.vertcat(gaps, margins)
        ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0}
        options = {"ipopt": ipopt | {"mu_strategy": "adaptive"}, "print_time": False}
        self._solver = ca.nlpsol("amini", "ipopt", problem, options)

    def _changes(self, power_w: Any, load_w: Any, variance_w2: Any, source_v: Any) -> Any:
        """Of temperature and charge in each step: equations 4 to 9, or 11 and 12."""
        settings, total_w = self._settings, load_w + power_w
        ohm = settings.resistance_ohm * settings.resistance_scale
        if self._kind == "scheduler":
            heating_a = total_w / source_v
            current_a = heating_a + ohm * total_w**2 / source_v**3
        else:
            heating_a = current_a = (source_v - ca.sqrt(source_v**2 - 4 * ohm * total_w)) / (
                2 * ohm
            )
        heat_w = ohm * (heating_a**2 + variance_w2 / source_v**2)
        heat_w -= settings.chiller_cop * settings.heat_transfer_scale * power_w
        rise_k = self._step_s * heat_w / settings.heat_capacity_j_per_k
        return rise_k, self._step_s * current_a / (3600 * settings.capacity_ah)

    def cost(
        self, start: Start, shares: Floats | None = None, targets: Floats | None = None
    ) -> float:
        """The least cost, or that of the plan `shares`.

        Raises:
            ArithmeticError: IPOPT did not converge.
        """
        steps, ohm = self._steps, self._settings.resistance_ohm * self._settings.resistance_scale
        most_w = PEAK_SHARE * start.source_v**2 / (4 * ohm) - self._chiller.max
        loads_w = start.load_w[: steps * self._step_s].clip(None, most_w).reshape(steps, -1)
        aims = np.zeros(2 * steps) if targets is None else targets
        given = np.concatenate([start[1:], loads_w.mean(axis=1), loads_w.var(axis=1), aims])

        slack = 0 if self._kind == "pilot" else np.inf
        epsilon = np.inf if self._kind == "scheduler" else 0
        lowest = np.repeat([0, -np.inf, -np.inf, 0, 0, 0], steps)
        highest = np.repeat([1, np.inf, np.inf, slack, slack, epsilon], steps)
        if shares is not None:
            lowest[:steps] = highest[:steps] = shares
        guess = np.repeat([0.5, start.temp_c, _PERCENT * start.soc, 0, 0, 0], steps)
        most = np.repeat([0, 0, *[np.inf] * 4], steps)[: self._solver.size1_in("ubg")]
        found = self._solver(x0=guess, p=given, lbx=lowest, ubx=highest, lbg=0, ubg=most)
        if not (status := self._solver.stats())["success"]:
            raise ArithmeticError(f"IPOPT ended with {status['return_status']}")
        return float(found["f"])
