"""The tables under `[plant]` that several plants have. docs/models.md gives the equations."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from hil.core.settings import Settings, check_table
from hil.rig.schema import Temperature

MOST_NODES = 64
MOST_BRANCHES = 4
_USUAL_APPROACH_K = 5.0

Positive = Annotated[float, Field(gt=0, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Fraction = Annotated[float, Field(ge=0, le=1)]
MediumTemperature = Annotated[float, Field(ge=-40, le=85)]


class VehicleSettings(Settings):
    """`[plant.vehicle]`: the road load, and the efficiencies between wheel and pack."""

    mass_kg: Positive
    rotating_mass_kg: NonNegative
    drag_coefficient: NonNegative
    frontal_area_m2: NonNegative
    rolling_coefficient: Fraction
    air_density_kg_per_m3: NonNegative
    drive_efficiency: float = Field(gt=0, le=1)
    regen_efficiency: Fraction
    auxiliary_power_w: NonNegative
    max_regen_power_w: NonNegative
    traffic_window_s: int = Field(250, ge=1, le=3600)


class HybridSettings(Settings):
    max_battery_power_w: Positive
    sustain_soc: Fraction
    blend_soc: float = Field(gt=0, le=1)


class BranchSettings(Settings):
    time_constant_s: Positive
    resistance_ohm: Positive
    resistance_scale: list[list[Positive]] | None = None
    tafel_v: Positive | None = None


class DiffusionSettings(Settings):
    time_constant_s: Positive
    depletion_at_1c: list[Annotated[float, Field(ge=0, le=10)]]


class CellSettings(Settings):
    """`[plant.cell]`: one cell's circuit, with maps over charge and temperature."""

    capacity_ah: Positive
    heat_capacity_j_per_k: Positive
    min_voltage_v: Positive
    max_voltage_v: Positive
    resistance_ohm: Positive
    charge_resistance_ohm: Positive | None = None
    soc: list[Fraction] = Field(min_length=2)
    temp_c: list[Temperature] = Field(min_length=1)
    ocv_v: list[Positive]
    entropic_v_per_k: list[Annotated[float, Field(ge=-0.005, le=0.005)]]
    resistance_scale: list[list[Positive]]
    charge_resistance_scale: list[list[Positive]] | None = None
    rc: list[BranchSettings] | None = Field(None, max_length=MOST_BRANCHES)
    diffusion: DiffusionSettings | None = None

    @property
    def one_second_ohm(self) -> float:
        """The nominal resistance, with as much of each RC branch as a second brings in."""
        return self.resistance_ohm - sum(
            each.resistance_ohm * math.expm1(-1 / each.time_constant_s) for each in self.rc or ()
        )

    @model_validator(mode="after")
    def _check_maps(self) -> Self:
        check_table(self, "soc", "ocv_v", "entropic_v_per_k")
        check_table(self, "temp_c")
        maps = {
            name: getattr(self, name) for name in ("resistance_scale", "charge_resistance_scale")
        }
        for index, branch in enumerate(self.rc or ()):
            maps[f"rc[{index}].resistance_scale"] = branch.resistance_scale
        for name, rows in maps.items():
            if rows is not None and [len(row) for row in rows] != [len(self.soc)] * len(
                self.temp_c
            ):
                raise ValueError(f"{name} needs a row for each temp_c, with an entry for each soc")
        if self.diffusion and len(self.diffusion.depletion_at_1c) != len(self.temp_c):
            raise ValueError("diffusion.depletion_at_1c needs an entry for each temp_c")
        if not self.min_voltage_v < min(self.ocv_v) <= max(self.ocv_v) <= self.max_voltage_v:
            raise ValueError("ocv_v must lie between min_voltage_v and max_voltage_v")
        return self


class PackSettings(Settings):
    series: int = Field(ge=1, le=1000)
    parallel: int = Field(ge=1, le=1000)
    nodes: int = Field(ge=1, le=MOST_NODES)
    node_conductance_w_per_k: NonNegative
    natural_conductance_w_per_k: NonNegative
    exhaust_heat_w: NonNegative


class LoopSettings(Settings):
    rated_power_w: NonNegative
    time_constant_s: NonNegative
    inlet_temp_c: MediumTemperature | None = None


class ExchangerSettings(Settings):
    """A stream along a wall. The wall's conductance follows a power of the flow."""

    rated_flow_kgps: Positive
    rated_conductance_w_per_k: Positive
    flow_exponent: float = Field(gt=0, le=1)
    specific_heat_j_per_kg_k: Positive


class ChannelSettings(ExchangerSettings, LoopSettings):
    """An exchanger with its own fan or pump."""


class TubeBankSettings(LoopSettings):
    rated_velocity_mps: Positive
    diameter_m: Positive
    transverse_pitch_m: Positive
    longitudinal_pitch_m: Positive
    rows: int = Field(ge=16)  # With fewer, the correlation needs a correction of over 1%.
    duct_area_m2: Positive

    @model_validator(mode="after")
    def _check_gaps(self) -> Self:
        if min(self.transverse_pitch_m, self.diagonal_pitch_m) <= self.diameter_m:
            raise ValueError("the pitches must leave a gap between tubes of this diameter_m")
        return self

    @property
    def diagonal_pitch_m(self) -> float:
        return float((self.longitudinal_pitch_m**2 + (self.transverse_pitch_m / 2) ** 2) ** 0.5)


class OnOffSettings(LoopSettings):
    air_flow_kgps: Positive
    specific_heat_j_per_kg_k: Positive
    resistance_k_per_w: Positive


class ChillerSettings(Settings):
    cop: float = Field(gt=0, le=20)
    time_constant_s: NonNegative
    evaporator_temp_c: MediumTemperature = 0.0
    conductance_w_per_k: Positive | None = None

    def evaporator_w_per_k(self, max_power_w: float) -> float:
        """As given, or else enough for its full capacity 5 K above the evaporator."""
        return self.conductance_w_per_k or self.cop * max_power_w / _USUAL_APPROACH_K


Stream = ChannelSettings | TubeBankSettings | OnOffSettings
Loop = Stream | ChillerSettings


class CarSettings(Settings):
    """What every plant has."""

    initial_temp_c: Temperature
    ambient_temp_c: MediumTemperature
    initial_soc: Fraction
    vehicle: VehicleSettings
    cell: CellSettings
    pack: PackSettings
