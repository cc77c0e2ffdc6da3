"""Reads a run folder."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hil.core.errors import InputError
from hil.core.nesting import parse_json, parse_toml
from hil.core.textfile import read_text
from hil.results.csv_columns import ColumnReader, whole_lines
from hil.results.schema import Summary

FORMAT = 1


class Run:
    """One recorded run. Its files are read when first asked for."""

    def __init__(
        self, folder: Path, summary: Summary, _readers: dict[str, ColumnReader] | None = None
    ) -> None:
        self.folder = folder
        self.summary = summary
        """`summary.json`."""
        self._home = folder.absolute()  # A notebook may change its working folder meanwhile.
        self._readers = _readers or {}

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {self.summary['outcome']}>"

    @cached_property
    def signals(self) -> dict[str, NDArray[Any]]:
        """`signals.csv`, an array for each column. Empty for an ECU that ran alone."""
        return self._columns("signals.csv") if (self._home / "signals.csv").exists() else {}

    @cached_property
    def timing(self) -> dict[str, NDArray[Any]]:
        """`timing.csv`, an array for each column, with NaN for what was not measured."""
        return self._columns("timing.csv")

    def _columns(self, name: str) -> dict[str, NDArray[Any]]:
        try:
            return (self._readers.pop(name, None) or column_readers(self._home)[name]).columns()
        except (OSError, ValueError, StopIteration) as error:
            raise _damaged(self._home / name, error) from None

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """`events.jsonl`, in order of plant time."""
        path = self._home / "events.jsonl"
        try:
            events = [parse_json(line, path) for line in whole_lines(path)]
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


def column_readers(folder: Path) -> dict[str, ColumnReader]:
    blanks = {"signals.csv": False, "timing.csv": True}
    return {name: ColumnReader(folder / name, has_blanks=each) for name, each in blanks.items()}
