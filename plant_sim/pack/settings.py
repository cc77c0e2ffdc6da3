"""The `[plant]` table of the plant `pack`. docs/models.md gives the equations."""

from typing import Literal, Self

from pydantic import model_validator

from plant_sim.parts.settings import (
    CarSettings,
    ChannelSettings,
    ChillerSettings,
    HybridSettings,
    Loop,
    OnOffSettings,
    TubeBankSettings,
)


class PlantSettings(CarSettings):
    hybrid: HybridSettings | None = None
    air: ChannelSettings | None = None
    liquid: ChannelSettings | None = None
    fan_model: Literal["tube-bank", "on-off"] = "tube-bank"
    tube_bank: TubeBankSettings | None = None
    on_off: OnOffSettings | None = None
    chiller: ChillerSettings | None = None

    @property
    def loops(self) -> dict[str, Loop]:
        """Under the name of the command that drives each."""
        loops = {
            "air_flow_kgps": self.air,
            "liquid_flow_kgps": self.liquid,
            "fan_velocity_mps": self.fan,
            "chiller_power_w": self.chiller,
        }
        return {name: loop for name, loop in loops.items() if loop is not None}

    @property
    def fan(self) -> TubeBankSettings | OnOffSettings | None:
        return self.on_off if self.fan_model == "on-off" else self.tube_bank

    @model_validator(mode="after")
    def _check_fan(self) -> Self:
        if self.fan_model == "on-off" and self.on_off is None:
            raise ValueError('fan_model = "on-off" needs a table [plant.on_off]')
        return self
