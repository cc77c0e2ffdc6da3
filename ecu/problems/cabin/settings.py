"""The keys of the two controllers. docs/model3-cabin.md explains them."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from hil import Settings
from hil.rig.schema import Temperature

Positive = Annotated[float, Field(gt=0, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
_Row = list[Annotated[float, Field(ge=-1e9, le=1e9)]]
MAX_UNITS = 64


class Network(Settings):
    """One hidden layer. A row has a weight for each input to its unit, and then the bias."""

    INPUTS: ClassVar[int]
    OUTPUTS: ClassVar[int]
    lowest: _Row
    highest: _Row
    """Each input is held within these, and mapped from them onto -1 to 1."""
    hidden: list[_Row] = Field(min_length=1, max_length=MAX_UNITS)
    output: list[_Row]

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        inputs, units = self.INPUTS, len(self.hidden)
        rows = [self.lowest, self.highest, *self.hidden, *self.output]
        lengths = [inputs] * 2 + [inputs + 1] * units + [units + 1] * self.OUTPUTS
        if [len(row) for row in rows] != lengths:
            raise ValueError(
                f"lowest and highest need {inputs} entries, each row of hidden {inputs + 1}, and "
                f"output must be {self.OUTPUTS} by {units + 1}. `hil train` writes such a table"
            )
        if any(low >= high for low, high in zip(self.lowest, self.highest, strict=True)):
            raise ValueError("each entry of lowest must be below that of highest")
        return self


class FlowNetwork(Network):
    INPUTS, OUTPUTS = 4, 1


class Predictor(Network):
    INPUTS, OUTPUTS = 5, 4


class SeparateSettings(Settings):
    target_temp_c: Temperature
    cell_filter_s: NonNegative
    resistance_ohm: Positive
    resistance_scale: float = Field(1.0, gt=0, le=100)
    heat_transfer_scale: float = Field(1.0, gt=0, le=100)
    max_flow_rate_kgps_per_s: Positive
    switch_k: Positive
    balanced_k: NonNegative
    precooling_on_c: Temperature
    precooling_off_c: Temperature
    precooled_temp_c: Temperature
    cabin_target_c: Temperature
    proportional_w_per_k: NonNegative
    integral_w_per_k_s: NonNegative
    usual_load_w: NonNegative
    max_cooling_rate_w_per_s: Positive
    max_ac_power_w: Positive
    carnot_share: float = Field(gt=0, le=1)
    approach_k: float = Field(ge=1, le=50)
    flow_network: FlowNetwork

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for lower, upper in (("precooling_off_c", "precooling_on_c"), ("balanced_k", "switch_k")):
            if getattr(self, lower) >= getattr(self, upper):
                raise ValueError(f"{lower} must be below {upper}")
        return self


class MpcSettings(SeparateSettings):
    stages: int = Field(ge=1, le=60)
    stage_s: int = Field(ge=1, le=60)
    power_weight: NonNegative
    pack_weight: NonNegative
    cabin_weight: NonNegative
    pack_slack_k: NonNegative
    cabin_slack_k: NonNegative
    stiffening: NonNegative
    particles: int = Field(ge=2, le=1024)
    iterations: int = Field(ge=0, le=1000)
    seed: int = Field(0, ge=0, lt=2**63)
    modules: int = Field(ge=1, le=100_000)
    fan_linear_pa_per_kgps: NonNegative
    fan_square_pa_per_kgps2: NonNegative
    fan_efficiency: float = Field(gt=0, le=1)
    cabin_j_per_k: Positive
    cabin_w_per_k: Positive
    sensor_lag_s: NonNegative
    observer_s: Positive
    predictor: Predictor
