"""A sweep's folder. Each result is appended as it comes, so nothing that ends a sweep loses one."""

import contextlib
import dataclasses
import errno
import json
import os
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hil.core.errors import InputError, RunError
from hil.core.nesting import parse_json
from hil.core.system import IS_WINDOWS
from hil.core.textfile import read_text
from hil.results import folder
from hil.tools.sweep.result import CaseResult

FORMAT = 1
MANIFEST, _CASES = "sweep.json", "cases.jsonl"
_SYNC_EVERY_S = 1.0
_LOCKED_BYTE = 2**31 - 2  # Far past the file's end, since nobody else can read a locked byte.
_MANIFEST_KEYS = {"started_in", "request", "software", "files", "first_rig", "rigs"}


def read_manifest(path: Path) -> dict[str, Any] | None:
    """What the sweep in this folder was started with, if it has one.

    Raises:
        InputError: It is damaged, or of a newer format.
    """
    if not os.path.isfile(path / MANIFEST):  # noqa: PTH113  Path.is_file can raise.
        return None
    try:
        manifest: dict[str, Any] = parse_json(read_text(path / MANIFEST), path / MANIFEST)
        if manifest["format"] != FORMAT:
            raise InputError(
                f"{path / MANIFEST} has format {manifest['format']!r}, and this release reads "
                f"formats up to {FORMAT}. Upgrade btms-hil."
            )
        for key in _MANIFEST_KEYS - manifest.keys():
            raise KeyError(key)
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path / MANIFEST} is not as a sweep wrote it: {error}. Give --out a new name."
        ) from None
    return manifest


class Store:
    """Holds the folder against other sweeps until it is closed.

    Raises:
        InputError: It cannot be made, has other things in it, or is in use.
        RunError: The disk refuses, here or in any method.
    """

    def __init__(self, out: Path | None, name: str, manifest: dict[str, Any], cases: int) -> None:
        is_new = out is None or read_manifest(out) is None
        self.path = folder.make_folder(out, f"sweep-{name}") if is_new or not out else out
        self.results: dict[int, CaseResult] = {}
        """By the case's place in the plan."""
        self._synced_s = time.monotonic()
        with self.writing(), contextlib.ExitStack() as stack:
            if not IS_WINDOWS:
                lock = os.open(self.path, os.O_RDONLY)
                stack.callback(os.close, lock)
                self._hold(lock)
            if is_new:
                folder.check_unused(self.path)  # Another may have come and gone meanwhile.
                self.write(MANIFEST, json.dumps({"format": FORMAT, **manifest}, indent=2) + "\n")
            self._cases = stack.enter_context((self.path / _CASES).open("a+b", buffering=0))
            if IS_WINDOWS:  # It cannot lock a folder.
                self._hold(self._cases.fileno())
            self._read_cases(cases)
            self.close = stack.pop_all().close

    def add(self, results: Mapping[int, CaseResult]) -> None:
        entries = ({"case": number + 1, **vars(each)} for number, each in results.items())
        waiting = "".join(json.dumps(each) + "\n" for each in entries).encode()
        with self.writing():
            while waiting:
                waiting = waiting[self._cases.write(waiting) :]
            self.results |= results
            if time.monotonic() - self._synced_s >= _SYNC_EVERY_S:  # Against a power cut.
                os.fsync(self._cases.fileno())
                self._synced_s = time.monotonic()

    def write(self, name: str, text: str) -> None:
        """A reader finds the old file or the new."""
        partial = self.path / f"{name}.partial"
        with self.writing():
            try:
                with partial.open("wb") as file:
                    file.write(text.encode(errors="replace"))
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(self.path / name)
            finally:
                partial.unlink(missing_ok=True)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            may_be_open = IS_WINDOWS and isinstance(error, PermissionError)
            cure = "Close any program that has its files open" if may_be_open else "Put that right"
            raise RunError(
                f"Cannot write to {self.path}: {error.strerror}. {cure}, and run it again."
            ) from None

    def _hold(self, descriptor: int) -> None:
        """Until it is closed, however the process ends."""
        try:
            if sys.platform == "win32":
                import msvcrt

                os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Otherwise it is one of the network file systems that have no locks.
            is_held = error.errno != errno.EINVAL if IS_WINDOWS else error.errno == errno.EAGAIN
            if is_held:
                raise InputError(
                    f"Another sweep is at work in {self.path}. Wait for it, or give another --out."
                ) from None

    def _read_cases(self, cases: int) -> None:
        """The case of a line that a crash has spoilt is simply run again."""
        self._cases.seek(0)
        text = self._cases.readall()
        self._cases.truncate(text.rfind(b"\n") + 1)
        for line in text.split(b"\n")[:-1]:
            with contextlib.suppress(InputError, ValueError, LookupError, TypeError):
                entry = parse_json(line, _CASES)
                entry = {"failed_checks": [], "notices": []} | entry  # Format 1 may lack them.
                values = {each.name: entry[each.name] for each in dataclasses.fields(CaseResult)}
                if entry["case"] - 1 in range(cases):
                    self.results[entry["case"] - 1] = CaseResult(**values)
