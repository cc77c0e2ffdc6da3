"""What became of one case."""

from dataclasses import dataclass, field
from typing import Literal

from hil.core.pool import Loss

DIED, TIMED_OUT = "Its process died", "It had not ended"
"""How the error starts of a case that gave no answer."""


@dataclass(frozen=True)
class CaseResult:
    outcome: Literal["pass", "fail", "error", "pending"]
    kpi: dict[str, float] = field(default_factory=dict)
    unmet: list[str] = field(default_factory=list)
    """The names of the requirements that did not pass."""
    mishaps: dict[str, int] = field(default_factory=dict)
    """What the ECU counted."""
    error: str = ""
    timeout_s: float | None = None
    """The limit that ended it, if one did."""
    failed_checks: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    """Their kinds."""

    @classmethod
    def of(cls, answer: "CaseResult | Loss", timeout_s: float | None) -> "CaseResult":
        if not isinstance(answer, Loss):
            return answer
        if answer.ending is None:
            error = f"{TIMED_OUT} after --timeout {timeout_s:g} s."
            return cls("error", error=error, timeout_s=timeout_s)
        return cls("error", error=f"{DIED} ({answer.ending}).")
