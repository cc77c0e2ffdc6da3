"""On and off for a rig with heaters and a chiller. It reads nothing but the pack's temperature."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from hil import InputError, KernelController, Settings, Span
from hil.rig.schema import Actuator, Temperature

HEATERS = ("heater_1_power_w", "heater_2_power_w", "heater_3_power_w")
CHILLER = "chiller_power_w"


class BandSettings(Settings):
    low_temp_c: Temperature = 10.0
    high_temp_c: Temperature = 35.0
    release_k: float = Field(1.0, gt=0)

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        self._check_apart("low_temp_c", "high_temp_c")
        return self

    def _check_apart(self, low: str, high: str) -> None:
        if getattr(self, high) - getattr(self, low) <= 2 * self.release_k:
            raise ValueError(
                f"{high} must be above {low} by more than twice release_k, "
                "or heating and cooling would take turns"
            )


class BandController(KernelController):
    """Base of those that keep the pack in a band, with three heaters and a chiller."""

    @classmethod
    def tuning(cls, settings: BandSettings, actuators: Mapping[str, Actuator]) -> dict[str, Span]:
        reach_k = min((settings.high_temp_c - settings.low_temp_c) / 2 - settings.release_k, 10)
        return {"high_temp_c": Span(settings.high_temp_c - reach_k, settings.high_temp_c + reach_k)}

    def start(self) -> None:
        if self.actuators.keys() != {*HEATERS, CHILLER}:
            raise InputError(
                f"This controller drives {', '.join(HEATERS)} and {CHILLER}, but the rig's "
                f"actuators are {', '.join(self.actuators)}. Try the rig etron."
            )
        for name, actuator in self.actuators.items():
            if actuator.min:
                raise InputError(
                    f"actuators.{name}.min must be 0, or heaters and chiller would run together."
                )


class BandThermostat(BandController):
    """Full heat below a band and full cooling above it, never both."""

    Settings = BandSettings
    settings: BandSettings

    def start(self) -> None:
        from ecu.controllers import baseline_laws  # Late, so that checking a rig loads no Numba.
        from hil.core.kernels import record

        super().start()
        band = {key: getattr(self.settings, key) for key in BandSettings.model_fields}
        self._band = record(**band, is_heating=0, is_cooling=0)
        is_chiller = [name == CHILLER for name in self.actuators]
        limits = baseline_laws.limit_records(self.actuators, is_chiller=is_chiller)
        self.use_kernel(baseline_laws.band_thermostat, self._band, limits)

    def take_over(self, earlier: Self) -> None:
        for name in ("is_heating", "is_cooling"):
            self._band[name] = earlier._band[name]
