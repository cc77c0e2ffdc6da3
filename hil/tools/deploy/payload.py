"""The rig as the target will read it, with the user's files that travel with it."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from hil.core.errors import InputError
from hil.rig import files
from hil.tools.deploy import layout


class Payload:
    """`tables` are a resolved rig. `extras` are further files or folders beside its controller.

    Raises:
        InputError: A file cannot be read, or an extra is somewhere else.
    """

    def __init__(self, tables: dict[str, Any], extras: Sequence[Path]) -> None:
        self._tables = tables
        groups = {
            "controller": _controllers_files(tables, extras),
            "dbc": files.named(tables, files.DBCS),
        }
        self.sources = {
            f"{group}/{place}": Path(path)
            for group, paths in groups.items()
            for path, place in files.places(paths).items()
        }
        """The user's files, by their place in the rig's folder on the target."""
        self._contents = {name: _read(path) for name, path in self.sources.items()}
        digest = hashlib.sha256(repr((self._rig_file(Path()), self._contents)).encode())
        self.name = f"rig-{digest.hexdigest()[:12]}"

    def write(self, folder: Path) -> None:
        rig = self._rig_file(layout.RELEASES / self.name)
        for name, content in {"rig.toml": rig, **self._contents}.items():
            files.write(folder / name, content)

    def _rig_file(self, home: Path) -> bytes:
        moves = {str(path): f"{home}/{name}" for name, path in self.sources.items()}
        try:
            return tomli_w.dumps(files.relocated(self._tables, moves)).encode()
        except UnicodeEncodeError:
            raise InputError(
                "A value or a file's name in the rig is not UTF-8. Change it."
            ) from None


def _controllers_files(tables: dict[str, Any], extras: Sequence[Path]) -> list[str]:
    """A package that it imports travels whole, with its data."""
    for file in files.named(tables, [files.CONTROLLER]):
        home = Path(file).parent
        tops = {home / Path(each).relative_to(home).parts[0] for each in files.with_modules([file])}
        tops.update(_beside(extra, home) for extra in extras)
        return [str(each) for each in sorted({path for top in tops for path in _files(top)})]
    if extras:
        raise InputError("--include is for the files of a controller given as FILE.py:CLASS.")
    return []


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
