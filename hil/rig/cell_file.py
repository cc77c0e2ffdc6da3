"""Cell files, which `hil fit` writes and a rig names as `plant.cell.file`."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from hil.core.errors import InputError, unknown
from hil.core.versioned import read_toml

FORMAT = 1
_TABLES = ("cell", "stand", "fit")
_HEAD = (
    "# From `hil fit`. A rig takes [cell] as its [plant.cell]. [stand] is for `hil fit --check`.\n"
)


def read_cell_file(path: Path) -> dict[str, Any]:
    """Its tables. Their keys are the plant's to check.

    Raises:
        InputError: It cannot be read, is of a newer format, or is no cell file.
    """
    tables = read_toml(path, FORMAT)
    tables.pop("format", None)
    if "cell" not in tables:
        raise InputError(f"{path} is not a cell file: it has no [cell]. `hil fit` makes one.")
    for name, table in tables.items():
        if name not in _TABLES:
            raise InputError(f"{path}: {unknown('table', name, _TABLES)}")
        if not isinstance(table, dict):
            raise InputError(f"{path}: {name} must be a table of keys, under [{name}].")
    return tables


def take_cell_file(tables: dict[str, Any], source: str, folder: Path) -> Path | None:
    """Remove `plant.cell.file` from a layer of a rig, and return the file that it named."""
    plant = tables.get("plant")
    cell = plant.get("cell") if isinstance(plant, dict) else None
    if not isinstance(cell, dict) or "file" not in cell:
        return None
    if not isinstance(name := cell.pop("file"), str) or not name or "\0" in name:
        raise InputError(f"plant.cell.file (from {source}) must be a file's name, in quotes.")
    return folder / os.path.expanduser(name)  # noqa: PTH111  Path.expanduser can raise.


def cell_text(cell: Mapping[str, Any], stand: Mapping[str, Any], fit: Mapping[str, Any]) -> str:
    """A whole file. `cell` and `stand` hold numbers only, and each row of a map takes one line."""
    lines = [f"{_HEAD}format = {FORMAT}", *_table("[cell]", cell), *_table("[stand]", stand)]
    return "\n".join([*lines, "", tomli_w.dumps({"fit": fit})])


def _table(heading: str, table: Mapping[str, Any]) -> Iterator[str]:
    yield f"\n{heading}"
    inner: list[str] = []
    for key, value in table.items():
        first = value[0] if isinstance(value, list) and value else None
        if isinstance(value, dict):
            inner += _table(f"{heading[:-1]}.{key}]", value)
        elif isinstance(first, dict):
            for each in value:
                inner += _table(f"[{heading[:-1]}.{key}]]", each)
        elif isinstance(first, list):
            yield from (f"{key} = [", *(f"  {json.dumps(row)}," for row in value), "]")
        else:
            yield f"{key} = {json.dumps(value)}"
    yield from inner
