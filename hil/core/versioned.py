"""TOML files that carry a format version."""

import re
from pathlib import Path
from typing import Any

from hil.core.errors import InputError
from hil.core.nesting import parse_toml
from hil.core.textfile import BACKSLASH_CURE, read_text


def read_toml(path: Path, newest: int) -> dict[str, Any]:
    """The tables of a rig file or a cell file.

    Raises:
        InputError: It cannot be read, is not TOML, is too deep, or has a format after `newest`.
    """
    text = read_text(path)
    try:
        tables = parse_toml(text, path)
    except ValueError as error:
        cure = f" {BACKSLASH_CURE}" if _is_at_backslash(text, error) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{cure}") from None
    version = tables.get("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format must be a whole number, as in format = {newest}.")
    if version > newest:
        raise InputError(
            f"{path} has format = {version!r}, and this release reads formats up to {newest}. "
            "Upgrade btms-hil if a newer one wrote it."
        )
    return tables


def _is_at_backslash(text: str, error: ValueError) -> bool:
    """Whether the line that tomllib names has one after a double quote."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    return "\\" in line.partition('"')[2]
