"""The controllers that the papers compare against."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hil import InputError, KernelController, Settings, Span
from hil.rig.schema import Actuator, Temperature


class AlwaysOnSettings(Settings):
    fraction: float = Field(1.0, ge=0, le=1)


class AlwaysOn(KernelController):
    """Constant flow: full, unless set otherwise. Heaters stay off."""

    Settings = AlwaysOnSettings
    settings: AlwaysOnSettings

    @classmethod
    def tuning(
        cls, settings: AlwaysOnSettings, actuators: Mapping[str, Actuator]
    ) -> dict[str, Span]:
        return {"fraction": Span(0, 1)}

    def start(self) -> None:
        from ecu.controllers import baseline_laws  # Late, so that checking a rig loads no Numba.

        fraction = self.settings.fraction
        values = [
            each.min + (0.0 if each.effect == "heats" else fraction) * (each.max - each.min)
            for each in self.actuators.values()
        ]
        self.use_kernel(baseline_laws.constant, np.array(values))


class ThermostatSettings(Settings):
    on_temp_c: Temperature = 35.0
    off_temp_c: Temperature = 33.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.off_temp_c >= self.on_temp_c:
            raise ValueError("off_temp_c must be below on_temp_c")
        return self


class Thermostat(KernelController):
    """Full cooling from one temperature until the pack has fallen to another."""

    Settings = ThermostatSettings
    settings: ThermostatSettings

    def start(self) -> None:
        from ecu.controllers import baseline_laws
        from hil.core.kernels import record

        settings = self.settings
        self._switch = record(on_temp_c=settings.on_temp_c, off_temp_c=settings.off_temp_c, is_on=0)
        limits = baseline_laws.limit_records(self.actuators)
        self.use_kernel(baseline_laws.thermostat, self._switch, limits)

    def take_over(self, earlier: Self) -> None:
        self._switch["is_on"] = earlier._switch["is_on"]


class PidSettings(Settings):
    target_temp_c: Temperature = 27.0
    proportional_per_k: float = Field(0.2, ge=0)
    integral_per_k_s: float = Field(0.0005, ge=0)
    derivative_s_per_k: float = Field(0.0, ge=0)
    derivative_filter_s: float = Field(20.0, gt=0)
    gain_scales: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    can_heat: bool = True


class Pid(KernelController):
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
        from ecu.controllers import baseline_laws
        from hil.core.kernels import record

        settings, actuators = self.settings, self.actuators
        for name in settings.gain_scales.keys() - actuators.keys():
            raise InputError(
                f"The PID's gain_scales has {name}, but the rig's actuators are "
                f"{', '.join(actuators)}."
            )
        has_heater = any(each.effect == "heats" for each in actuators.values())
        self._gains = record(
            target_temp_c=settings.target_temp_c,
            proportional_per_k=settings.proportional_per_k,
            integral_per_k_s=settings.integral_per_k_s,
            derivative_s_per_k=settings.derivative_s_per_k,
            can_heat=settings.can_heat,
            split_from=-1.0 if settings.can_heat and has_heater else 0.0,
            period_s=float(self.period_s),
            filter_gain=-math.expm1(-self.period_s / settings.derivative_filter_s),
            filtered_c=math.nan,
        )
        self._loops = baseline_laws.limit_records(
            actuators,
            has_medium=[bool(each.medium) for each in actuators.values()],
            scale=[settings.gain_scales.get(name, 1.0) for name in actuators],
            integral=[0.0] * len(actuators),
        )
        self.use_kernel(baseline_laws.pid, self._gains, self._loops)

    def take_over(self, earlier: Self) -> None:
        self._loops["integral"] = earlier._loops["integral"]
        self._gains["filtered_c"] = earlier._gains["filtered_c"]
