"""Finds plants and controllers: ours and other packages' by entry point, a user's by file."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from hil.core.errors import InputError, describe, unknown
from hil.core.settings import Settings
from hil.core.system import file_name
from hil.rig.controller import Controller
from hil.rig.plant import Plant

MODULE_PREFIX = "hil_user_"
_CLASSES: dict[str, type[Controller] | type[Plant]] = {}
_IMPORT_LISTENERS: list[Callable[[Path], None]] = []


@functools.cache
def _entry_points(kind: str) -> dict[str, metadata.EntryPoint]:
    return {entry.name: entry for entry in metadata.entry_points(group=f"btms_hil.{kind}s")}


def load(kind: str, name: str, otherwise: str = "") -> Any:
    """What the entry point `name` of the group `btms_hil.<kind>s` points to."""
    entries = _entry_points(kind)
    if name not in entries:
        raise unknown(kind, name, entries, otherwise)
    try:
        return entries[name].load()
    except Exception as error:
        raise InputError(f"The {kind} {name} cannot be loaded: {describe(error)}.") from error


def installed(kind: str) -> list[str]:
    """The names in the group `btms_hil.<kind>s`. For a controller, those of `--controller`."""
    return sorted(_entry_points(kind))


def supervisor() -> Any:
    """The class that stands between the bus and a controller."""
    return load("supervisor", "default")


def benchmarks() -> list[Any]:
    """The parts that other packages add to `hil bench`."""
    return [load("benchmark", name) for name in _entry_points("benchmark")]


def studies() -> dict[str, tuple[str, str]]:
    """Each study's title, and the module whose `run` fills in its findings."""
    papers = (load("paper", name) for name in _entry_points("paper"))
    return {name: each for paper in papers for name, each in paper.items()}


def controller(name: str) -> type[Controller]:
    """The controller of that name, or the class that `FILE.py:CLASS` points to.

    Raises:
        InputError: There is none, its file fails, or it is not a controller.
    """
    found: type[Controller] = _subclass(Controller, name, [("step",)])
    return found


def plant(name: str) -> type[Plant]:
    """The plant of that name, or the class that `FILE.py:CLASS` points to.

    Raises:
        InputError: There is none, its file fails, or it is not a plant.
    """
    found: type[Plant] = _subclass(Plant, name, [("signals",), ("step", "advance")])
    return found


def is_installed(kind: str, name: str) -> bool:
    """Whether it comes by an entry point, and not from a user's file or class."""
    return name in _entry_points(kind)


def register(kind: type[Controller] | type[Plant]) -> str:
    """A name under which `controller` or `plant` finds this class, in this process alone."""
    name = f"{kind.__module__}.{kind.__name__}"
    _CLASSES[name] = kind
    return name


@contextlib.contextmanager
def announcing(say: Callable[[Path], None]) -> Iterator[None]:
    """Within the block, `say` gets each user's file once, before any of it is run."""
    _IMPORT_LISTENERS.append(functools.cache(say))
    try:
        yield
    finally:
        _IMPORT_LISTENERS.pop()


def split_name(name: str) -> tuple[str, str]:
    """The file and the class of `FILE.py:CLASS`. Any other name has the file ""."""
    file, _, class_name = name.rpartition(":")
    is_drive = class_name != file_name(class_name)  # The colon is that of C:\my.py.
    return ("", name) if is_drive else (file, class_name)


def anchored(name: str, folder: Path) -> str:
    """The name of a plant or a controller, with any file in it made absolute from `folder`."""
    file, class_name = split_name(name)
    if not file:
        return name
    return f"{(folder / os.path.expanduser(file)).resolve()}:{class_name}"  # noqa: PTH111


def short_name(name: str) -> str:
    """Such a name without the folder of its file."""
    return file_name(name)


def module_name(path: Path, source: bytes) -> str:
    """Under which a user's file with this text is imported."""
    return f"{MODULE_PREFIX}{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"


def _subclass(base: type, name: str, methods: list[tuple[str, ...]]) -> Any:
    """It must have its own method for one name in each of `methods`."""

    def is_one(candidate: object) -> bool:
        return isinstance(candidate, type) and issubclass(candidate, base) and candidate is not base

    kind, (file, class_name) = base.__name__.lower(), split_name(name)
    if name in _CLASSES:
        found: Any = _CLASSES[name]
    elif file:
        module = _import_file(Path(file), kind)
        if not hasattr(module, class_name):
            own = ", ".join(key for key, each in vars(module).items() if is_one(each)) or "none"
            raise InputError(f"{file} has no class '{class_name}'. Its {kind}s: {own}.")
        found = getattr(module, class_name)
    else:
        found = load(kind, name, "give your own as FILE.py:CLASS")
    for names in methods:
        if not is_one(found) or all(getattr(found, each) is getattr(base, each) for each in names):
            raise InputError(
                f"{name} must be a subclass of hil.{base.__name__} with a method {names[0]}."
            )
    if not (isinstance(found.Settings, type) and issubclass(found.Settings, Settings)):
        raise InputError(f"The class Settings in {name} must be a subclass of hil.Settings.")
    return found


def _import_file(path: Path, kind: str) -> ModuleType:
    """Import a user's file, anew if it has been edited, as happens between a notebook's runs."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the {kind}'s file {path}: {error.strerror}.") from None
    for say in _IMPORT_LISTENERS:
        say(path)
    name = module_name(path, source)
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None:
        raise InputError(f"The {kind}'s file {path} must be a Python file, ending in .py.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # It may import the files beside it.
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"The {kind}'s file {path} failed: {describe(error)}.") from error
    return module
