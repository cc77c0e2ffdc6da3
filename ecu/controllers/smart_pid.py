"""Arrinda 2022: four PIDs under a state diagram that follows the driver's signals."""

from typing import Self

from pydantic import Field, model_validator

from ecu.controllers.band_thermostat import CHILLER, HEATERS, BandController, BandSettings
from hil import Settings
from hil.rig.schema import Temperature

LOOPS = {name.removesuffix("_power_w"): name for name in (*HEATERS, CHILLER)}
"""Each PID's table of gains, and its actuator."""


class Gains(Settings):
    """They give the fraction of the actuator's maximum."""

    proportional_per_k: float = Field(ge=0, le=1e9)
    integral_per_k_s: float = Field(ge=0, le=1e9)
    derivative_s_per_k: float = Field(ge=0, le=1e9)
    derivative_filter_s: float = Field(ge=0)


class SmartPidSettings(BandSettings):
    parked_low_temp_c: Temperature = -20.0
    parked_high_temp_c: Temperature = 45.0
    announced_high_temp_c: Temperature = 15.0
    sport_factor: float = Field(10.0, gt=0, le=1e9)
    temp_filter_s: float = Field(20.0, ge=0)
    max_zone_gap_k: float = Field(15.0, gt=0)
    heater_1: Gains
    heater_2: Gains
    heater_3: Gains
    chiller: Gains

    @model_validator(mode="after")
    def _check_other_bands(self) -> Self:
        self._check_apart("parked_low_temp_c", "parked_high_temp_c")
        self._check_apart("parked_low_temp_c", "announced_high_temp_c")
        self._check_apart("low_temp_c", "announced_high_temp_c")
        return self


class SmartPid(BandController):
    """A PID for each heater and the chiller, with the driver's modes (Arrinda 2022)."""

    Settings = SmartPidSettings
    settings: SmartPidSettings
    observed = ("heats_below_c", "cools_above_c")

    def start(self) -> None:
        from ecu.controllers import smart_pid_law  # Late, so that checking a rig loads no Numba.

        super().start()
        rules, names = self.settings.model_dump(), list(self.actuators)
        loops = [
            rules.pop(key) | {"max_w": self.actuators[name].max, "place": names.index(name)}
            for key, name in LOOPS.items()
        ]
        self._rules, self._loops = state = smart_pid_law.create(rules, loops, self.period_s)
        self.use_kernel(smart_pid_law.law, *state, measurements=smart_pid_law.MEASUREMENTS)

    def take_over(self, earlier: Self) -> None:
        from ecu.controllers.smart_pid_law import MEMORY

        self._rules["time_s"] = earlier._rules["time_s"]
        for name in MEMORY:
            self._loops[name] = earlier._loops[name]

    @property
    def heats_below_c(self) -> float:
        return float(self._loops["threshold_c"][0])

    @property
    def cools_above_c(self) -> float:
        return float(self._loops["threshold_c"][-1])
