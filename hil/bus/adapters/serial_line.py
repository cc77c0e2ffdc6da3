"""Lines of text over an open serial port, with no call that blocks without a bound."""

import contextlib
import errno
import os
import re
import select
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from serial import Serial
from serial.tools.list_ports_common import ListPortInfo

BY_ID = Path("/dev/serial/by-id")
_LONGEST_LINE = 256
_READ_BYTES = 4096


def usb_ports() -> list[ListPortInfo]:
    from serial.tools import list_ports  # Late, since on Windows it loads system libraries.

    return [each for each in sorted(list_ports.comports()) if each.vid]


def stable_path(device: str) -> str:
    """A name that the device keeps when it is plugged in again, if it has one."""
    with contextlib.suppress(OSError):
        for link in sorted(BY_ID.iterdir()):
            if link.resolve() == Path(device).resolve():
                return str(link)
    return device


@contextlib.contextmanager
def reserved(device: str) -> Iterator[None]:
    """Open the port within this. To set one up would change the baud rate under its owner.

    Raises:
        OSError: Another process has it.
    """
    import fcntl  # Late, since Windows has none.

    descriptor = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(errno.EBUSY, "another process is using it") from None
        yield
    finally:
        os.close(descriptor)


class SerialLine:
    """Takes the port for this process alone. The caller closes it.

    Every method raises `OSError` once the device is gone.

    Raises:
        OSError: Another process has the port.
    """

    def __init__(self, port: Serial, ends: bytes, max_backlog_bytes: int) -> None:
        """Each byte of `ends` ends a line."""
        self._port = port
        self._descriptor = port.fileno()
        port.exclusive = True
        os.set_blocking(self._descriptor, False)
        self._split = re.compile(b"(?<=[%s])" % re.escape(ends)).split
        self._max_backlog_bytes = max_backlog_bytes
        self._counts_bytes = True
        self._written_bytes: int = port.out_waiting
        """Since the port was last seen empty, and so the most that can be waiting."""
        self._lines: deque[bytes] = deque()
        self._unfinished = self._unsent = b""

    def read(self, timeout_s: float) -> bytes | None:
        """The next line with its end, or None. Noise that never ends comes as a line without."""
        until_s = time.monotonic() + timeout_s
        while not self._lines:
            writers = (self._descriptor,) if self._unsent else ()
            readable, writable, _ = select.select((self._descriptor,), writers, (), timeout_s)
            if writable:
                self._push()
            if readable:
                self._pull()
            if (timeout_s := until_s - time.monotonic()) <= 0:
                break
        return self._lines.popleft() if self._lines else None

    def write(self, line: bytes) -> bool:
        """Queue the whole line or none of it. It is refused if it would wait behind too much."""
        if self._unsent:
            self._push()
        if self._unsent or self._backlog_bytes() > self._max_backlog_bytes:
            return False
        self._unsent = line
        self._written_bytes += len(line)
        self._push()
        return True

    def drain(self, timeout_s: float) -> None:
        """Wait for what is queued to leave. Unlike `tcdrain`, this gives up."""
        until_s = time.monotonic() + timeout_s
        while (self._unsent or self._port.out_waiting) and time.monotonic() < until_s:
            self._push()
            time.sleep(0.001)
        if self._port.out_waiting:
            self._port.reset_output_buffer()  # Or closing the port would wait for it.

    def _backlog_bytes(self) -> int:
        """What the driver has yet to send, if it can tell.

        `cdc-acm` counts a whole buffer for each write in flight, however short. It has only 16
        buffers, so it needs no other limit than its own refusal.
        """
        if not self._counts_bytes:
            return 0
        waiting: int = self._port.out_waiting
        if not waiting:
            self._written_bytes = 0
        self._counts_bytes = waiting <= self._written_bytes
        return waiting if self._counts_bytes else 0

    def _push(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._unsent = self._unsent[os.write(self._descriptor, self._unsent) :]

    def _pull(self) -> None:
        with contextlib.suppress(BlockingIOError):
            if not (chunk := os.read(self._descriptor, _READ_BYTES)):
                raise OSError(errno.ENODEV, "the device is gone")
            *lines, self._unfinished = self._split(self._unfinished + chunk)
            self._lines.extend(lines)
            if len(self._unfinished) > _LONGEST_LINE:
                self._lines.append(self._unfinished)
                self._unfinished = b""
