"""The kinds of fault, and one `[[faults]]` table or `--fault` option."""

import math
import re
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from hil.core.errors import InputError, unknown
from hil.core.settings import Settings, parse_value, validate


class Kind(NamedTuple):
    target: Literal["bus", "signal", "actuator", "model"]
    description: str
    defaults: dict[str, Any]
    """The keys that it takes beside its times, and that have a default."""
    optional: tuple[str, ...] = ()
    """Those that have none."""


_BOTH = {"direction": "both"}
_ANY = ("signal",)
KINDS = {
    "ecu-silent": Kind("bus", "No frame of the ECU reaches the plant", {}),
    "plant-silent": Kind("bus", "No frame of the plant reaches the ECU", {}),
    "drop": Kind("bus", "Frames are lost at random", {"probability": 0.5, **_BOTH}),
    "corrupt": Kind("bus", "Frames have one bit flipped at random", {"probability": 0.5, **_BOTH}),
    "delay": Kind("bus", "Frames come whole periods late", {"periods": 1, **_BOTH}),
    "repeat": Kind("bus", "Each message's last frame comes in place of new ones", _BOTH),
    "flood": Kind("bus", "Frames of another node come before each step", {"frames_per_s": 400.0}),
    "temp-invalid": Kind("signal", "The pack's temperature is not available", {}, _ANY),
    "temp-stuck": Kind("signal", "Its reading stays as it was", {}, _ANY),
    "temp-offset": Kind("signal", "Its reading is off by a constant", {"offset_k": 5.0}, _ANY),
    "temp-drift": Kind(
        "signal", "Its reading drifts away steadily", {"drift_k_per_s": -0.01}, _ANY
    ),
    "temp-spike": Kind("signal", "Every fifth reading is far off", {"offset_k": 30.0}, _ANY),
    "preview-wrong": Kind("signal", "The load preview is scaled", {"scale": 2.0}),
    "fan-stuck": Kind("model", "The fan keeps the flow that it had", {}, _ANY),
    "pump-failure": Kind("model", "The coolant stops", {}, _ANY),
    "heat-surge": Kind("model", "The pack gets extra heat", {"heat_w": 3000.0}),
    "actuator-stuck": Kind("actuator", "Actuators ignore their commands", {}, ("signal", "value")),
}
_TEMPERATURE_LIMITS = {"offset_k": 160, "drift_k_per_s": 10}
_COMMON = ("kind", "start_s", "duration_s")
_OPTION = re.compile(r"([^@]*)@(.+?)(?<![eE])\+(.+)")


class Fault(Settings):
    kind: str
    start_s: float = Field(ge=0, le=1e9)
    duration_s: float = Field(gt=0, le=1e9)
    probability: float | None = Field(None, gt=0, le=1)
    direction: Literal["both", "to-ecu", "to-plant"] | None = None
    periods: int | None = Field(None, ge=1, le=100)
    frames_per_s: float | None = Field(None, gt=0, le=1e5)
    signal: str | None = None
    """The measurement or the actuator that it hits, in place of the usual one."""
    value: float | None = None
    offset_k: float | None = Field(None, ge=-1e12, le=1e12)
    drift_k_per_s: float | None = Field(None, ge=-1e12, le=1e12)
    """With a `signal`, these two are in its unit."""
    scale: float | None = Field(None, ge=-100, le=100)
    heat_w: float | None = Field(None, gt=0, le=1e6)

    @model_validator(mode="before")
    @classmethod
    def _add_defaults(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("kind"), str):
            kind = KINDS.get(table["kind"])
            return table if kind is None else kind.defaults | table
        return table

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.kind not in KINDS:
            raise ValueError(str(unknown("fault", self.kind, KINDS)))
        own = *KINDS[self.kind].defaults, *KINDS[self.kind].optional
        for key, value in self:
            if value is not None and key not in (*_COMMON, *own):
                cure = f"only {' and '.join(own)}" if own else "only its times"
                raise ValueError(f"the fault {self.kind} takes no {key}, {cure}")
        if self.value is not None and self.signal is None:
            raise ValueError("a value needs a signal: the name of the actuator that has it")
        for key, limit in _TEMPERATURE_LIMITS.items():
            if self.sensor == "pack_temp_c" and abs(getattr(self, key) or 0) > limit:
                raise ValueError(f"a temperature's {key} must be from {-limit} to {limit}")
        return self

    @property
    def target(self) -> str:
        """Given a `signal`, a fault of the model is one of that actuator, on any plant."""
        target = KINDS[self.kind].target
        return "actuator" if target == "model" and self.signal is not None else target

    @property
    def sensor(self) -> str | None:
        """The measurement that it falsifies, if any."""
        if not self.kind.startswith("temp-"):
            return None
        return "pack_temp_c" if self.signal is None else self.signal

    def __str__(self) -> str:
        signal = "" if self.signal is None else f",signal={self.signal}"
        return f"{self.kind}@{self.start_s:g}+{self.duration_s:g}{signal}"

    def steps(self, period_ns: int) -> range:
        """Those whose samples fall within it, or else the next one."""
        first, end = (
            math.ceil(round(time_s * 1e9) / period_ns)
            for time_s in (self.start_s, self.start_s + self.duration_s)
        )
        return range(first, max(end, first + 1))


def parse_fault(text: str, source: str) -> dict[str, Any]:
    """`KIND@START+DURATION[,KEY=VALUE]...` as a table.

    Raises:
        InputError: It is not of that form, or is no possible fault.
    """
    head, *pairs = text.split(",")
    found = _OPTION.fullmatch(head.strip())
    if found is None or not all("=" in pair for pair in pairs):
        raise InputError(
            f"The fault '{text}' (from {source}) is not of the form KIND@START+DURATION, in "
            "seconds. Write it as in ecu-silent@100+20 or drop@100+20,probability=0.1."
        )
    table = {"kind": found[1].strip(), "start_s": parse_value(found[2])}
    table["duration_s"] = parse_value(found[3])
    for pair in pairs:
        key, _, value = pair.partition("=")
        table[key.strip()] = value.strip(" '\"") if key.strip() == "signal" else parse_value(value)
    try:
        validate(Fault, table, "", {})
    except InputError as error:
        raise InputError(f"{source} {text}: {error}") from None
    return table
