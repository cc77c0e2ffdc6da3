"""A cooling loop as the MPCs picture it: Zhu 2018, equations 7 and 8."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal

from pydantic import Field

from hil import InputError, Settings
from hil.rig.schema import Actuator


class LoopModel(Settings):
    """One cooling loop at its rated command. Stream and power go with the flow and its cube."""

    inlet_signal: Literal["air_temp_c", "coolant_temp_c"]
    rated_command: float = Field(gt=0)
    rated_power_w: float = Field(gt=0)
    rated_stream_w_per_k: float = Field(gt=0)
    rated_conductance_w_per_k: float = Field(gt=0)
    flow_exponent: float = Field(gt=0, le=1)

    def power_w(self, command: float) -> float:
        return self.rated_power_w * (command / self.rated_command) ** 3

    def stream_and_wall_w_per_k(self, command: float) -> tuple[float, float]:
        """ṁ·cp and hA."""
        relative = max(command / self.rated_command, 0.0)
        wall = self.rated_conductance_w_per_k * relative**self.flow_exponent
        return self.rated_stream_w_per_k * relative, wall

    def cooling_w_per_k(self, command: float, heat_transfer_scale: float) -> float:
        """Equations 7 and 8: the heat removed for each kelvin above the inlet."""
        stream, wall = self.stream_and_wall_w_per_k(command)
        return -stream * math.expm1(-heat_transfer_scale * wall / stream) if stream else 0.0


def check_described(described: Iterable[str], actuators: Mapping[str, Actuator]) -> None:
    """Check that the model has the rig's actuators.

    Raises:
        InputError: The controller's model is of other actuators than the rig's.
    """
    if set(described) != set(actuators):
        raise InputError(
            f"The controller's model describes {', '.join(described) or 'nothing'}, but the rig's "
            f"actuators are {', '.join(actuators)}. They must be the same."
        )
