"""Writes one export of a run, whole or not at all, and never over another file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from hil.core.errors import InputError, RunError, unknown
from hil.results.export.frames import Account, write_asc, write_blf
from hil.results.export.mdf import write_mf4
from hil.results.run import Run, load_run

FORMATS: dict[str, tuple[str, Callable[[Run, BinaryIO], Account]]] = {
    "mf4": ("signals.mf4", write_mf4),
    "blf": ("bus.blf", write_blf),
    "asc": ("bus.asc", write_asc),
}
"""For each, the file's usual name and its writer."""


def export(folder: Path, kind: str | None, out: Path | None) -> dict[str, Any]:
    """Without a `kind` the suffix of `out` gives it. `out` may be a folder, by default the run's.

    Raises:
        InputError: The run cannot be read, or the file cannot be made.
        RunError: The disk does not take all of it.
    """
    suffix = out.suffix[1:].lower() if out and not out.is_dir() else ""
    if kind is None and suffix not in FORMATS:
        raise InputError("Say what to write: --format mf4 for signals, or blf or asc for frames.")
    kind = (suffix if kind is None else kind).lower()
    if kind not in FORMATS:
        raise unknown("format", kind, FORMATS)
    if suffix in FORMATS and suffix != kind:
        raise InputError(f"Other tools would take {out} for {suffix}. End its name with .{kind}.")
    if not (folder / "summary.json").exists():
        raise InputError(f"{folder} is not a run folder. Give the folder that has summary.json.")
    run = load_run(folder)
    usual_name, write = FORMATS[kind]
    path = out or folder
    if path.is_dir():
        path /= usual_name
    file = _create(path)
    try:
        with file:
            counts, remarks = write(run, file)
    except BaseException as error:
        path.unlink()
        if isinstance(error, OSError):
            raise RunError(
                f"Cannot write {path}: {error.strerror}. Make room, or give another --out."
            ) from None
        raise
    return {"file": str(path), "format": kind, **counts, "remarks": remarks}


def _create(path: Path) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("x+b")
    except OSError as error:
        if path.is_file():
            raise InputError(
                f"{path} exists, and an export never overwrites. Remove it, or give another --out."
            ) from None
        raise InputError(f"Cannot make {path}: {error.strerror}. Give another --out.") from None
