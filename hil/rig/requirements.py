"""What a rig asks of a run: its `[[requirements]]`, and its `[checks]`."""

import math
import re
from typing import Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from hil.core.errors import unknown
from hil.core.settings import Settings
from hil.rig.faults import KINDS
from hil.rig.signals import STATE_COLUMNS

KPIS = (
    "thermal_energy_wh",
    "battery_energy_wh",
    "curtailed_energy_wh",
    "final_temp_c",
    "max_temp_c",
    "final_soc",
    "band_violation_kh",
    "temp_cost",
    "command_changes",
    "max_cell_temp_c",
    "min_cell_temp_c",
    "max_spread_k",
)
CHECKS = ("controller_ran", "controller_in_time", "model_in_range")
REPLAY_CHECKS = ("controller_ran", "enough_compared")
TIMING_COUNTS = ("deadline_misses", "over_budget", "overruns")
PERCENTILE = re.compile(r"((?:solve|turnaround|round_trip|wakeup)_us)\.(?:max|p(\d\d?(?:\.\d+)?))")
_SUBJECTS = ("kpi", "timing", "signal", "fault")
_ONLY_FOR = {"from_s": "signal", "to_s": "signal", "equals": "signal", "response": "fault"}

Response = Literal["detection_s", "reaction_s", "recovery_s"]


class Finding(NamedTuple):
    verdict: Literal["pass", "fail", "untested"]
    detail: str
    value: float | str | None = None
    time_s: float | None = None


class CheckSettings(Settings):
    allow: list[str] = Field(default_factory=list)
    """The checks whose failure does not fail the run."""

    @field_validator("allow", mode="before")
    @classmethod
    def _one_name_is_enough(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names

    @field_validator("allow")
    @classmethod
    def _check_names(cls, names: list[str]) -> list[str]:
        for name in names:
            if name not in (known := {*CHECKS, *REPLAY_CHECKS}):
                raise ValueError(str(unknown("check", name, known)))
        return names


class Requirement(Settings):
    name: str | None = None
    kpi: str | None = None
    timing: str | None = None
    signal: str | None = None
    fault: str | None = None
    response: Response | None = None
    from_s: float | None = Field(None, ge=0)
    to_s: float | None = Field(None, ge=0)
    min: float | None = None
    max: float | None = None
    target: float | None = None
    tolerance: float | None = Field(None, ge=0)
    equals: Literal["normal", "degraded", "failsafe"] | None = None

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value that pass."""
        if self.target is not None and self.tolerance is not None:
            return self.target - self.tolerance, self.target + self.tolerance
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    @model_validator(mode="after")
    def _check_subject(self) -> Self:
        subjects = [key for key in _SUBJECTS if getattr(self, key) is not None]
        if len(subjects) != 1:
            raise ValueError(f"a requirement needs exactly one of {', '.join(_SUBJECTS)}")
        for key, subject in _ONLY_FOR.items():
            if getattr(self, key) is not None and subjects != [subject]:
                raise ValueError(f"{key} goes only with {subject}")
        if self.kpi is not None and self.kpi not in KPIS:
            raise ValueError(str(unknown("kpi", self.kpi, KPIS)))
        if self.fault is not None and self.fault not in KINDS:
            raise ValueError(str(unknown("fault", self.fault, KINDS)))
        if self.timing not in (None, *TIMING_COUNTS) and not PERCENTILE.fullmatch(
            self.timing or ""
        ):
            other = "a percentile such as turnaround_us.p99, solve_us.p99.9 or round_trip_us.max"
            raise ValueError(str(unknown("timing", self.timing or "", TIMING_COUNTS, other)))
        if self.to_s is not None and self.to_s < (self.from_s or 0):
            raise ValueError("to_s must not be before from_s")
        return self

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        keys = ("min", "max", "target", "tolerance", "equals")
        given = {key for key in keys if getattr(self, key) is not None}
        if self.signal in STATE_COLUMNS:
            if given != {"equals"}:
                raise ValueError(f'{self.signal} takes only equals, as in equals = "normal"')
        elif given not in ({"min"}, {"max"}, {"min", "max"}, {"target", "tolerance"}):
            raise ValueError("give its limits as min, max or both, or as target and tolerance")
        if self.limits[0] > self.limits[1]:
            raise ValueError("min must not be above max")
        return self
