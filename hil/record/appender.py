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
        self._file = path.open("xb", buffering=0)
        self._waiting = bytearray()
        self._has_lost = False

    @property
    def is_whole(self) -> bool:
        return not (self._waiting or self._has_lost)

    def append(self, text: str) -> None:
        """Raises:
        OSError: Not all of it is on the disk yet.
        """
        self._has_lost |= bool(text) and len(self._waiting) > MAX_WAITING_BYTES
        if not self._has_lost:
            self._waiting += text.encode()
        while self._waiting:
            del self._waiting[: self._file.write(self._waiting)]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.append("")
        with contextlib.suppress(OSError):
            self._file.close()
