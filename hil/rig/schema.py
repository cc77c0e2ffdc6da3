"""The tables of a rig file that belong to the bench. Plants and controllers bring their own."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from btms_hil_rigs import DEFAULT_FALLBACK
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, field_validator, model_validator

from hil.bus.bitrates import DEFAULT_BPS
from hil.core.clock import NS_PER_S
from hil.core.settings import Settings, check_table
from hil.rig.actuator import Actuator as Actuator
from hil.rig.actuator import with_usual_effect
from hil.rig.changes import Change
from hil.rig.faults import Fault
from hil.rig.mapping import MappingSettings
from hil.rig.requirements import CheckSettings, Requirement
from hil.rig.signals import Measurement, bad_name

FORMAT = 1
DEFAULT_PLANT_STEP_S = 0.01
MAX_STEPS = 2**32 - 1

Mode = Literal["realtime", "lockstep", "model"]
_TEMP_RANGE_C = (-40, 120)
Temperature = Annotated[float, Field(ge=_TEMP_RANGE_C[0], le=_TEMP_RANGE_C[1])]
"""In °C, within what the bus can carry."""
_USUAL_MEASUREMENTS = ["PackElectrical", "PackThermal"]
_Amount = Annotated[float, Field(ge=0)]


class RunSettings(Settings):
    mode: Mode = "realtime"
    speed: float = Field(1.0, ge=0.01, le=100_000)
    cycle: str = "udds"
    speed_unit: str | None = None
    columns: list[str] | None = None
    duration_s: float | None = Field(None, gt=0)
    seed: int = Field(0, ge=0, lt=2**63)


class TimingSettings(Settings):
    control_period_s: float = Field(1.0, ge=0.001, le=60)
    actuation_delay_s: float | None = Field(None, ge=1e-5)
    plant_step_s: float | None = Field(None, ge=1e-6, le=1)
    turnaround_budget_s: float = Field(0.001, gt=0)
    realtime_rights: bool = True
    keep_cores_awake: bool = True

    @property
    def period_ns(self) -> int:
        return round(self.control_period_s * 1e6) * 1000

    @property
    def delay_ns(self) -> int:
        if self.actuation_delay_s is None:
            return self.period_ns // 10
        return round(self.actuation_delay_s * NS_PER_S)

    @property
    def step_s(self) -> float:
        """The plant's step: as given, or the longest up to 10 ms that divides delay and period."""
        if self.plant_step_s is not None:
            return self.plant_step_s
        common_ns = math.gcd(self.period_ns, self.delay_ns)
        return common_ns / math.ceil(common_ns / (DEFAULT_PLANT_STEP_S * NS_PER_S)) / NS_PER_S

    def plant_steps(self, span_ns: int) -> int:
        """How many of the plant's steps make up the period or the delay."""
        return round(span_ns / NS_PER_S / self.step_s)

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if not math.isclose(self.period_ns / NS_PER_S, self.control_period_s, rel_tol=1e-9):
            raise ValueError("control_period_s must be a whole number of microseconds")
        if self.delay_ns >= self.period_ns:
            raise ValueError("actuation_delay_s must be shorter than control_period_s")
        if self.step_s < 1e-6:
            raise ValueError("actuation_delay_s must be a whole number of microseconds")
        for name, span_ns in (
            ("control period", self.period_ns),
            ("actuation delay", self.delay_ns),
        ):
            span_s = span_ns / NS_PER_S
            if not math.isclose(self.plant_steps(span_ns) * self.step_s, span_s, rel_tol=1e-6):
                raise ValueError(
                    f"plant_step_s = {self.step_s:g} must divide the {name}, {span_s:g} s. "
                    "Leave it out to get a step that does"
                )
        return self


class BusSettings(Settings):
    spec: str = "auto"
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)
    """Keywords for python-can's back end."""
    bitrate_bps: int = Field(DEFAULT_BPS, ge=10_000, le=1_000_000)
    data_bitrate_bps: int = Field(2_000_000, ge=10_000, le=15_000_000)
    adapter_boot_s: float = Field(2.0, ge=0, le=60)
    peer_timeout_s: float = Field(30.0, gt=0, le=1e9)
    ecu_keeps_running: bool = False
    dbc: str | None = None
    """A user's file with the messages of the rig's own signals."""
    measurements: list[str] = Field(default_factory=_USUAL_MEASUREMENTS.copy, min_length=1)
    command: str | None = None

    @field_validator("options", mode="before")
    @classmethod
    def _check_options(cls, options: Any) -> Any:
        for key, value in options.items() if isinstance(options, dict) else ():
            if not isinstance(value, int | float | str):
                raise ValueError(f"{key} must be a number, a text, true or false")
        return options


class SensorSettings(Settings):
    noise_k: float = Field(0.05, ge=0, le=10)
    resolution_k: float = Field(0.1, ge=0, le=10)
    time_constant_s: float = Field(3.0, ge=0)


class NominalActuator(Settings):
    """An actuator's strength at each of some commands."""

    command: list[float] = Field(min_length=2)
    heat_w: list[_Amount] | None = None
    """What a heater gives, or a chiller takes."""
    conductance_w_per_k: list[_Amount] | None = None
    """To the medium that it moves, or to a chiller's evaporator."""
    evaporator_temp_c: Temperature | None = None

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        check_table(self, "command", "heat_w", "conductance_w_per_k")
        return self


