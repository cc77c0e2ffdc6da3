"""`local`: a python-can interface between the processes of one user on one machine.

Each member of a bus reads a named pipe of its own in the bus's folder, and a sender writes to all
the others. Pipes rather than Unix datagram sockets: a datagram queue holds ten frames in a
container, and one stalled listener can use up the sender's buffer. A pipe holds 64 KiB, and a
full one loses frames for its own reader alone, as a CAN controller's overrun does.
"""

import contextlib
import mmap
import os
import re
import secrets
import select
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import can

from hil.bus.runtime_dir import private_dir

NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}")

# Time, ID, flags, DLC, length, data. Far below PIPE_BUF, so that every write is atomic.
RECORD = struct.Struct("<dIBBB64s")
EXTENDED, REMOTE, ERROR, FD, BITRATE_SWITCH = 1, 2, 4, 8, 16
_GENERATION = "generation"
_GENERATION_BYTES = 8


@contextlib.contextmanager
def _membership_lock() -> Iterator[Path]:
    root = private_dir()
    import fcntl  # Late, since Windows has none.

    descriptor = os.open(root, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield root
    finally:
        os.close(descriptor)


def _open_pipe(path: Path) -> int | None:
    """The writing end of a member's pipe, or None if that member is gone."""
    try:
        return os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    except OSError:
        return None


def sweep() -> None:
    """Remove the pipes that killed processes left, and the folder of each bus with no member."""
    with _membership_lock() as root:
        for folder in root.iterdir():
            for path in folder.glob("*.pipe"):
                descriptor = _open_pipe(path)
                if descriptor is None:
                    path.unlink()
                else:
                    os.close(descriptor)
            if not any(folder.glob("*.pipe")):
                (folder / _GENERATION).unlink(missing_ok=True)
                with contextlib.suppress(OSError):
                    folder.rmdir()


class LocalBus(can.BusABC):
    """`can.Bus(interface="local", channel=NAME)`. Sending never blocks.

    Raises:
        can.CanInitializationError: The name is not usable, or the bus's folder cannot be made.
    """

    def __init__(
        self,
        channel: str | int | None = None,
        can_filters: can.typechecking.CanFilters | None = None,
        receive_own_messages: bool = False,
        **kwargs: Any,
    ) -> None:
        self._name = "hil" if channel is None else str(channel)
        if not NAME.fullmatch(self._name):
            raise can.CanInitializationError(
                f"'{self._name}' cannot name a local bus: use letters, digits, '_', '-' and '.'"
            )
        self.channel_info = f"local bus {self._name}"
        self._echo = receive_own_messages
        self._peers: list[int] = []
        self._peers_generation = -1
        try:
            self._join()
        except OSError as error:
            raise can.CanInitializationError(f"cannot join {self.channel_info}: {error}") from error
        super().__init__(channel=self._name, can_filters=can_filters, **kwargs)

    def _join(self) -> None:
        with _membership_lock() as root:
            folder = root / self._name
            folder.mkdir(mode=0o700, exist_ok=True)
            self._path = folder / f"{os.getpid()}-{secrets.token_hex(4)}.pipe"
            os.mkfifo(self._path, 0o600)
            # Open for writing too, or the pipe would read as ended whenever it has no sender.
            self._pipe = os.open(self._path, os.O_RDWR | os.O_NONBLOCK)
            # A shared count of joins: senders see a new member without a system call.
            with (folder / _GENERATION).open("a+b") as file:
                file.truncate(_GENERATION_BYTES)
                self.generation = memoryview(mmap.mmap(file.fileno(), 0)).cast("Q")
            self.generation[0] += 1

    def peers(self) -> list[int]:
        """The descriptors to write a frame to, until `generation` changes."""
        if self.generation[0] != self._peers_generation:
            self._find_peers()
        return self._peers

    def _find_peers(self) -> None:
        self._peers_generation = self.generation[0]
        self._close_peers()
        paths = [p for p in self._path.parent.glob("*.pipe") if self._echo or p != self._path]
        self._peers = [pipe for pipe in map(_open_pipe, paths) if pipe is not None]

    def _close_peers(self) -> None:
        while self._peers:
            os.close(self._peers.pop())

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        """Hand the frame to every other member.

        Raises:
            can.CanOperationError: The bus has been shut down.
        """
        if self._is_shutdown:
            raise can.CanOperationError(f"{self.channel_info} has been shut down")
        flags = (
            msg.is_extended_id * EXTENDED
            | msg.is_remote_frame * REMOTE
            | msg.is_error_frame * ERROR
            | msg.is_fd * FD
            | msg.bitrate_switch * BITRATE_SWITCH
        )
        data = msg.data
        record = RECORD.pack(time.time(), msg.arbitration_id, flags, msg.dlc, len(data), data)
        for pipe in self.peers():
            try:
                os.write(pipe, record)
            except BlockingIOError:
                continue  # That member has stopped reading. It alone loses the frame.
            except BrokenPipeError:
                self._peers_generation = -1

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        if self._is_shutdown:
            raise can.CanOperationError(f"{self.channel_info} has been shut down")
        if not select.select((self._pipe,), (), (), timeout)[0]:
            return None, False
        try:
            record = os.read(self._pipe, RECORD.size)
        except BlockingIOError:  # Another thread took it.
            return None, False
        timestamp, frame_id, flags, dlc, length, data = RECORD.unpack(record)
        message = can.Message(
            timestamp=timestamp,
            arbitration_id=frame_id,
            is_extended_id=flags & EXTENDED != 0,
            is_remote_frame=flags & REMOTE != 0,
            is_error_frame=flags & ERROR != 0,
            channel=self._name,
            dlc=dlc,
            data=data[:length],
            is_fd=flags & FD != 0,
            bitrate_switch=flags & BITRATE_SWITCH != 0,
        )
        return message, False

    def fileno(self) -> int:
        """A descriptor that is readable whenever a frame is waiting."""
        return self._pipe

    def shutdown(self) -> None:
        """Leave the bus. The last member to leave removes its folder."""
        if self._is_shutdown:
            return
        super().shutdown()
        self._close_peers()
        os.close(self._pipe)
        self._path.unlink(missing_ok=True)
        sweep()
