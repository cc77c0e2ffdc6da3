"""The keys that a physical rig adds to `[plant]`. docs/physical-rig.md explains them."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.core.settings import Settings
from hil.rig.schema import Temperature
from plant_sim.pack.settings import PlantSettings
from plant_sim.parts.settings import Fraction, NonNegative, Positive

_KEYS_OF_KIND = {
    "thermistor": ("resistance_at_25_c_ohm", "beta_k", "series_ohm"),
    "table": ("voltage_v", "value"),
    "none": (),
}


def _rises(numbers: list[float]) -> bool:
    return all(earlier < later for earlier, later in pairwise(numbers))


def _check_table(x_name: str, x: list[float], y_name: str, y: list[float]) -> None:
    if len(x) < 2 or not _rises(x):
        raise ValueError(f"{x_name} needs two or more entries, each above the one before")
    if len(y) != len(x):
        raise ValueError(f"{y_name} needs {len(x)} entries, one for each {x_name}")


class InputSettings(Settings):
    """The keys of another kind are ignored, because a rig cannot remove those that it inherits."""

    kind: Literal["thermistor", "table", "none"]
    resistance_at_25_c_ohm: Positive | None = None
    beta_k: float | None = Field(None, ge=1000, le=10_000)
    series_ohm: Positive | None = None
    voltage_v: list[NonNegative] = Field(default_factory=list)
    value: list[float] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if missing := [key for key in _KEYS_OF_KIND[self.kind] if not getattr(self, key)]:
            raise ValueError(f'kind = "{self.kind}" needs {" and ".join(missing)}')
        if self.kind == "table":
            _check_table("voltage_v", self.voltage_v, "value", self.value)
        return self


_NO_INPUT = Field(default_factory=lambda: InputSettings(kind="none"))


class InputsSettings(Settings):
    """In the order of the board's pins, A0 to A3, and by their names on the bus."""

    pack_temp_c: InputSettings
    air_temp_c: InputSettings = _NO_INPUT
    coolant_temp_c: InputSettings = _NO_INPUT
    pack_current_a: InputSettings = _NO_INPUT

    @model_validator(mode="after")
    def _check_kinds(self) -> Self:
        cell = self.pack_temp_c
        if cell.kind == "none" or (cell.kind == "table" and not _rises(cell.value[::-1])):
            raise ValueError(
                "pack_temp_c must be a thermistor, or a table whose value falls as voltage_v "
                "rises: the firmware's cut-off takes a low voltage for a hot cell"
            )
        if self.pack_current_a.kind == "thermistor":
            raise ValueError('pack_current_a cannot be a thermistor. Give it kind = "table"')
        return self


class OutputSettings(Settings):
    command: list[float]
    duty: list[Fraction]

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        _check_table("command", self.command, "duty", self.duty)
        if self.duty != sorted(self.duty) or not self.duty[-1]:
            raise ValueError("duty must end above 0 and never fall: the board cools at full duty")
        return self


class OutputsSettings(Settings):
    fan: OutputSettings | None = None
    pump: OutputSettings | None = None


class HeaterSettings(Settings):
    full_power_w: Positive
    dummy_heat_capacity_j_per_k: Positive


class PhysicalSettings(PlantSettings):
    port: str = ""
    connect_timeout_s: float = Field(5.0, gt=0, le=60)
    supply_v: float = Field(5.0, ge=1.8, le=5.5)
    load: Literal["simulated", "measured"] = "simulated"
    cutoff_temp_c: Temperature
    inputs: InputsSettings
    outputs: OutputsSettings
    heater: HeaterSettings | None = None

    @field_validator("port")
    @classmethod
    def _refuse_urls(cls, port: str) -> str:
        if "://" in port:
            raise ValueError("it must be a device of this machine, such as /dev/ttyACM0, not a URL")
        if not port.isprintable():
            raise ValueError("it has a control character")
        return port

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.load == "simulated" and self.heater is None:
            raise ValueError('load = "simulated" needs a [plant.heater] to play the heat')
        if self.load == "measured" and self.inputs.pack_current_a.kind == "none":
            raise ValueError('load = "measured" needs a table in [plant.inputs.pack_current_a]')
        for name, each in self.inputs:
            if each.kind == "table" and each.voltage_v[-1] > self.supply_v:
                raise ValueError(
                    f"inputs.{name}.voltage_v goes above supply_v, {self.supply_v:g} V, "
                    "which is the most that the board can read"
                )
        return self
