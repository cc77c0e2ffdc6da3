"""The rig as the target will read it, with the user's files that travel with it."""

import ast
import copy
import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from hil.core.errors import InputError
from hil.tools.deploy import layout


class Payload:
    """`tables` are a resolved rig. `extras` are further files or folders beside its controller.

    Raises:
        InputError: A file cannot be read, or an extra is somewhere else.
    """

    def __init__(self, tables: dict[str, Any], extras: Sequence[Path]) -> None:
        self._tables = tables
        self.sources: dict[str, Path] = {}
        """The user's files, by their place in the rig's folder on the target."""
        file = tables["controller"]["name"].rpartition(":")[0]
        if file:
            home = Path(file).parent
            paths = _with_imports(Path(file))
            paths.update(each for extra in extras for each in _files(_beside(extra, home)))
            self.sources = {f"controller/{each.relative_to(home)}": each for each in sorted(paths)}
        elif extras:
            raise InputError("--include is for the files of a controller given as FILE.py:CLASS.")
        if dbc := tables.get("mapping", {}).get("dbc"):
            self.sources[f"dbc/{Path(dbc).name}"] = Path(dbc)
        self._contents = {name: _read(path) for name, path in self.sources.items()}
        digest = hashlib.sha256(repr((self._rig_file(Path()), self._contents)).encode())
        self.name = f"rig-{digest.hexdigest()[:12]}"

    def write(self, folder: Path) -> None:
        rig = self._rig_file(layout.RELEASES / self.name)
        for name, content in {"rig.toml": rig, **self._contents}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)

    def _rig_file(self, home: Path) -> bytes:
        tables = copy.deepcopy(self._tables)
        file, _, class_name = tables["controller"]["name"].rpartition(":")
        if file:
            tables["controller"]["name"] = f"{home}/controller/{Path(file).name}:{class_name}"
        if dbc := tables.get("mapping", {}).get("dbc"):
            tables["mapping"]["dbc"] = f"{home}/dbc/{Path(dbc).name}"
        try:
            return tomli_w.dumps(tables).encode()
        except UnicodeEncodeError:
            raise InputError(
                "A value or a file's name in the rig is not UTF-8. Change it."
            ) from None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _beside(extra: Path, home: Path) -> Path:
    path = Path(os.path.normpath(extra.absolute().parent.resolve() / extra.name))
    if not path.is_relative_to(home):
        raise InputError(f"--include {extra} must be in the controller's folder, {home}.")
    return path


def _files(path: Path) -> Iterator[Path]:
    """The file itself, or those in the folder, without hidden ones and byte code."""
    if not path.is_dir():
        yield path
        return
    for each in path.rglob("*"):
        parts = each.relative_to(path).parts
        if each.is_file() and not any(p.startswith(".") or p == "__pycache__" for p in parts):
            yield each


def _with_imports(controller: Path) -> set[Path]:
    """The file, and the modules and packages beside it that it imports, directly or not."""
    found, waiting = {controller}, [controller]
    while waiting:
        for name in _imported_names(waiting.pop()):
            module, package = controller.with_name(f"{name}.py"), controller.with_name(name)
            paths = [module] if module.is_file() else []
            if package.is_dir() and any(package.glob("*.py")):
                paths += _files(package)
            waiting += [each for each in paths if each not in found and each.suffix == ".py"]
            found.update(paths)
    return found


def _imported_names(path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(_read(path))
    except (SyntaxError, ValueError):  # The controller has loaded, so it did without this file.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
