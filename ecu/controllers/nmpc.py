"""Nonlinear MPC by Newton/GMRES: Masoudi 2017, sections 4.2.3 and 4.2.4."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ecu.problems.loop_model import check_described
from ecu.problems.nmpc_settings import CHILLER, FAN, NmpcSettings
from hil import InputError, KernelController, Span
from hil.rig.schema import Actuator


class Nmpc(KernelController):
    """Nonlinear MPC of a fan, of loops or of a chiller, by Newton/GMRES (Masoudi 2017)."""

    Settings: ClassVar[type[NmpcSettings]] = NmpcSettings
    settings: NmpcSettings
    problem: Any
    """The constants, and the last solve's `cost` and `iterations`."""
    intervals: Any
    """The last plan, with each stage's `input` and `temp_c`."""

    @classmethod
    def tuning(cls, settings: NmpcSettings, actuators: Mapping[str, Actuator]) -> dict[str, Span]:
        key = "velocity_weight" if settings.is_fan else "soc_weight"
        weight = getattr(settings, key) or NmpcSettings.model_fields[key].default
        return {key: Span(weight / 100, weight * 100, "log")}

    def start(self) -> None:
        self.preview_s = math.ceil(self.settings.horizon_s)
        if self.settings.is_fan:
            self._start_fan()
        else:
            self._start_loops()
        inputs = len(self.actuators)
        self.intervals["weight_s"][inputs - 1 :: inputs] = self.problem["interval_s"]

    def _state(self) -> tuple[Any, ...]:
        """What both laws take first: also the solver's workspace, and room for each second's I²."""
        from ecu.solvers.projected_newton import workspace

        seconds = self.problem["interval_s"] * len(self.intervals) / len(self.actuators)
        squares_a2 = np.zeros(math.ceil(seconds) + 1)
        return self.problem, self.intervals, workspace(len(self.intervals)), squares_a2

    def _problem(self, fastest_per_s: float, **own: float) -> Any:
        from hil.core.kernels import record  # Late, so that checking a rig does not load Numba.

        settings = self.settings
        interval_s = settings.horizon_s / settings.intervals
        if interval_s * fastest_per_s > 1:
            raise InputError(
                f"An interval of {interval_s:g} s is longer than the model's time constant, "
                f"{1 / fastest_per_s:.3g} s. Raise controller.intervals, or shorten the horizon."
            )
        return record(
            **{key: value for key, value in settings if key.endswith(("_weight", "_temp_c"))},
            **own,
            is_adaptive=int(settings.cost == "adaptive"),
            interval_s=interval_s,
            inputs=len(self.actuators),
            horizon_s=settings.horizon_s,
            trip_s=settings.trip_s or 0.0,
            terminal_s=settings.terminal_s,
            most_terminal_s=settings.terminal_s,
            resistance_ohm=settings.resistance_ohm * settings.resistance_scale,
            max_iterations=settings.max_iterations,
            tolerance=settings.tolerance,
            cost=0.0,
            iterations=0,
        )

    def _start_fan(self) -> None:
        from ecu.problems import fan_mpc, fan_problem

        settings = self.settings
        check_described([FAN], self.actuators)
        fan, (a1, a2, a3) = self.actuators[FAN], settings.fan_constants
        self.problem = self._problem(
            settings.heat_transfer_scale * a2 * fan.max**0.6 + settings.natural_per_s,
            lowest=fan.min,
            highest=fan.max,
            least_curvature=2 * settings.horizon_s / settings.intervals * settings.velocity_weight,
            heating_k_per_a2s=3 * a1 * settings.resistance_scale,
            stream_per_m=a2 / -a3,
            transfer_units=-a3 * settings.heat_transfer_scale,
            natural_per_s=settings.natural_per_s,
        )
        self.intervals = fan_problem.interval_records(settings.intervals)
        self.intervals["input"] = fan.min
        self.use_kernel(fan_mpc.law, *self._state())

    def _start_loops(self) -> None:
        from ecu.problems import loop_mpc, loop_problem

        settings, scale = self.settings, self.settings.heat_transfer_scale
        assert settings.heat_capacity_j_per_k and settings.capacity_ah  # noqa: PT018
        k_per_j = 1 / settings.heat_capacity_j_per_k
        check_described([*settings.loops, *[CHILLER] * bool(settings.chiller_cop)], self.actuators)
        self.intervals = loop_problem.stage_records(settings.intervals, len(self.actuators))
        fastest_per_s = 0.0
        for index, (name, limits) in enumerate(self.actuators.items()):
            stages = self.intervals[index :: len(self.actuators)]
            stages["least_share"] = limits.min / limits.max
            if loop := settings.loops.get(name):
                stream_w_per_k, wall_w_per_k = loop.stream_and_wall_w_per_k(limits.max)
                stages["stream_per_s"] = k_per_j * stream_w_per_k
                stages["transfer_units"] = scale * wall_w_per_k / stream_w_per_k
                stages["units_exponent"] = loop.flow_exponent - 1
                stages["cube_w"] = loop.power_w(limits.max)
                stages["is_air"] = loop.inlet_signal == "air_temp_c"
                fastest_per_s += k_per_j * loop.cooling_w_per_k(limits.max, scale)
            else:
                stages["linear_w"] = limits.max
                stages["pull_k_per_s"] = k_per_j * scale * (settings.chiller_cop or 0) * limits.max
        self.problem = self._problem(
            fastest_per_s,
            lowest=0.0,
            highest=1.0,
            least_curvature=0.0,
            heating_k_per_a2s=k_per_j * settings.resistance_ohm * settings.resistance_scale,
            soc_per_as=1 / (3600 * settings.capacity_ah),
        )
        ranges = np.array([(each.min, each.max) for each in self.actuators.values()])
        self.use_kernel(loop_mpc.law, *self._state(), ranges)
