"""A run folder's copies of the user's files, and the index that says what each is a copy of."""

import contextlib
import filecmp
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path, PureWindowsPath

from hil.core.errors import InputError
from hil.core.nesting import parse_json
from hil.core.textfile import read_text

FOLDER, INDEX = "inputs", "originals.json"
FORMAT = 1


def index_text(places: Mapping[str, str]) -> str:
    """`places` has each original's copy, relative to the folder of copies."""
    return json.dumps({"format": FORMAT, "files": dict(sorted(places.items()))}, indent=2) + "\n"


def read_index(run_folder: Path) -> dict[str, str]:
    """The absolute path of each original's copy. It is empty for a folder without copies.

    Raises:
        InputError: The index is damaged, is of a newer format, or points outside its folder.
    """
    path = run_folder / FOLDER / INDEX
    if not os.path.isfile(path):  # noqa: PTH113  Path.is_file can raise.
        return {}
    home = run_folder.resolve() / FOLDER
    try:
        index = parse_json(read_text(path), path)
        if index["format"] != FORMAT:
            raise InputError(
                f"{path} has format {index['format']!r}, and this release reads formats up to "
                f"{FORMAT}. Upgrade btms-hil."
            )
        return {name: _copy(name, place, home) for name, place in index["files"].items()}
    except (LookupError, TypeError, AttributeError):
        reason = "it needs a format, and under files the path of each copy"
    except (ValueError, OSError, RuntimeError) as error:  # The last is for links in a circle.
        reason = str(error)
    raise InputError(
        f"{path} is not as a run wrote it: {reason}. "
        "Restore it, or delete it to use the files that rig.toml names."
    )


def _copy(original: str, place: str, home: Path) -> str:
    if not PureWindowsPath(original).root:  # The paths of either system have one.
        raise ValueError(f"{original!r:.80} is not an absolute path")
    path = (home / place).resolve()
    if PureWindowsPath(place).anchor or home not in path.parents:
        raise ValueError(f"{place!r:.80} is not within {FOLDER}")
    return str(path)


def are_as_copied(index: Mapping[str, str]) -> bool:
    """Whether each original is still there, and the same as its copy."""
    try:
        return all(filecmp.cmp(*pair, shallow=False) for pair in index.items())
    except (OSError, ValueError):
        return False


def edited(paths: Iterable[str], originals: Mapping[str, str]) -> list[str]:
    """The names of those of these copies whose original is still there, and differs."""
    found = []
    for path in filter(originals.__contains__, paths):
        with contextlib.suppress(OSError, ValueError):
            if not filecmp.cmp(path, originals[path], shallow=False):
                found.append(Path(path).name)
    return found
