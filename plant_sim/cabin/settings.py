"""The `[plant]` table of a rig with a cabin. docs/model3-cabin.md gives the equations."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hil.core.settings import Settings
from plant_sim.parts.settings import (
    CarSettings,
    Fraction,
    MediumTemperature,
    NonNegative,
    Positive,
)

CELLS = 10
"""In a module, each with a channel on either side."""
Gap = Annotated[float, Field(ge=1e-4, le=1)]


class AuxiliarySettings(Settings):
    deviation_w: NonNegative
    hold_s: int = Field(ge=1, le=3600)


class DuctSettings(Settings):
    cell_length_m: Gap
    cell_width_m: Gap
    cell_pitch_m: Gap
    gap_m: Gap
    end_gap_m: Gap
    inlet_m: Gap
    outlet_m: Gap
    valve_travel_m: NonNegative
    channel_loss: float = Field(ge=0, le=1000)
    fan_efficiency: float = Field(gt=0, le=1)
    time_constant_s: NonNegative

    @model_validator(mode="after")
    def _check_outlets(self) -> Self:
        if self.valve_travel_m >= self.outlet_m:
            raise ValueError("valve_travel_m must be less than outlet_m")
        return self


class PanelSettings(Settings):
    area_m2: NonNegative
    absorptivity: Fraction
    resistance_m2_k_per_w: NonNegative
    heat_capacity_j_per_m2_k: NonNegative


class PaneSettings(Settings):
    share: Fraction
    tilt_deg: float = Field(ge=0, le=90)


class CabinSettings(Settings):
    initial_temp_c: MediumTemperature
    volume_m3: Positive
    solar_w_per_m2: float = Field(ge=0, le=2000)
    inside_w_per_m2_k: Positive
    roof: PanelSettings
    windows: PanelSettings
    panes: list[PaneSettings]
    transmissivity: Fraction
    shading: Fraction
    passengers: int = Field(ge=0, le=100)
    air_flow_kgps: NonNegative
    fresh_share: Fraction
    interior_w_per_k: NonNegative
    interior_j_per_k: Positive

    @model_validator(mode="after")
    def _check_panes(self) -> Self:
        if sum(pane.share for pane in self.panes) > 1 + 1e-9:
            raise ValueError("the shares of the panes must not add up to more than 1")
        return self


class AirConditioningSettings(Settings):
    max_power_w: Positive
    max_rate_w_per_s: Positive
    carnot_share: float = Field(gt=0, le=1)
    approach_k: float = Field(ge=1, le=50)
    precooled_temp_c: MediumTemperature
    cut_out_temp_c: MediumTemperature


class CabinPlantSettings(CarSettings):
    auxiliaries: AuxiliarySettings
    duct: DuctSettings
    cabin: CabinSettings
    air_conditioning: AirConditioningSettings

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        if self.pack.nodes != CELLS:
            raise ValueError(f"pack.nodes must be {CELLS}, one for each cell of a module")
        return self
