"""The `[mapping]` table of a rig file."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hil.core.settings import Settings


class SignalMapping(Settings):
    """Where one of our signals is in their DBC, or the constant that stands in for it."""

    signal: str | None = None
    value: float | None = None
    unit: str | None = None
    sign: Literal[1, -1] | None = None
    scale: float | None = None
    offset: float | None = None
    not_available: int | None = None
    max_age_s: float | None = Field(None, gt=0, le=1e6)

    @model_validator(mode="before")
    @classmethod
    def _a_name_is_enough(cls, table: Any) -> Any:
        return {"signal": table} if isinstance(table, str) else table

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        given = {key for key, value in self if value is not None}
        if (self.signal is None and given != {"value"}) or given >= {"signal", "value"}:
            raise ValueError('give either signal = "MESSAGE.SIGNAL", or a value and nothing else')
        if given & {"scale", "offset"} and (not self.scale or given & {"unit", "sign"}):
            raise ValueError(
                "scale and offset are the whole conversion, so give a scale other than 0, "
                "and neither unit nor sign"
            )
        return self


class RestbusSettings(Settings):
    """For each node, the messages to fill in. Left out: those of the senders that it plays."""

    plant: list[str] | None = None
    ecu: list[str] | None = None


class MappingSettings(Settings):
    dbc: str
    signals: dict[str, SignalMapping] = Field(min_length=1)
    fixed: dict[str, dict[str, Any]] = Field(default_factory=dict)
    counters: list[str] = Field(default_factory=list)
    restbus: RestbusSettings = Field(default_factory=RestbusSettings)
