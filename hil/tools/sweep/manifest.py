"""What a sweep was started with, and why it may not go on with anything else."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hil.core.errors import InputError
from hil.tools.sweep.plan import SweepRequest
from hil.tools.sweep.rigs import Rigs

_REASONS_SHOWN = 3


def describe_inputs(
    request: SweepRequest, rigs: Rigs, files: Mapping[str, bytes], software: Mapping[str, str]
) -> dict[str, Any]:
    return {
        "started_in": str(Path.cwd()),
        "request": dataclasses.asdict(request),
        "software": software,
        "files": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
        "rigs": rigs.digest,
        "first_rig": rigs.tables(min(rigs.needs)),
    }


def check_request(path: Path, stored: Mapping[str, Any], request: SweepRequest) -> None:
    """Refuse to resume with other options.

    Raises:
        InputError: The options are not those of the stored sweep.
    """

    def options(fields: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "the rig" if name == "rig" else f"--{name.replace('_', '-')}": (
                " ".join(value) if isinstance(value, list) else value
            )
            for name, value in fields.items()
            if value not in (None, [])
        }

    changed = differences(options(stored["request"]), options(dataclasses.asdict(request)))
    _refuse(path, [f"{name} was {old}, and is now {new}" for name, old, new in changed])


def check_inputs(path: Path, stored: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """Refuse to resume with other inputs.

    Raises:
        InputError: A rig, a file or the software has changed, so old and new results would not fit.
    """
    changed = [
        *differences(stored["software"], now["software"]),
        *differences(stored["first_rig"], now["first_rig"]),
    ]
    reasons = [f"{name} was {old}, and is now {new}" for name, old, new in changed]
    reasons += [
        f"{name} has changed (the sweep's own copies are in {path / 'inputs'})"
        for name, _, _ in differences(stored["files"], now["files"])
    ]
    if not reasons and stored["rigs"] != now["rigs"]:
        reasons = ["a file behind the rig has changed the settings of some cases"]
    _refuse(path, reasons)


def differences(
    old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = ""
) -> Iterator[tuple[str, str, str]]:
    """Each dotted key whose value differs, with the two values in short."""
    for key in {**old, **new}:
        before, after = old.get(key, "not given"), new.get(key, "not given")
        if isinstance(before, dict) and isinstance(after, dict):
            yield from differences(before, after, f"{prefix}{key}.")
        elif before != after:
            yield f"{prefix}{key}", f"{before!s:.200}", f"{after!s:.200}"


def _refuse(path: Path, reasons: list[str]) -> None:
    if reasons:
        more = len(reasons) - _REASONS_SHOWN
        listed = "; ".join([*reasons[:_REASONS_SHOWN], *([f"and {more} more"] if more > 0 else [])])
        raise InputError(
            f"The sweep in {path} cannot be resumed with other inputs: {listed}. "
            "Undo that, or start a new sweep with another --out."
        )
