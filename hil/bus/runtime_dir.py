"""Where processes on one machine meet: the folders of `local` buses, and claims on a bus."""

import os
import stat
import tempfile
from pathlib import Path

from hil.core.system import require_linux


def shared_dir() -> Path:
    """A folder that every process agrees on, in memory if possible, so that it never stalls."""
    memory = Path("/dev/shm")
    return memory if os.access(memory, os.W_OK) else Path(tempfile.gettempdir())


def private_dir(suffix: str = "") -> Path:
    """This user's own folder in there. The one without a suffix is for buses.

    Raises:
        PermissionError: Something that is not private to this user has taken the name.
        RunError: This is Windows.
    """
    require_linux("The local bus")
    path = shared_dir() / f"btms-hil-{os.getuid()}{suffix}"
    path.mkdir(mode=0o700, exist_ok=True)
    found = path.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{path} is not a folder private to this user; remove it")
    return path
