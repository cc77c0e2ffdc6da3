"""The keys of `economic-mpc` and `two-layer`. Equations are those of Amini 2018."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from hil import Settings
from hil.rig.schema import Temperature


class EconomicSettings(Settings):
    preview: Literal["exact", "traffic"] = "exact"
    horizon_s: float = Field(180.0, ge=1, le=3600)
    step_s: float = Field(1.0, ge=1, le=60)
    # The limits of equation 10, and what it costs to be outside them.
    min_temp_c: Temperature = 20.0
    max_temp_c: Temperature = 40.0
    min_soc: float = Field(0.3, ge=0, le=1)
    max_soc: float = Field(0.9, ge=0, le=1)
    temp_limit_w_per_k: float = Field(1e5, gt=0, le=1e8)
    soc_limit_w: float = Field(1e7, ge=0, le=1e10)
    max_iterations: int = Field(30, ge=1, le=1000)
    tolerance: float = Field(1e-4, ge=1e-8, le=0.1)
    filter_s: float = Field(20.0, ge=0, le=3600)
    # Equations 1 to 7.
    chiller_cop: float = Field(gt=0, le=20)
    heat_capacity_j_per_k: float = Field(ge=1, le=1e9)
    capacity_ah: float = Field(ge=0.01, le=1e6)
    voltage_v: float = Field(ge=1, le=1e4)
    resistance_ohm: float = Field(ge=1e-6, le=100)
    heat_transfer_scale: float = Field(1.0, gt=0, le=100)
    resistance_scale: float = Field(1.0, gt=0, le=100)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for low, high in (("min_temp_c", "max_temp_c"), ("min_soc", "max_soc")):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be below {high}")
        if self.step_s > self.horizon_s:
            raise ValueError("step_s must not be longer than horizon_s")
        return self

    @property
    def model_cop(self) -> float:
        return self.chiller_cop * self.heat_transfer_scale

    @property
    def model_ohm(self) -> float:
        return self.resistance_ohm * self.resistance_scale


class TwoLayerSettings(EconomicSettings):
    """The keys that it shares with the single layer are the scheduler's."""

    preview: Literal["exact", "traffic"] = "traffic"
    step_s: float = Field(5.0, ge=1, le=60)
    pilot_horizon_s: float = Field(15.0, ge=1, le=3600)
    pilot_step_s: float = Field(1.0, ge=1, le=60)
    pilot_soc_weight: float = Field(1e4, ge=0, le=1e10)
    ioch: bool = True
    ioch_weight_w_per_k2: float = Field(1e5, gt=0, le=1e10)
    use_headroom: bool = False

    @model_validator(mode="after")
    def _check_layers(self) -> Self:
        if not self.pilot_step_s <= self.pilot_horizon_s <= self.horizon_s:
            raise ValueError("pilot_horizon_s must lie between pilot_step_s and horizon_s")
        if self.pilot_step_s > self.step_s:
            raise ValueError("pilot_step_s must not be longer than step_s")
        return self


def grid(horizon_s: float, step_s: float, period_s: float) -> tuple[int, float]:
    """The number and the length of a plan's steps. None is shorter than a command lasts."""
    step_s = max(step_s, period_s)
    return max(math.floor(horizon_s / step_s + 1e-9), 1), step_s
