"""TOML files that carry a format version."""

from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.nesting import parse_toml
from hil.textfile import read_text


def read_toml(path: Path, newest: int) -> dict[str, Any]:
    """The tables of a rig file or a cell file.

    Raises:
        InputError: It cannot be read, is not TOML, is too deep, or has a format after `newest`.
    """
    try:
        tables = parse_toml(read_text(path), path)
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    version = tables.get("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format must be a whole number, as in format = {newest}.")
    if version > newest:
        raise InputError(
            f"{path} has format = {version!r}, and this release reads formats up to {newest}. "
            "Upgrade btms-hil if a newer one wrote it."
        )
    return tables
