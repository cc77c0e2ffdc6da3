"""One line of `hil doctor`."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Check:
    level: Literal["ok", "note", "warning", "problem"]
    """A warning spoils timing or one bus. With a problem, nothing runs."""
    subject: str
    detail: str
    cure: str | None = None
