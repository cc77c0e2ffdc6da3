"""The controllers that the papers compare against. Each drives all of a rig's actuators alike."""

import math
from typing import Self

from pydantic import Field, model_validator

from hil import Controller, Sample, Settings
from hil.rig.schema import Actuator, Temperature


def _between_limits(actuator: Actuator, fraction: float) -> float:
    return actuator.min + fraction * (actuator.max - actuator.min)


class AlwaysOnSettings(Settings):
    fraction: float = Field(1.0, ge=0, le=1)


class AlwaysOn(Controller):
    """Constant flow: full, unless set otherwise."""

    Settings = AlwaysOnSettings
    settings: AlwaysOnSettings

    def step(self, sample: Sample) -> dict[str, float]:
        fraction = self.settings.fraction
        return {name: _between_limits(each, fraction) for name, each in self.actuators.items()}


class ThermostatSettings(Settings):
    on_temp_c: Temperature = 35.0
    off_temp_c: Temperature = 33.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.off_temp_c >= self.on_temp_c:
            raise ValueError("off_temp_c must be below on_temp_c")
        return self


class Thermostat(Controller):
    """Full flow from one temperature until the pack has fallen to another."""

    Settings = ThermostatSettings
    settings: ThermostatSettings

    def start(self) -> None:
        self._is_on = False

    def step(self, sample: Sample) -> dict[str, float]:
        if sample.pack_temp_c >= self.settings.on_temp_c:
            self._is_on = True
        elif sample.pack_temp_c <= self.settings.off_temp_c:
            self._is_on = False
        return {
            name: each.max if self._is_on else each.min for name, each in self.actuators.items()
        }


class PidSettings(Settings):
    target_temp_c: Temperature = 27.0
    proportional_per_k: float = Field(0.2, ge=0)
    integral_per_k_s: float = Field(0.0005, ge=0)
    derivative_s_per_k: float = Field(0.0, ge=0)
    derivative_filter_s: float = Field(20.0, gt=0)


class Pid(Controller):
    """PID on the pack's temperature, with a filtered derivative and anti-windup.

    Its output is the fraction of full flow. Flow moves the pack toward the inlet temperature, so
    the error changes sign when the pack is below that: the same loop then heats.
    """

    Settings = PidSettings
    settings: PidSettings

    def start(self) -> None:
        self._integral = 0.0
        self._filtered_c = math.nan
        self._filter_gain = -math.expm1(-self.period_s / self.settings.derivative_filter_s)

    def step(self, sample: Sample) -> dict[str, float]:
        gains, temp_c = self.settings, sample.pack_temp_c
        if math.isnan(self._filtered_c):
            self._filtered_c = temp_c
        change_k = self._filter_gain * (temp_c - self._filtered_c)
        self._filtered_c += change_k

        inlet_c = sample.air_temp_c if math.isnan(sample.coolant_temp_c) else sample.coolant_temp_c
        direction = -1 if temp_c < inlet_c else 1
        error_k = direction * (temp_c - gains.target_temp_c)
        rate_k_per_s = direction * change_k / self.period_s
        wanted = (
            gains.proportional_per_k * error_k
            + self._integral
            + gains.derivative_s_per_k * rate_k_per_s
        )
        if not ((wanted >= 1 and error_k > 0) or (wanted <= 0 and error_k < 0)):
            self._integral += gains.integral_per_k_s * error_k * self.period_s
        fraction = min(max(wanted, 0.0), 1.0)
        return {name: _between_limits(each, fraction) for name, each in self.actuators.items()}
