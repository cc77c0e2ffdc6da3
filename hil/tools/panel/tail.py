"""The lines that a file gains while a run writes it."""

from pathlib import Path

MAX_BYTES = 8 << 20


class Tail:
    """If more than `MAX_BYTES` have come since the last look, it skips to the newest."""

    def __init__(self, path: Path, *, has_header: bool = False) -> None:
        self._path = path
        with path.open("rb") as file:
            header = file.readline() if has_header else b""
        self.columns = header.decode().strip().split(",")
        self._position = len(header)

    def read(self) -> bytes:
        """Whole lines only."""
        try:
            with self._path.open("rb") as file:
                start = max(self._position, file.seek(0, 2) - MAX_BYTES)
                file.seek(start)
                if start > self._position:
                    start += len(file.readline())
                data = file.read()
        except OSError:  # The folder has been moved away.
            return b""
        data = data[: data.rfind(b"\n") + 1]
        self._position = start + len(data)
        return data
