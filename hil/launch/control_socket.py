"""Where a panel reaches the launcher of a running plant: a Unix socket, private to the user.

The launcher says once what it runs. After that it only reads orders, so a panel cannot hold it up.
"""

import contextlib
import os
import secrets
import selectors
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hil.bus.runtime_dir import private_dir
from hil.launch.channel import Channel

_PATIENCE_S = 5.0


def _folder() -> Path:
    return private_dir("-runs")


class ControlSocket:
    """`obey` takes each order, and ("watch", bool) as the first panel comes and the last goes."""

    def __init__(
        self, selector: selectors.BaseSelector, greeting: dict[str, Any], obey: Callable[..., None]
    ) -> None:
        """Listen, in the user's private folder.

        Raises:
            OSError: There is no place for the socket.
        """
        self._selector, self._greeting, self._obey = selector, greeting, obey
        self._panels: list[Channel] = []
        socket_paths()
        self.path = _folder() / f"{os.getpid()}-{secrets.token_hex(3)}.sock"
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(self.path))
        self._listener.listen()
        selector.register(self._listener, selectors.EVENT_READ, self._admit)

    def _admit(self) -> None:
        panel = Channel(self._listener.accept()[0])
        panel.offer(self._greeting)
        self._selector.register(panel.socket, selectors.EVENT_READ, lambda: self._read(panel))

    def _read(self, panel: Channel) -> None:
        orders = panel.receive()
        if orders is None:
            self._selector.unregister(panel.socket)
            panel.socket.close()
            if panel in self._panels:
                self._panels.remove(panel)
                self._obey("watch", bool(self._panels))
        for order in orders or ():
            if order[0] == "watch":
                self._panels.append(panel)
            self._obey(*order)

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        for key in list(self._selector.get_map().values()):
            if isinstance(key.fileobj, socket.socket) and callable(key.data):
                self._selector.unregister(key.fileobj)
                key.fileobj.close()


def call(path: Path) -> tuple[Channel, dict[str, Any]] | None:
    """The line to that control socket and its greeting, or None if its run is over."""
    line = Channel(socket.socket(socket.AF_UNIX))
    line.socket.settimeout(_PATIENCE_S)
    with contextlib.suppress(OSError):
        line.socket.connect(str(path))
        while (messages := line.receive()) is not None:
            if messages:
                line.socket.settimeout(None)
                return line, messages[0][0]
    line.socket.close()
    return None


def socket_paths() -> list[Path]:
    """Those of this user's runs. It removes any whose launcher was killed."""
    found = []
    for path in sorted(_folder().glob("*.sock")):
        try:
            os.kill(int(path.name.partition("-")[0]), 0)
            found.append(path)
        except (OSError, ValueError):
            path.unlink(missing_ok=True)
    return found