class NominalPack(Settings):
    """The pack as one temperature, as a data sheet would give it. The ECU's guards rely on it."""

    heat_capacity_j_per_k: float | None = Field(None, gt=0)
    """None if the plant has no such figures."""
    temp_c: list[Temperature] = Field(default_factory=lambda: [25.0], min_length=1)
    resistance_ohm: list[_Amount] = Field(default_factory=lambda: [0.0])
    other_heat_w: float = 0.0
    ambient_w_per_k: _Amount = 0.0
    ambient_signal: str | None = None
    ambient_temp_c: Temperature = 25.0
    """Stands in where `ambient_signal` is not measured."""
    chiller_cuts_heaters: bool = False
    actuators: dict[str, NominalActuator] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        check_table(self, "temp_c", "resistance_ohm")
        return self


class SafetySettings(Settings):
    timeout_periods: int = Field(3, ge=1, le=1000)
    over_temp_c: Temperature = 55.0
    under_temp_c: Temperature = 0.0
    safe_low_c: Temperature = 15.0
    safe_high_c: Temperature = 40.0
    max_temp_rate_k_per_s: float = Field(1.0, gt=0)
    stuck_after_s: float | None = Field(None, gt=0)
    fallback_controller: str = DEFAULT_FALLBACK
    pack: NominalPack = Field(default_factory=NominalPack)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.under_temp_c and self.under_temp_c >= self.over_temp_c:  # The default suits any.
            raise ValueError("under_temp_c must be below over_temp_c")
        if self.safe_low_c >= self.safe_high_c:
            raise ValueError("safe_low_c must be below safe_high_c")
        return self


class KpiSettings(Settings):
    band_low_c: Temperature = 20.0
    band_high_c: Temperature = 35.0
    target_temp_c: Temperature | None = None
    temp_penalty: list[float] | None = Field(None, min_length=3, max_length=9)

    def penalty(self, temp_c: NDArray[np.float64]) -> NDArray[np.float64]:
        """What `temp_cost` is the mean of. It is zero at the best temperature."""
        if self.temp_penalty is None:
            middle_c = (self.band_low_c + self.band_high_c) / 2
            return (temp_c - (middle_c if self.target_temp_c is None else self.target_temp_c)) ** 2
        highest_first = self.temp_penalty[::-1]
        turns_c = np.roots(np.polyder(highest_first)).real.clip(*_TEMP_RANGE_C)
        least = np.polyval(highest_first, [*turns_c, *_TEMP_RANGE_C]).min()
        return np.asarray(np.polyval(highest_first, temp_c) - least)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.band_low_c >= self.band_high_c:
            raise ValueError("band_low_c must be below band_high_c")
        return self


class Rig(Settings):
    """A whole rig. `plant`, `controller` and `controllers` are checked by their plug-ins."""

    format: int = FORMAT
    name: str = "rig"
    description: str = ""
    run: RunSettings = Field(default_factory=RunSettings)
    timing: TimingSettings = Field(default_factory=TimingSettings)
    bus: BusSettings = Field(default_factory=BusSettings)
    mapping: MappingSettings | None = None
    sensor: SensorSettings = Field(default_factory=SensorSettings)
    safety: SafetySettings = Field(default_factory=SafetySettings)
    kpi: KpiSettings = Field(default_factory=KpiSettings)
    measurements: dict[str, Measurement] = Field(default_factory=dict)
    actuators: dict[str, Actuator] = Field(min_length=1)
    plant: dict[str, Any] = Field(default_factory=dict)
    """An ECU alone and a replay need none."""
    controller: dict[str, Any]
    controllers: dict[str, dict[str, Any]] = Field(default_factory=dict)
    faults: list[Fault] = Field(default_factory=list)
    changes: list[Change] = Field(default_factory=list)
    requirements: list[Requirement] = Field(default_factory=list)
    checks: CheckSettings = Field(default_factory=CheckSettings)
    _warnings: tuple[str, ...] = PrivateAttr(())
    _originals: dict[str, str] = PrivateAttr(default_factory=dict)

    @field_validator("actuators", mode="before")
    @classmethod
    def _add_effects(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        return {name: with_usual_effect(name, table) for name, table in tables.items()}

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if reason := bad_name([*self.measurements, *self.actuators]):
            raise ValueError(f"each measurement and actuator needs a usable name, and {reason}")
        return self

    @property
    def warnings(self) -> tuple[str, ...]:
        """What its files and options say that will not work as their writer may think."""
        return self._warnings

    def warn(self, *sentences: str) -> None:
        self._warnings += sentences

    @property
    def originals(self) -> dict[str, str]:
        """If it was read from a run folder, the file that each copy there is a copy of."""
        return self._originals

    @property
    def timeout_ns(self) -> int:
        """The plant time after which a node without valid input goes to its safe output."""
        return self.safety.timeout_periods * self.timing.period_ns

    @property
    def controller_name(self) -> str:
        return str(self.controller["name"])

    @property
    def controller_table(self) -> dict[str, Any]:
        """The settings of the chosen controller: its own table, under those in `[controller]`."""
        overrides = {key: value for key, value in self.controller.items() if key != "name"}
        return merged(self.controllers.get(self.controller_name, {}), overrides)

    @property
    def plant_table(self) -> dict[str, Any]:
        return {key: value for key, value in self.plant.items() if key != "model"}

    def steps(self, cycle_duration_s: float) -> int:
        """How many control steps the run has."""
        duration_ns = round((self.run.duration_s or cycle_duration_s) * NS_PER_S)
        return max(1, -(-duration_ns // self.timing.period_ns))


def merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """`over` laid on `base`, table by table. Any other value, a list too, is replaced whole."""
    result = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result
