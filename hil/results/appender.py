"""A file that only grows, and rides out a full disk."""

import contextlib
import os
from pathlib import Path

MAX_WAITING_BYTES = 32 << 20


class Appender:
    """What the disk refuses waits in memory, and is written in order when there is room.

    Past a limit the rest is lost, so the file is always the start of what it should be.

    Raises:
        OSError: The file exists, or cannot be made.
    """

    def __init__(self, path: Path) -> None:
        self.size_bytes = 0
        self._path = path
        self._file = path.open("xb", buffering=0)
        self._waiting = bytearray()
        self._has_lost = False

    @property
    def is_whole(self) -> bool:
        return not (self._waiting or self._has_lost)

    def append(self, text: str) -> None:
        """Write this after whatever waits.

        Raises:
            OSError: Not all of it is on the disk yet.
        """
        self._has_lost |= bool(text) and len(self._waiting) > MAX_WAITING_BYTES
        if not self._has_lost:
            self._waiting += text.encode()
        while self._waiting:
            written = self._file.write(self._waiting)
            self.size_bytes += written
            del self._waiting[:written]

    def roll_over(self) -> None:
        """Keep what there is as NAME.1, in place of an earlier one, and go on in an empty file.

        Raises:
            OSError: There is no room for a new file. It then goes on in the old.
        """
        fresh = self._path.with_name(f"{self._path.name}.partial")
        with contextlib.ExitStack() as on_failure:
            file = on_failure.enter_context(fresh.open("wb", buffering=0))
            self._path.replace(self._path.with_name(f"{self._path.name}.1"))
            fresh.replace(self._path)
            on_failure.pop_all()
        self._file.close()
        self._file, self.size_bytes = file, 0

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.append("")
        with contextlib.suppress(OSError):
            self._file.close()
