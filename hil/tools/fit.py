"""What `hil fit` asks of a plant's package, and what it gets back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hil.core.errors import InputError
from hil.results.report.document import Document


@dataclass(frozen=True)
class FitRequest:
    """The user's files, and what the user knows besides.

    Raises:
        InputError: A number is impossible.
    """

    logs: list[Path]
    maps: list[Path] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    capacity_ah: float | None = None
    heat_capacity_j_per_k: float | None = None
    first_soc: float | None = None
    ambient_c: float | None = None
    branches: int | None = None

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("--capacity-ah", self.capacity_ah, 0.001, 10_000),
            ("--heat-capacity", self.heat_capacity_j_per_k, 0.01, 1e6),
            ("--soc", self.first_soc, 0, 1),
            ("--ambient-c", self.ambient_c, -60, 100),
            ("--rc", self.branches, 0, 3),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} {value} is not possible. Give {low:g} to {high:g}.")


class Answer(NamedTuple):
    results: dict[str, Any]
    """For `--json`."""
    document: Document
    cell_text: str = ""
    """The cell file, from a fit."""
