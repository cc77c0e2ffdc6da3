"""The `[plant]` table of the model `zones`. docs/etron.md gives the equations."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from hil.core.settings import Settings
from hil.rig.schema import Temperature
from plant_sim.parts.settings import (
    CarSettings,
    ChillerSettings,
    Fraction,
    NonNegative,
    Positive,
)

ZONES = 3


def _check_spans(spans: Any) -> Any:
    if not isinstance(spans, list) or not all(
        isinstance(span, list) and len(span) == 2 for span in spans
    ):
        raise ValueError("write spans of seconds as in [[0, 600], [900, 1200]], or [] for never")
    return spans


Spans = Annotated[list[list[NonNegative]], BeforeValidator(_check_spans)]


class ScheduleSettings(Settings):
    """When each is on: from the first second of a span, until just before the second."""

    sport: Spans = Field(default_factory=list)
    parked: Spans = Field(default_factory=list)
    preconditioning: Spans = Field(default_factory=list)
    charge_announced: Spans = Field(default_factory=list)
    charging: Spans = Field(default_factory=list)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for name, spans in self:
            for from_s, to_s in spans:
                if to_s <= from_s:
                    raise ValueError(
                        f"the span [{from_s:g}, {to_s:g}] of {name} must end after it begins. "
                        "Its second number is a time, not a duration"
                    )
        return self


class ZoneSettings(Settings):
    exposure: list[Positive] = Field(min_length=ZONES, max_length=ZONES)
    heater_time_constant_s: NonNegative


class CoolantSettings(Settings):
    flow_kgps: Positive
    specific_heat_j_per_kg_k: Positive
    heat_capacity_j_per_k: Positive
    conductance_w_per_k: Positive
    natural_conductance_w_per_k: NonNegative
    pump_power_w: NonNegative
    pump_run_on_s: NonNegative


class ChargerSettings(Settings):
    power_w: Positive
    soc: list[Fraction] = Field(min_length=1)
    soc_share: list[Fraction]
    temp_c: list[Temperature] = Field(min_length=1)
    temp_share: list[Fraction]

    @model_validator(mode="after")
    def _check_maps(self) -> Self:
        for axis, shares in (("soc", "soc_share"), ("temp_c", "temp_share")):
            points = getattr(self, axis)
            is_rising = all(earlier < later for earlier, later in pairwise(points))
            if not is_rising or len(getattr(self, shares)) != len(points):
                raise ValueError(f"{axis} must rise, and {shares} needs an entry for each of it")
        return self


class ZonesPlantSettings(CarSettings):
    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    zones: ZoneSettings
    coolant: CoolantSettings
    chiller: ChillerSettings
    charger: ChargerSettings

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        if self.pack.nodes != ZONES:
            raise ValueError(f"pack.nodes must be {ZONES}, one for each heater")
        return self
