"""Reads a run folder."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError
from hil.core.nesting import parse_json, parse_toml
from hil.core.textfile import read_text
from hil.results.schema import Summary
from hil.rig.signals import STATE_COLUMNS

FORMAT = 1


class Run:
    """One recorded run. Its files are read when first asked for."""

    def __init__(self, folder: Path, summary: Summary) -> None:
        self.folder = folder
        self.summary = summary
        """`summary.json`."""
        self._home = folder.absolute()  # A notebook may change its working folder meanwhile.

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {self.summary['outcome']}>"

    @cached_property
    def signals(self) -> dict[str, NDArray[Any]]:
        """`signals.csv`, an array for each column. Empty for an ECU that ran alone."""
        path = self._home / "signals.csv"
        return _read_columns(path, has_blanks=False) if path.exists() else {}

    @cached_property
    def timing(self) -> dict[str, NDArray[Any]]:
        """`timing.csv`, an array for each column, with NaN for what was not measured."""
        return _read_columns(self._home / "timing.csv", has_blanks=True)

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """`events.jsonl`, in order of plant time."""
        path = self._home / "events.jsonl"
        try:
            events = [parse_json(line, path) for line in _whole_lines(path)]
            return sorted(events, key=lambda event: event["time_s"])
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise _damaged(path, error) from None

    @cached_property
    def rig(self) -> dict[str, Any]:
        """`rig.toml`, as nested dictionaries."""
        path = self._home / "rig.toml"
        try:
            return parse_toml(read_text(path), path)
        except ValueError as error:
            raise _damaged(path, error) from None


def load_run(folder: str | PathLike[str]) -> Run:
    """The run in this folder, finished or not.

    Raises:
        InputError: It is no run folder, or is of a newer format.
    """
    path = Path(folder) / "summary.json"
    try:
        summary = parse_json(read_text(path), path)
        version = summary["format"]
    except (ValueError, LookupError, TypeError) as error:
        raise _damaged(path, error) from None
    if version != FORMAT:
        raise InputError(
            f"{path} has format {version!r}, and this release reads formats up to {FORMAT}. "
            "Upgrade btms-hil."
        )
    return Run(Path(folder), summary)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is not as a run wrote it: {error}")


def _whole_lines(path: Path) -> Iterator[str]:
    """All but a last line that a crash cut short."""
    with path.open(encoding="utf-8-sig") as file:
        yield from (line for line in file if line.endswith("\n") and line.strip())


def _fill_blanks(line: str) -> str:
    return line.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n")


def _read_columns(path: Path, *, has_blanks: bool) -> dict[str, NDArray[Any]]:
    try:
        lines = _whole_lines(path)
        names = next(lines).strip().split(",")
        kinds = np.dtype([(name, "U8" if name in STATE_COLUMNS else "f8") for name in names])
        if has_blanks:
            lines = (_fill_blanks(line) for line in lines)
        with warnings.catch_warnings(action="ignore"):  # That there are no rows.
            table = np.loadtxt(lines, kinds, delimiter=",", ndmin=1)
    except (OSError, ValueError, StopIteration) as error:
        raise _damaged(path, error) from None
    return {name: table[name] for name in names}
