"""Finite-set MPC, with and without its extended state observer: Zhu, Lu, Zhang and Mi, 2018."""

import itertools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from hil import Controller, InputError, Sample, Settings


class LoopModel(Settings):
    """One cooling loop at its rated command. Stream and power go with the flow and its cube."""

    inlet_signal: Literal["air_temp_c", "coolant_temp_c"]
    rated_command: float = Field(gt=0)
    rated_power_w: float = Field(gt=0)
    rated_stream_w_per_k: float = Field(gt=0)
    rated_conductance_w_per_k: float = Field(gt=0)
    flow_exponent: float = Field(gt=0, le=1)

    def power_w(self, command: float) -> float:
        return self.rated_power_w * (command / self.rated_command) ** 3

    def cooling_w_per_k(self, command: float, heat_transfer_scale: float) -> float:
        """Equations 7 and 8: the heat removed for each kelvin above the inlet."""
        relative = command / self.rated_command
        if relative <= 0:
            return 0.0
        stream = self.rated_stream_w_per_k * relative
        wall = heat_transfer_scale * self.rated_conductance_w_per_k * relative**self.flow_exponent
        return -stream * math.expm1(-wall / stream)


class FsmpcSettings(Settings):
    mu: float = Field(0.5, ge=0, le=1)
    horizon_s: int = Field(30, ge=1, le=3600)
    levels: int = Field(11, ge=2, le=101)
    heat_capacity_j_per_k: float = Field(gt=0)
    resistance_ohm: float = Field(gt=0)
    capacity_ah: float = Field(gt=0)
    loops: dict[str, LoopModel]
    heat_transfer_scale: float = Field(1.0, gt=0, le=100)
    resistance_scale: float = Field(1.0, gt=0, le=100)


class FsmpcEsoSettings(FsmpcSettings):
    observer_bandwidth_rad_per_s: float = Field(0.1, gt=0)
    fit_window_s: float = Field(300.0, ge=3, le=86_400)
    fit_prior_s: float = Field(10.0, gt=0)


class Fsmpc(Controller):
    """Finite-set MPC on a nominal model (Zhu 2018)."""

    Settings: ClassVar[type[FsmpcSettings]] = FsmpcSettings
    settings: FsmpcSettings

    def start(self) -> None:
        from ecu.solvers import finite_set  # Late, so that checking a rig does not load Numba.

        settings = self.settings
        if set(settings.loops) != set(self.actuators):
            raise InputError(
                f"controller.loops describes {', '.join(settings.loops) or 'nothing'}, but the "
                f"rig's actuators are {', '.join(self.actuators)}. They must be the same."
            )
        self.preview_s = settings.horizon_s
        self.commands = self._candidate_commands()
        table = finite_set.candidate_table(len(self.commands))
        columns = self.commands + self.commands[:1] * (table.shape[1] - len(self.commands))
        loops = settings.loops.items()
        full_power_w = sum(loop.power_w(self.actuators[name].max) for name, loop in loops)
        for name, loop in loops:
            flows = [command[name] for command in columns]
            is_air = loop.inlet_signal == "air_temp_c"
            medium = finite_set.AIR_W_PER_K if is_air else finite_set.COOLANT_W_PER_K
            table[medium] += [loop.cooling_w_per_k(f, settings.heat_transfer_scale) for f in flows]
            table[finite_set.POWER_SHARE] += [loop.power_w(flow) / full_power_w for flow in flows]
        model = finite_set.model_record(
            settings.mu,
            settings.heat_capacity_j_per_k,
            settings.capacity_ah,
            settings.resistance_ohm * settings.resistance_scale,
            full_power_w,
        )
        self.predicted_temp_c = table[finite_set.TEMP_C]
        """For each of `commands`, at the end of the last step's horizon."""
        self._choose = self._compile(model, table)

    def _candidate_commands(self) -> list[dict[str, float]]:
        """Equation 15: even steps of each loop's power, so cube roots of its flow."""
        fractions = np.linspace(0, 1, self.settings.levels)
        flows = [
            np.cbrt(limits.min**3 + fractions * (limits.max**3 - limits.min**3)).tolist()
            for limits in self.actuators.values()
        ]
        return [dict(zip(self.actuators, each, strict=True)) for each in itertools.product(*flows)]

    def _compile(self, model: Any, table: Any) -> Callable[..., int]:
        from ecu.solvers import finite_set

        return finite_set.bind_nominal(model, table)

    def step(self, sample: Sample) -> dict[str, float]:
        best = self._choose(
            sample.preview_w,
            sample.time_s,
            sample.pack_temp_c,
            sample.air_temp_c,
            sample.coolant_temp_c,
            sample.pack_current_a,
            sample.pack_voltage_v,
            sample.soc,
        )
        if best < 0:
            raise ArithmeticError("no candidate has a finite cost; is a measurement missing?")
        return self.commands[best]


class FsmpcEso(Fsmpc):
    """Finite-set MPC that learns the pack's heat through an observer (Zhu 2018)."""

    Settings = FsmpcEsoSettings
    settings: FsmpcEsoSettings

    def _compile(self, model: Any, table: Any) -> Callable[..., int]:
        from ecu.observers import extended_state, heat_fit
        from ecu.solvers import finite_set

        settings = self.settings
        if settings.observer_bandwidth_rad_per_s * self.period_s >= 2:
            raise InputError(
                "controller.observer_bandwidth_rad_per_s makes the observer unstable at a control "
                f"period of {self.period_s:g} s. Set it below {2 / self.period_s:.3g}."
            )
        observer = extended_state.create(settings.observer_bandwidth_rad_per_s, self.period_s)
        fit = heat_fit.create(settings.fit_window_s, settings.fit_prior_s, self.period_s)
        return finite_set.bind_observed(model, table, *observer, *fit)
