"""Cycles by name: `udds`, `us06*4`, `udds+wltc+hwfet`, `mountain`, or a file."""

import functools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np

from hil.core.errors import InputError, unknown
from hil.rig.cycles.cycle import MAX_DURATION_S, Cycle
from hil.rig.cycles.files import read_cycle
from hil.tables.choices import parse_choices, parse_unit
from hil.tables.table import DataTable

BUILT_IN = {
    "udds": "US city driving",
    "us06": "US aggressive driving",
    "hwfet": "US highway driving",
    "ftp75": "UDDS, then its first 505 s again",
    "nycc": "New York stop-and-go",
    "wltc": "WLTC class 3b",
    "mountain": "Generated graded route at 90 km/h",
}

# A mountain range, its passes and the rolling road on them: wavelength and steepest grade.
_MOUNTAIN_WAVES = ((90_000.0, 0.03), (27_000.0, 0.025), (4_500.0, 0.015))
_MOUNTAIN_FOOTHILLS_M = 60_000.0  # The road starts on a plain, and steepens over this distance.
_MOUNTAIN_DURATION_S = 10_800
_MOUNTAIN_SPEED_MPS = 25.0


@dataclass(frozen=True)
class Part:
    """One term of a sum of cycles."""

    name: str
    repeats: int
    cycle: Cycle
    table: DataTable | None
    """None if it is built in."""


def load_cycle(
    expression: str, speed_unit: str | None = None, columns: Sequence[str] | None = None
) -> Cycle:
    """The cycle that a name, a file or a sum of them stands for.

    `speed_unit` and `columns` are the user's `--speed-unit` and `--column`, for each file.

    Raises:
        InputError: A part is unknown or unreadable, or the whole is too long.
    """
    return whole(load_parts(expression, speed_unit, columns))


def load_parts(
    expression: str, speed_unit: str | None, columns: Sequence[str] | None
) -> list[Part]:
    """The terms that `load_cycle` joins."""
    unit = None if speed_unit is None else parse_unit(speed_unit, "speed", "--speed-unit")
    parse_choices(columns)  # A mistake is one even where no file needs them.
    parts = []
    duration_s = 0
    for name, repeats in _terms(expression, Path()):
        if name in BUILT_IN:
            part = Part(name, repeats, _built_in(name), None)
        elif _looks_like_file(name, Path()):
            part = Part(name, repeats, *read_cycle(Path(name), unit, columns))
        else:
            raise unknown(
                "cycle", name, BUILT_IN, "give a file; us06*4 repeats and udds+hwfet joins"
            )
        duration_s += part.cycle.duration_s * repeats
        if not repeats or duration_s > MAX_DURATION_S:
            raise InputError(
                f"The cycle '{expression}' must last from 1 s to {MAX_DURATION_S:,} s."
            )
        parts.append(part)
    return parts


def whole(parts: Sequence[Part]) -> Cycle:
    return Cycle.joined([part.cycle for part in parts for _ in range(part.repeats)])


def anchored(expression: str, folder: Path) -> str:
    """The same expression with each file in it made absolute, taking it to lie in `folder`."""
    terms = []
    for name, repeats in _terms(expression, folder):
        is_file = name not in BUILT_IN and _looks_like_file(name, folder)
        term = str((folder / os.path.expanduser(name)).resolve()) if is_file else name  # noqa: PTH111
        terms.append(term if repeats == 1 else f"{term}*{repeats}")
    return "+".join(terms)


def _terms(expression: str, folder: Path) -> list[tuple[str, int]]:
    """Split at each `+` that is not part of a file's path."""
    pieces = expression.split("+")
    terms = []
    while pieces:
        options = [_term("+".join(pieces[:count])) for count in range(1, len(pieces) + 1)]
        taken = next((i for i, (name, _) in enumerate(options) if _is_file(folder / name)), 0)
        terms.append(options[taken])
        del pieces[: taken + 1]
    return terms


def _term(text: str) -> tuple[str, int]:
    repeated = re.fullmatch(r"(.*)\*\s*(\d{1,9})\s*", text)
    return (repeated[1].strip(), int(repeated[2])) if repeated else (text.strip(), 1)


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  Unlike Path.is_file, it takes an overlong name.


def _looks_like_file(name: str, folder: Path) -> bool:
    return "." in name or "/" in name or _is_file(folder / name)


@functools.cache
def _built_in(name: str) -> Cycle:
    if name == "mountain":
        return _mountain()
    with resources.as_file(resources.files("btms_hil_rigs") / "cycles" / f"{name}.csv") as path:
        return read_cycle(path)[0]


def _mountain() -> Cycle:
    """A made-up highway route over hills that grow from the plain."""
    time_s = np.arange(_MOUNTAIN_DURATION_S + 1.0)
    distance_m = _MOUNTAIN_SPEED_MPS * time_s
    waves = [peak * np.sin(2 * np.pi * distance_m / length_m) for length_m, peak in _MOUNTAIN_WAVES]
    speed_mps = np.full_like(time_s, _MOUNTAIN_SPEED_MPS)
    steepness = np.minimum(distance_m / _MOUNTAIN_FOOTHILLS_M, 1) ** 2
    return Cycle.from_samples(time_s, speed_mps, steepness * np.sum(waves, axis=0))
