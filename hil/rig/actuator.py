"""One `[actuators.NAME]` table: a command's limits, and what it does to the pack."""

import math
from typing import Any, Literal, Self

from pydantic import model_validator

from hil.core.settings import Settings
from hil.rig.sample import Sample
from hil.rig.signals import Resolution, Unit

_OF_THE_DBC = {
    "air_flow_kgps": {"effect": "moves", "medium": "air_temp_c"},
    "fan_velocity_mps": {"effect": "moves", "medium": "air_temp_c"},
    "module_flow_kgps": {"effect": "moves", "medium": "air_temp_c"},
    "liquid_flow_kgps": {"effect": "moves", "medium": "coolant_temp_c"},
    "chiller_power_w": {"effect": "cools"},
    "precooling": {"effect": "cools"},
    "heater_1_power_w": {"effect": "heats"},
    "heater_2_power_w": {"effect": "heats"},
    "heater_3_power_w": {"effect": "heats"},
}
"""A rig file need not say what these commands do."""


class Actuator(Settings):
    """The limits of one command, in the unit that ends its name."""

    effect: Literal["cools", "heats", "moves", "other"] = "other"
    """On the pack. One that `moves` a medium draws the pack toward that medium's temperature."""
    medium: str | None = None
    """The measurement that has the temperature of what it moves."""
    min: float = 0.0
    max: float
    safe: float
    """What is applied when the loop is broken, as far as the pack's temperature allows."""
    over_temp: float | None = None
    """What is applied to a pack that is too hot, unless it would heat it. By default, `max`."""
    unit: Unit | None = None
    resolution: Resolution | None = None
    """On the bus. Only an own actuator has these two: one that `bus.command` does not carry."""

    def cooling_sign(self, sample: Sample) -> int:
        """1 if more of it cools the pack in this step, -1 if it heats it, and 0 if neither."""
        if self.medium is not None:  # One that is not measured is taken to cool.
            return -1 if vars(sample).get(self.medium, math.nan) > sample.pack_temp_c else 1
        return 1 if self.effect == "cools" else -1 if self.effect == "heats" else 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.min <= self.safe <= self.max and self.min < self.max):
            raise ValueError(
                f"min ({self.min:g}) must be below max ({self.max:g}), "
                f"and safe ({self.safe:g}) between them"
            )
        if self.over_temp is not None and not self.min <= self.over_temp <= self.max:
            raise ValueError(f"over_temp ({self.over_temp:g}) must lie between min and max")
        if (self.effect == "moves") != (self.medium is not None):
            raise ValueError(
                'effect = "moves" and medium go together, as in medium = "coolant_temp_c"'
            )
        return self

    @model_validator(mode="before")
    @classmethod
    def _add_defaults(cls, table: Any) -> Any:
        if isinstance(table, dict) and "max" in table:
            if table.get("effect") == "heats":
                return dict.fromkeys(("safe", "over_temp"), table.get("min", 0.0)) | table
            return {"safe": table["max"], **table}
        return table


def with_usual_effect(name: str, table: Any) -> Any:
    """The table of the command `name`, with what that command does where it does not say."""
    usual = _OF_THE_DBC.get(name, {})
    is_usual = isinstance(table, dict) and table.get("effect") in (None, usual.get("effect"))
    return usual | table if is_usual else table
