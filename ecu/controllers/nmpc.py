"""Nonlinear MPC of a fan's velocity: Masoudi 2017, section 4.2.3."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from hil import Controller, InputError, Sample, Settings
from hil.rig.schema import Temperature

FAN = "fan_velocity_mps"


class NmpcSettings(Settings):
    cost: Literal["tracking", "adaptive"] = "tracking"
    horizon_s: float = Field(200.0, ge=1, le=3600)
    intervals: int = Field(20, ge=1, le=1000)
    velocity_weight: float = Field(0.01, ge=0)
    # Equation 4.26.
    target_temp_c: Temperature = 30.0
    temp_weight: float = Field(1.0, ge=0)
    # Equation 4.28: its a, b and T_ref.
    base_weight: float = Field(0.01, ge=0)
    knee_weight: float = Field(0.01, ge=0)
    knee_temp_c: Temperature = 35.0
    min_temp_c: Temperature = 25.0
    max_temp_c: Temperature = 40.0
    limit_weight: float = Field(100.0, ge=0)
    activation_temp_c: Temperature = 25.0
    max_iterations: int = Field(30, ge=1, le=1000)
    tolerance: float = Field(1e-6, ge=0)
    # Equation 3.19, in kelvin, seconds, amperes and m/s.
    a1: float = Field(gt=0)
    a2: float = Field(gt=0)
    a3: float = Field(lt=0)
    resistance_ohm: float = Field(gt=0)
    heat_transfer_scale: float = Field(1.0, gt=0, le=100)
    resistance_scale: float = Field(1.0, gt=0, le=100)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min_temp_c >= self.max_temp_c:
            raise ValueError("min_temp_c must be below max_temp_c")
        return self


class Nmpc(Controller):
    """Nonlinear MPC of one fan, by Newton/GMRES (Masoudi 2017)."""

    Settings = NmpcSettings
    settings: NmpcSettings

    def start(self) -> None:
        # Late, so that checking a rig does not load Numba.
        from ecu.solvers.fan_mpc import bind_control
        from ecu.solvers.fan_problem import interval_records
        from hil.kernels import record

        settings = self.settings
        if set(self.actuators) != {FAN}:
            raise InputError(
                f"nmpc drives {FAN} alone, and this rig has {', '.join(self.actuators)}."
            )
        fan = self.actuators[FAN]
        interval_s = settings.horizon_s / settings.intervals
        time_constant_s = 1 / (settings.heat_transfer_scale * settings.a2 * fan.max**0.6)
        if interval_s > time_constant_s:
            raise InputError(
                f"An interval of {interval_s:g} s is longer than the model's time constant, "
                f"{time_constant_s:.3g} s. Raise controller.intervals, or shorten the horizon."
            )
        self.preview_s = math.ceil(settings.horizon_s)
        plain = {key: value for key, value in settings if key.endswith(("_weight", "_temp_c"))}
        self.problem = record(
            **plain,
            is_adaptive=int(settings.cost == "adaptive"),
            interval_s=interval_s,
            lowest_mps=fan.min,
            highest_mps=fan.max,
            heating_k_per_a2s=3 * settings.a1 * settings.resistance_scale,
            resistance_ohm=settings.resistance_ohm * settings.resistance_scale,
            stream_per_m=settings.a2 / -settings.a3,
            transfer_units=-settings.a3 * settings.heat_transfer_scale,
            max_iterations=settings.max_iterations,
            tolerance=settings.tolerance,
            cost=0.0,
            iterations=0,
        )
        """The constants, and the last solve's `cost` and `iterations`."""
        self.intervals = interval_records(settings.intervals)
        """The last plan, with each interval's `velocity_mps` and `temp_c`."""
        self._control = bind_control(self.problem, self.intervals)

    def step(self, sample: Sample) -> dict[str, float]:
        velocity_mps = self._control(
            sample.preview_w,
            sample.pack_temp_c,
            sample.air_temp_c,
            sample.pack_current_a,
            sample.pack_voltage_v,
        )
        return {FAN: velocity_mps}
