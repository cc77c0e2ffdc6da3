"""The keys of `nmpc` and `nmpc-ip`. Equations are those of Masoudi 2017."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ecu.problems.loop_model import LoopModel
from hil import Settings
from hil.rig.schema import Temperature

FAN, CHILLER = "fan_velocity_mps", "chiller_power_w"


class NmpcSettings(Settings):
    cost: Literal["tracking", "adaptive"] = "tracking"
    horizon_s: float = Field(200.0, ge=1, le=3600)
    intervals: int = Field(20, ge=1, le=1000)
    terminal_s: float = Field(0.0, ge=0)
    trip_s: float | None = Field(None, gt=0)
    velocity_weight: float = Field(0.01, ge=0)
    soc_weight: float = Field(1e5, ge=0)  # Equation 4.29, in place of velocity_weight.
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
    a1: float | None = Field(None, gt=0)
    a2: float | None = Field(None, gt=0)
    a3: float | None = Field(None, lt=0)
    a4: float | None = Field(None, gt=0)  # K/W, with the fan off.
    a5: float | None = Field(None, gt=0)  # J/K
    # The model of any other rig.
    loops: dict[str, LoopModel] = Field(default_factory=dict)
    chiller_cop: float | None = Field(None, gt=0)
    heat_capacity_j_per_k: float | None = Field(None, gt=0)
    capacity_ah: float | None = Field(None, gt=0)
    # Of both.
    resistance_ohm: float = Field(gt=0)
    heat_transfer_scale: float = Field(1.0, gt=0, le=100)
    resistance_scale: float = Field(1.0, gt=0, le=100)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.min_temp_c >= self.max_temp_c:
            raise ValueError("min_temp_c must be below max_temp_c")
        needed = ("a1", "a2", "a3") if self.is_fan else ("heat_capacity_j_per_k", "capacity_ah")
        if missing := [key for key in needed if getattr(self, key) is None]:
            kind = "without" if self.is_fan else "with"
            raise ValueError(f"a model {kind} loops or chiller_cop needs {', '.join(missing)}")
        if (self.a4 is None) != (self.a5 is None):
            raise ValueError("a4 and a5 go together")
        return self

    @property
    def is_fan(self) -> bool:
        return not self.loops and self.chiller_cop is None

    @property
    def fan_constants(self) -> tuple[float, float, float]:
        assert self.a1 and self.a2 and self.a3  # noqa: PT018
        return self.a1, self.a2, self.a3

    @property
    def natural_per_s(self) -> float:
        return 1 / (self.a4 * self.a5) if self.a4 and self.a5 else 0.0
