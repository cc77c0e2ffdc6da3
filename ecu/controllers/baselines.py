"""The controllers that the papers compare against."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from hil import Controller, InputError, Sample, Settings, Span
from hil.rig.schema import Actuator, Temperature


def _between_limits(actuator: Actuator, fraction: float) -> float:
    return actuator.min + fraction * (actuator.max - actuator.min)


class AlwaysOnSettings(Settings):
    fraction: float = Field(1.0, ge=0, le=1)


class AlwaysOn(Controller):
    """Constant flow: full, unless set otherwise. Heaters stay off."""

    Settings = AlwaysOnSettings
    settings: AlwaysOnSettings

    @classmethod
    def tuning(
        cls, settings: AlwaysOnSettings, actuators: Mapping[str, Actuator]
    ) -> dict[str, Span]:
        return {"fraction": Span(0, 1)}

    def step(self, sample: Sample) -> dict[str, float]:
        fraction = self.settings.fraction
        return {
            name: _between_limits(each, 0.0 if each.effect == "heats" else fraction)
            for name, each in self.actuators.items()
        }


class ThermostatSettings(Settings):
    on_temp_c: Temperature = 35.0
    off_temp_c: Temperature = 33.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.off_temp_c >= self.on_temp_c:
            raise ValueError("off_temp_c must be below on_temp_c")
        return self


class Thermostat(Controller):
    """Full cooling from one temperature until the pack has fallen to another."""

    Settings = ThermostatSettings
    settings: ThermostatSettings

    def start(self) -> None:
        self._is_on = False

    def take_over(self, earlier: Self) -> None:
        self._is_on = earlier._is_on

    def step(self, sample: Sample) -> dict[str, float]:
        if sample.pack_temp_c >= self.settings.on_temp_c:
            self._is_on = True
        elif sample.pack_temp_c <= self.settings.off_temp_c:
            self._is_on = False
        command = {}
        for name, actuator in self.actuators.items():
            sign = actuator.cooling_sign(sample)
            switched = actuator.max if self._is_on and sign > 0 else actuator.min
            command[name] = switched if sign else actuator.safe
        return command


class PidSettings(Settings):
    target_temp_c: Temperature = 27.0
    proportional_per_k: float = Field(0.2, ge=0)
    integral_per_k_s: float = Field(0.0005, ge=0)
    derivative_s_per_k: float = Field(0.0, ge=0)
    derivative_filter_s: float = Field(20.0, gt=0)
    gain_scales: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    can_heat: bool = True


class Pid(Controller):
    """A PID on the pack's temperature for each actuator, with anti-windup.

    Its output is the fraction of the actuator's range. Flow moves the pack toward the medium's
    temperature, so the error changes sign when the pack is below that. Chillers and heaters split
    one range, from 1 to -1. Unless it `can_heat`, whatever would heat stays off.
    """

    Settings = PidSettings
    settings: PidSettings

    @classmethod
    def tuning(cls, settings: PidSettings, actuators: Mapping[str, Actuator]) -> dict[str, Span]:
        return {
            "target_temp_c": Span(settings.target_temp_c - 6, settings.target_temp_c + 6),
            "proportional_per_k": Span(0.003, 10, "log"),
            "integral_per_k_s": Span(1e-7, 0.03, "log"),
            "derivative_s_per_k": Span(0.1, 300, "log"),
            **{f"gain_scales.{name}": Span(0.1, 10, "log") for name in list(actuators)[:-1]},
        }

    def start(self) -> None:
        for name in self.settings.gain_scales.keys() - self.actuators.keys():
            raise InputError(
                f"The PID's gain_scales has {name}, but the rig's actuators are "
                f"{', '.join(self.actuators)}."
            )
        self._integrals = dict.fromkeys(self.actuators, 0.0)
        effects = {each.effect for each in self.actuators.values()}
        self._split_from = -1.0 if self.settings.can_heat and "heats" in effects else 0.0
        self._filtered_c = math.nan
        self._filter_gain = -math.expm1(-self.period_s / self.settings.derivative_filter_s)

    def take_over(self, earlier: Self) -> None:
        self._integrals, self._filtered_c = earlier._integrals, earlier._filtered_c

    def step(self, sample: Sample) -> dict[str, float]:
        gains, temp_c = self.settings, sample.pack_temp_c
        if math.isnan(self._filtered_c):
            self._filtered_c = temp_c
        change_k = self._filter_gain * (temp_c - self._filtered_c)
        self._filtered_c += change_k

        command = {}
        for name, actuator in self.actuators.items():
            sign = actuator.cooling_sign(sample)
            if not sign or (sign < 0 and not gains.can_heat):
                command[name] = actuator.min if sign else actuator.safe
                continue
            direction, lowest = (sign, 0.0) if actuator.medium else (1, self._split_from)
            error_k = direction * (temp_c - gains.target_temp_c)
            wanted = gains.gain_scales.get(name, 1.0) * (
                gains.proportional_per_k * error_k
                + self._integrals[name]
                + gains.derivative_s_per_k * (direction * change_k / self.period_s)
            )
            if not ((wanted >= 1 and error_k > 0) or (wanted <= lowest and error_k < 0)):
                self._integrals[name] += gains.integral_per_k_s * error_k * self.period_s
            command[name] = _between_limits(actuator, min(max(sign * direction * wanted, 0.0), 1.0))
        return command
