"""The user's files as a run read them, which go into its folder."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from hil.core.errors import InputError
from hil.core.textfile import read_bytes
from hil.rig import copies, files
from hil.rig.imports import Modules
from hil.rig.schema import Rig

_LARGE_BYTES = 1 << 20


class Inputs:
    """Reads them before the nodes do. One that is absent is for a node to miss, if it needs it."""

    def __init__(self, rig: Rig) -> None:
        self._tables = rig.model_dump(exclude_none=True)
        paths = files.needed(self._tables)
        self._contents = {path: _read(path) for path in filter(os.path.isfile, paths)}
        # In a repeat of a run, each copy stands for its original, unless that takes part too.
        self._originals = {
            path: original
            for path, original in rig.originals.items()
            if path in self._contents and original not in self._contents
        }

    def recorded(self, rig: Rig) -> Rig:
        """As `rig.toml` has it, which names no copy."""
        return Rig.model_validate(files.relocated(rig.model_dump(), self._originals))

    @contextlib.contextmanager
    def imported(self) -> Iterator[None]:
        """Within the block, a plant and a controller in this process import what was read.

        Raises:
            InputError: They import different modules of one name.
        """
        texts = {path: text for path, text in self._contents.items() if text is not None}
        modules = Modules(files.module_folders(files.named(self._tables, files.CODE)), texts)
        modules.forget_if_stale()
        with modules.served():
            yield

    def check_unchanged(self) -> None:
        """Once the nodes have read them, so that the copies are of what runs.

        Raises:
            InputError: One has been edited meanwhile.
        """
        for path, content in self._contents.items():
            if _read(path) != content:
                raise InputError(f"{path} changed while the nodes were starting. Run it again.")

    def write(self, run_folder: Path) -> list[str]:
        """Returns a warning for each file that is too large to be copied.

        Raises:
            OSError: The disk refuses even a small one.
        """
        places, home = files.places(self._contents), run_folder / copies.FOLDER
        if copies.INDEX in places.values():
            places = {path: f"files/{place}" for path, place in places.items()}
        index, warnings = {}, []
        for path, content in sorted(self._contents.items(), key=lambda each: len(each[1] or b"")):
            if content is not None and _write(home / places[path], content):
                index[self._originals.get(path, path)] = places[path]
            else:
                reason = "cannot be read whole" if content is None else "is too large for the disk"
                warnings.append(
                    f"{Path(path).name} {reason}, so the run folder has no copy of it. "
                    "Keep the file, to repeat the run."
                )
        if index:
            files.write(home / copies.INDEX, copies.index_text(index).encode())
        return warnings


def _read(path: str) -> bytes | None:
    with contextlib.suppress(InputError):
        return read_bytes(Path(path))
    return None


def _write(path: Path, content: bytes) -> bool:
    try:
        files.write(path, content)
    except OSError:
        if len(content) < _LARGE_BYTES:
            raise
        path.unlink(missing_ok=True)
        return False
    return True
