"""What the results depend on beside the rigs: the user's files, and the software."""

import hashlib
import importlib.util
import sys
from collections.abc import Collection, Iterable, Mapping
from importlib import metadata
from importlib.machinery import ModuleSpec
from pathlib import Path

from hil.core.textfile import read_bytes
from hil.rig import files, plugins
from hil.tools.sweep.rigs import Needs

_LIBRARIES = ("btms-hil", "numba", "numpy")
_OUR_PACKAGES = ("hil", "btms_hil_dbc", "btms_hil_rigs")
_SOURCE_SUFFIXES = (".py", ".dbc", ".csv")


def packages(needs: Iterable[Needs]) -> list[str]:
    """The installed ones whose code and tables the cases run."""
    found, classes = set(_OUR_PACKAGES), {plugins.supervisor()}
    for each in needs:
        installed = (name for name in (each.controller, each.fallback) if ":" not in name)
        classes |= set(map(plugins.controller, installed))
        if ":" in each.plant:  # It may be built of our parts.
            found |= files.own_packages()
        else:
            classes.add(plugins.plant(each.plant))
    return sorted(found | {each.__module__.partition(".")[0] for each in classes})


def software(names: Iterable[str]) -> dict[str, str]:
    """Versions, and a digest of each package: a checkout changes while its version does not."""
    found = {"Python": "{}.{}".format(*sys.version_info)}
    found |= {name: metadata.version(name) for name in _LIBRARIES}
    for name in names:
        sources = _sources(importlib.util.find_spec(name))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
        found[f"the code of {name}"] = digest[:8] if sources else "missing"
    return found


def users_files(needs: Collection[Needs], sent: Iterable[str]) -> dict[str, bytes]:
    """By absolute path: those that the rigs need, and `sent`.

    Raises:
        InputError: One cannot be read.
    """
    paths = {str(Path(each).resolve()) for each in sent}
    paths.update(path for each in needs for path in each.files)
    paths.update(files.with_modules({path for each in needs for path in each.code}))
    return {path: read_bytes(Path(path)) for path in sorted(paths)}


def copy_files(contents: Mapping[str, bytes], folder: Path) -> dict[str, str]:
    """Returns where each has gone.

    Raises:
        OSError: The disk refuses one.
    """
    copies = {name: folder / place for name, place in files.places(contents).items()}
    for name, path in copies.items():
        files.write(path, contents[name])
    return {name: str(path) for name, path in copies.items()}


def _sources(spec: ModuleSpec | None) -> list[Path]:
    """The files of a module or package."""
    if spec is None or spec.submodule_search_locations is None:
        return [Path(spec.origin)] if spec and spec.has_location and spec.origin else []
    within = (path for each in spec.submodule_search_locations for path in Path(each).rglob("*"))
    return sorted(path for path in within if path.suffix in _SOURCE_SUFFIXES and path.is_file())
