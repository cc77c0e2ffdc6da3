"""The serial cable between the bench and an emulated device."""

import os
import tty
from pathlib import Path


class Terminal:
    """A pseudo-terminal at `path`, which is a link as in /dev/serial/by-id.

    The device uses `descriptor`. `tests/emulated/gadgets.py` has the same over USB.
    """

    def __init__(self, path):
        self._path = Path(path)
        self.descriptor, self._hosts = os.openpty()
        tty.setraw(self._hosts)
        os.set_blocking(self.descriptor, False)
        self._path.symlink_to(os.ttyname(self._hosts))

    def unplug(self):
        self._path.unlink()
        os.close(self.descriptor)
        os.close(self._hosts)
