"""The user's files that a rig needs: which they are, copies of them, and a rig that names those."""

import ast
import functools
import os
import re
import site
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from importlib import machinery, metadata
from pathlib import Path
from typing import Any, NamedTuple

from hil.core.errors import InputError
from hil.core.textfile import read_bytes
from hil.rig import plugins
from hil.rig.cycles import catalog

Tables = dict[str, Any]
"""A rig's."""

_MODULE_SUFFIXES = (".py", *machinery.EXTENSION_SUFFIXES)
_MARKS_OF_RESULTS = {"summary.json", "sweep.json"}


class _Key(NamedTuple):
    """How the value of a key names files."""

    anchored: Callable[[str, Path], str]
    files: Callable[[str], Iterable[str]]
    """Those in a value that has been anchored."""


def _cycle_files(expression: str) -> Iterator[str]:
    """Their paths may themselves have a + or a *."""
    for start in re.finditer(r"(?:^|\+)(?=/|[A-Za-z]:\\|\\\\)", expression):
        rest = expression[start.end() :]
        names = (rest[: end.start()] for end in re.finditer(r"[+*]|$", rest))
        yield from filter(os.path.isfile, names)


def _anchored_file(name: str, folder: Path) -> str:
    return os.path.abspath(folder / os.path.expanduser(name))  # noqa: PTH100, PTH111


CYCLE, PLANT, CONTROLLER = ("run", "cycle"), ("plant", "model"), ("controller", "name")
CODE = PLANT, CONTROLLER
DBCS = ("bus", "dbc"), ("mapping", "dbc")
ALL = CYCLE, *CODE, *DBCS
_KEYS = {
    CYCLE: _Key(catalog.anchored, _cycle_files),
    **dict.fromkeys(
        CODE, _Key(plugins.anchored, lambda name: filter(None, plugins.split_name(name)[:1]))
    ),
    **dict.fromkeys(DBCS, _Key(_anchored_file, lambda name: [name])),
}


def _values(tables: Tables, keys: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str, str]]:
    """The table, the key and its text. Tables that have not been checked may hold anything."""
    for table, key in keys:
        if isinstance(tables.get(table), dict) and isinstance(tables[table].get(key), str):
            yield table, key, tables[table][key]


def anchor(tables: Tables, folder: Path) -> None:
    """Make each file that they name absolute, taking it to lie in `folder`."""
    for table, key, text in _values(tables, _KEYS):
        tables[table][key] = _KEYS[table, key].anchored(text, folder)


def named(tables: Tables, keys: Iterable[tuple[str, str]] = ALL) -> list[str]:
    """The files that these keys of anchored tables name."""
    found = (_KEYS[table, key].files(text) for table, key, text in _values(tables, keys))
    return sorted({path for each in found for path in each})


def needed(tables: Tables, keys: Collection[tuple[str, str]] = ALL) -> list[str]:
    """Those that are `named`, and the modules beside a plant or a controller that it imports."""
    return sorted({*named(tables, keys), *with_modules(named(tables, set(keys) & set(CODE)))})


def with_modules(code_files: Collection[str]) -> set[str]:
    """These Python files, and those beside them that they import."""
    modules = (each for file in code_files for each in _modules_beside(file).values())
    return set(code_files).union(*modules)


def relocated(tables: Tables, moves: Mapping[str, str]) -> Tables:
    """The same rig, with each file that is among `moves` named by its new path."""
    moved = dict(tables)
    names = "|".join(map(re.escape, sorted(moves, key=len, reverse=True)))
    for table, key, text in _values(tables, _KEYS if moves else ()):
        renamed = re.sub(f"(?<![^+])(?:{names})(?![^+*:])", lambda found: moves[found[0]], text)
        moved[table] = tables[table] | {key: renamed}
    return moved


def places(paths: Iterable[str]) -> dict[str, str]:
    """Where each goes within a folder of copies, so that they lie to each other as they did."""
    found: dict[str, str] = {}
    files = {name: Path(name) for name in paths}
    for drive in (drives := {path.drive for path in files.values()}):  # Only Windows has several.
        own = {name: path for name, path in files.items() if path.drive == drive}
        root = os.path.commonpath([path.parent for path in own.values()])
        home = Path(re.sub(r"\W", "", drive) if len(drives) > 1 else "")
        found |= {name: (home / path.relative_to(root)).as_posix() for name, path in own.items()}
    return found


def write(path: Path, content: bytes) -> None:
    """One copy, with the folders above it. Raises OSError if the disk refuses."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def _modules_beside(file: str) -> dict[str, list[str]]:
    """The files of each module or package in its folder that it imports, directly or not.

    They are found from the text, so an import in a function counts.
    """
    found: dict[str, list[str]] = {}
    unread = [file]
    while unread:
        for name in _imported(Path(unread.pop())).difference(found):
            found[name] = _module_files(Path(file).parent, name)
            unread += found[name]
    return {name: paths for name, paths in found.items() if paths}


def module_folders(code_files: Iterable[str]) -> dict[str, str]:
    """The folder of each module beside these files, for a process that imports them all.

    Raises:
        InputError: Two modules that differ have the same name.
    """
    folders: dict[str, str] = {}
    seen: dict[str, list[str]] = {}
    for file in sorted(code_files):
        for name, own in _modules_beside(file).items():
            folders.setdefault(name, str(Path(file).parent))
            first = seen.setdefault(name, own)
            if first != own and _texts(first) != _texts(own):
                raise InputError(
                    f"{first[0]} and {own[0]} differ, and are both imported as {name}, so one "
                    "plant or controller would get the other's. Rename one."
                )
    return folders


@functools.cache
def own_packages() -> set[str]:
    """Those of btms-hil that hold code. In a checkout they may lie beside a user's file."""
    entries = metadata.distribution("btms-hil").entry_points
    return {each.module.partition(".")[0] for each in entries}


def _texts(paths: list[str]) -> list[bytes]:
    return [read_bytes(Path(each)) for each in paths]


def _imported(path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(read_bytes(path))))
    except (InputError, SyntaxError, ValueError):  # It is compiled, or nothing can import it.
        return set()
    names = [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    names += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    return {each.partition(".")[0] for each in names} - sys.stdlib_module_names


def _module_files(folder: Path, name: str) -> list[str]:
    """There are none if an installed one of that name goes before it."""
    paths = [str(folder / f"{name}{suffix}") for suffix in _MODULE_SUFFIXES]
    for parent, folders, files in os.walk(folder / name):
        holds_copies = not _MARKS_OF_RESULTS.isdisjoint(files)
        folders[:] = [
            f for f in folders if f.isidentifier() and not (holds_copies and f == "inputs")
        ]
        paths += [str(Path(parent, each)) for each in files if each.endswith(_MODULE_SUFFIXES)]
    paths = sorted(filter(os.path.isfile, paths))
    if not paths or name in own_packages():
        return []
    installed = machinery.PathFinder.find_spec(name, site.getsitepackages())
    return [] if installed and installed.loader else paths
