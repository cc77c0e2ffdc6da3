"""What the results depend on beside the rigs: the user's files, and the software."""

import ast
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from hil.core.errors import InputError
from hil.core.textfile import MAX_BYTES
from hil.rig import plugins
from hil.tools.sweep.rigs import Needs

_LIBRARIES = ("btms-hil", "numba", "numpy")
_OUR_PACKAGES = ("hil", "btms_hil_dbc", "btms_hil_rigs")
_SOURCE_SUFFIXES = (".py", ".dbc", ".csv")


def packages(needs: Iterable[Needs]) -> list[str]:
    """The installed ones whose code and tables the cases run."""
    classes = {plugins.supervisor()}
    for each in needs:
        installed = (name for name in (each.controller, each.fallback) if ":" not in name)
        classes |= {plugins.plant(each.plant), *map(plugins.controller, installed)}
    return sorted({*_OUR_PACKAGES, *(each.__module__.partition(".")[0] for each in classes)})


def software(names: Iterable[str]) -> dict[str, str]:
    """Versions, and a digest of each package: a checkout changes while its version does not."""
    found = {"Python": "{}.{}".format(*sys.version_info)}
    found |= {name: metadata.version(name) for name in _LIBRARIES}
    for name in names:
        sources = _sources(importlib.util.find_spec(name), _SOURCE_SUFFIXES)
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
        found[f"the code of {name}"] = digest[:8] if sources else "missing"
    return found


def users_files(
    needs: Iterable[Needs], sent: Iterable[str], installed: list[str]
) -> dict[str, bytes]:
    """By absolute path: cycles, DBCs, controllers with the modules beside them, and `sent`.

    Raises:
        InputError: One cannot be read, or two controllers' modules have the same name.
    """
    paths, controllers = {Path(each).resolve() for each in sent}, set()
    for each in needs:
        paths |= {*_cycle_files(each.cycle), *([Path(each.dbc)] if each.dbc else [])}
        if file := each.controller.rpartition(":")[0]:
            controllers.add(Path(file))
    modules: dict[str, list[Path]] = {}
    for controller in sorted(controllers):
        for name, own in _modules_beside(controller, installed).items():
            first = modules.setdefault(name, own)
            if list(map(_read, first)) != list(map(_read, own)):
                raise InputError(
                    f"{first[0]} and {own[0]} are both imported as {name}, so one controller "
                    "would get the other's. Rename one, or sweep them apart."
                )
            paths.update(own)
    return {str(path): _read(path) for path in sorted(paths | controllers)}


def common_folder(files: Iterable[str]) -> str:
    """The deepest that holds them all."""
    return os.path.commonpath([Path(each).parent for each in files] or [Path("/")])


def copy_files(files: Mapping[str, bytes], folder: Path) -> dict[str, str]:
    """Keep their places relative to each other. Returns where each has gone.

    Raises:
        OSError: The disk refuses one.
    """
    places: dict[str, Path] = {}
    for drive in (drives := {Path(name).drive for name in files}):  # Only Windows has several.
        names = [name for name in files if Path(name).drive == drive]
        root, home = common_folder(names), re.sub(r"\W", "", drive) if len(drives) > 1 else ""
        places |= {name: folder / home / Path(name).relative_to(root) for name in names}
    for name, place in places.items():
        place.parent.mkdir(parents=True, exist_ok=True)
        place.write_bytes(files[name])
    return {name: str(place) for name, place in places.items()}


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _cycle_files(expression: str) -> Iterator[Path]:
    """A resolved rig names them by absolute paths, which may themselves have a + or a *."""
    for start in re.finditer(r"(?:^|\+)(?=/|[A-Za-z]:\\|\\\\)", expression):
        rest = expression[start.end() :]
        names = (rest[: end.start()] for end in re.finditer(r"[+*]|$", rest))
        yield from map(Path, filter(os.path.isfile, names))


def _sources(spec: ModuleSpec | None, suffixes: tuple[str, ...]) -> list[Path]:
    """The files of a module or package."""
    if spec is None or spec.submodule_search_locations is None:
        return [Path(spec.origin)] if spec and spec.has_location and spec.origin else []
    within = (path for each in spec.submodule_search_locations for path in Path(each).rglob("*"))
    return sorted(path for path in within if path.suffix in suffixes and path.is_file())


def _modules_beside(controller: Path, installed: list[str]) -> dict[str, list[Path]]:
    """The files of those that it imports. From their text, so an import in a function counts."""
    found: dict[str, list[Path]] = {}
    unread = [controller]
    while unread:
        for name in _imported(unread.pop()).difference(installed, found):
            found[name] = _sources(PathFinder.find_spec(name, [str(controller.parent)]), (".py",))
            unread += found[name]
    return {name: paths for name, paths in found.items() if paths}


def _imported(path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(_read(path))))
    except (SyntaxError, ValueError):  # A compiled module, or one that nothing can import.
        return set()
    names = [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    names += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    return {each.partition(".")[0] for each in names}
