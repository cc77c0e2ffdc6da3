"""Keeps two runs off one bus: on this machine, a bus has at most one plant and one ECU."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from hil.bus.runtime_dir import shared_dir
from hil.bus.spec import BusSpec
from hil.core.errors import RunError

_LONGEST_NAME = 200


@contextlib.contextmanager
def lock(bus: BusSpec, role: str) -> Iterator[None]:
    """Be the only node of this role on the bus. The claim ends with the process, however it ends.

    Raises:
        RunError: Another process has it.
    """
    # A local bus belongs to one user. Any other is shared by all, such as a user and sudo.
    owner = f"{os.getuid()}." if bus.interface == "local" else ""
    name = quote(str(bus), safe="")
    if len(name) > _LONGEST_NAME:
        name = hashlib.sha256(name.encode()).hexdigest()
    path = shared_dir() / f"btms-hil.{owner}{name}.{role}.lock"
    try:
        descriptor = _lock(path)
    except BlockingIOError:
        raise RunError(
            f"The bus {bus} already has a running {role} node, and two would disturb each other. "
            "Stop it, or give this run its own bus with `--bus local:NAME`."
        ) from None
    try:
        yield
    finally:
        _release(path, descriptor)


def sweep() -> None:
    """Remove the files of claims whose holders were killed."""
    for path in shared_dir().glob("btms-hil.*.lock"):
        with contextlib.suppress(OSError):
            _release(path, _lock(path))


def _release(path: Path, descriptor: int) -> None:
    with contextlib.suppress(OSError):  # A file that another user left is not ours to remove.
        path.unlink()
    os.close(descriptor)


def _lock(path: Path) -> int:
    import fcntl  # Late, since Windows has none.

    flags = os.O_RDONLY | os.O_NOFOLLOW
    while True:
        try:
            descriptor = os.open(path, flags)
        except FileNotFoundError:
            descriptor = os.open(path, flags | os.O_CREAT, 0o644)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(descriptor)
            raise
        if os.fstat(descriptor).st_nlink:
            return descriptor
        os.close(descriptor)  # The last holder removed this file just as we opened it.
