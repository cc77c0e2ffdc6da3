"""Rig files and options as layers of TOML, each laid over the one that it extends."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

from btms_hil_rigs import DEFAULT_RIG as DEFAULT_RIG

from hil.core.errors import InputError, unknown
from hil.core.nesting import check_depth
from hil.core.settings import parse_value
from hil.core.versioned import read_toml
from hil.rig import copies, files
from hil.rig.cell_file import read_cell_file, take_cell_file
from hil.rig.schema import FORMAT, merged

_BUILT_IN = "the rig "
_LISTS_OF_TABLES = ("requirements", "faults", "changes")


@dataclass
class Layers:
    """The tables so far, and which file or option set each dotted key."""

    tables: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    changed: list[str] = field(default_factory=list)
    """The dotted keys to which a layer has given another value than the one below."""
    warnings: list[str] = field(default_factory=list)
    other_plants_keys: set[str] = field(default_factory=set)
    """Those under `[plant]` that were written for a model which a later layer has replaced."""
    originals: dict[str, str] = field(default_factory=dict)
    """For each copy in a run folder among the layers, the file that it is a copy of."""

    def add(self, tables: dict[str, Any], source: str, folder: Path) -> None:
        """Lay `tables` on top. Files that they name are relative to `folder`."""
        files.anchor(tables, folder)
        model = _value_at(tables, "plant.model")
        if model is not None and _value_at(self.tables, "plant.model") not in (None, model):
            self.other_plants_keys = set(self.tables["plant"])
        if isinstance(tables.get("plant"), dict):
            self.other_plants_keys -= tables["plant"].keys()
        if cell_file := take_cell_file(tables, source, folder):
            self._replace_cell(cell_file, source)
        self._lay(tables, source)

    def take_original_controller(self) -> list[str]:
        """In place of a run folder's copy, if that file is still there.

        Returns the names of those of its files that differ from their copies.
        """
        for copy in files.named(self.tables, [files.CONTROLLER]):
            if copy in self.originals and os.path.isfile(self.originals[copy]):  # noqa: PTH113
                paths = files.needed(self.tables, [files.CONTROLLER])
                original = files.relocated(self.tables, self.originals)["controller"]
                self.tables["controller"] = original
                return copies.edited(paths, self.originals)
        return []

    def _replace_cell(self, path: Path, source: str) -> None:
        """Whole, since no map of one cell suits another."""
        try:
            cell = read_cell_file(path)["cell"]
        except InputError as error:
            raise InputError(f"plant.cell.file (from {source}): {error}") from None
        if isinstance(plant := self.tables.get("plant"), dict):
            plant.pop("cell", None)
        self.origins = {k: v for k, v in self.origins.items() if not k.startswith("plant.cell.")}
        self._lay({"plant": {"cell": cell}}, str(path))

    def _lay(self, tables: dict[str, Any], source: str) -> None:
        below, self.tables = self.tables, merged(self.tables, tables)
        for key in _dotted_keys(tables):
            if _value_at(below, key) not in (None, _value_at(tables, key)):
                self.changed.append(key)
            self.origins.pop(key, None)  # The newest comes last.
            self.origins[key] = source

    def append(self, key: str, table: Any, source: str) -> None:
        """Add to a list of tables. If it is no list, checking the rig will say so."""
        if isinstance(before := self.tables.get(key, []), list):
            self.origins[f"{key}[{len(before)}]"] = source
            self.tables[key] = [*before, table]

    def set(self, key: str, value: Any, source: str) -> None:
        """Lay one dotted key on top."""
        if not all(key.split(".")):
            raise InputError(f"'{key}' (from {source}) is not a key such as plant.initial_temp_c.")
        for part in reversed(key.split(".")):
            value = {part: value}
        check_depth(value, f"The key {key:.40} (from {source})")
        self.add(value, source, Path())


def built_in_rigs() -> dict[str, Path]:
    """The file of each built-in rig, the default first."""
    folder = Path(str(resources.files("btms_hil_rigs")))
    paths = sorted(folder.glob("*.toml"), key=lambda path: (path.stem != DEFAULT_RIG, path.stem))
    return {path.stem: path for path in paths}


def read_layers(rig: str) -> Layers:
    """The rig of that name or in that file, with all that it extends.

    The `rig.toml` of a run folder is made to name that folder's copies of the user's files,
    unless every original is still as it was.

    Raises:
        InputError: A file is missing, is damaged, is of a newer format, or extends itself.
    """
    chain: dict[Path, tuple[str, dict[str, Any]]] = {}
    parent: Any = rig
    folder = Path()
    while parent is not None:
        path = _find(parent, folder)
        source = f"{_BUILT_IN}{parent}" if parent in built_in_rigs() else str(path)
        if path.resolve() in chain:
            raise InputError(f"{path} extends itself, by way of other files or directly.")
        tables = read_toml(path, FORMAT)
        chain[path.resolve()] = source, tables
        if len(chain) == 1:  # A name and a description are the file's own, never inherited.
            tables.setdefault("name", path.stem)
            tables.setdefault("description", "")
        parent, folder = tables.pop("extends", None), path.parent
        if not isinstance(parent, str | None):
            raise InputError(f"{path}: extends must be one rig's name or file, in quotes.")
    layers = Layers()
    for path, (source, tables) in reversed(chain.items()):
        index = copies.read_index(path.parent) if path.name == "rig.toml" else {}
        if not copies.are_as_copied(index):  # Beside the originals, their data files are found too.
            tables = files.relocated(tables, index)
            layers.originals |= {copy: original for original, copy in index.items()}
        layers.warnings += _dropped(layers, tables, source)
        layers.add(tables, source, path.parent)
        if source.startswith(_BUILT_IN):
            layers.changed.clear()  # That is none of the user's doing.
    return layers


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE` from the command line. The value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text} has no value. Write it as in plant.initial_temp_c=40.")
    return key.strip(), parse_value(value)


def _find(rig: str, folder: Path) -> Path:
    if rig in built_in_rigs():
        return built_in_rigs()[rig]
    path = folder / os.path.expanduser(rig)  # noqa: PTH111  Path.expanduser can raise.
    if os.path.isdir(path) and os.path.isfile(path / "rig.toml"):  # noqa: PTH112, PTH113
        return path / "rig.toml"
    if "." in rig or "/" in rig or os.path.isfile(path):  # noqa: PTH113
        return path
    raise unknown("rig", rig, built_in_rigs(), "give a TOML file")


def _dropped(layers: Layers, tables: dict[str, Any], source: str) -> Iterator[str]:
    """A file's list replaces that of the file which it extends. An empty one plainly means to."""
    for key in _LISTS_OF_TABLES:
        below, own = layers.tables.get(key, []), tables.get(key, [])
        is_replaced = isinstance(below, list) and isinstance(own, list) and own
        if lost := is_replaced and sum(each not in own for each in below):
            child, parent = Path(source).name, Path(layers.origins[key]).name
            yield (
                f"The [[{key}]] of {child} replace those of {parent}, which drops {lost} of them. "
                f"Repeat them in {child} to keep them."
            )


def _value_at(tables: Any, key: str) -> Any:
    for part in key.split("."):
        tables = tables.get(part) if isinstance(tables, dict) else None
    return tables


def _dotted_keys(tables: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in tables.items():
        if isinstance(value, dict) and value:
            yield from _dotted_keys(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"
