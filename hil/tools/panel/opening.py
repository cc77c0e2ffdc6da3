"""Finds a run for a panel, and a port. It imports little, since a launcher uses it."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any

from hil.core.errors import InputError, RunError
from hil.core.system import require_linux
from hil.launch import control_socket
from hil.launch.channel import Channel

_NICENESS = 10
_LAST_WORD_S = 3.0


def listen(port: int | None) -> socket.socket:
    """On loopback, at any free port unless one is given.

    Raises:
        InputError: That port is not to be had.
        RunError: This is Windows.
    """
    require_linux("The live panel", "read the report of a run with --mode model")
    try:
        return socket.create_server(("127.0.0.1", port or 0))
    except OSError as error:
        raise InputError(
            f"The panel cannot have port {port}: {os.strerror(error.errno or 0)}. "
            "Give another, or none."
        ) from None


def address(listener: socket.socket) -> str:
    return f"http://127.0.0.1:{listener.getsockname()[1]}/"


def step_back() -> None:
    """Let nodes without real-time rights go before this process."""
    os.nice(_NICENESS)


def find(folder: Path | None, bus: str | None) -> tuple[Channel, dict[str, Any]]:
    """The line to the one running plant that has this folder and bus, and its greeting.

    Raises:
        InputError: There are several.
        RunError: There is none, or others could get at the folder of the control sockets.
    """
    try:
        paths = control_socket.socket_paths()
    except OSError as error:
        raise RunError(f"No run can be reached: {error}.") from None
    running = [each for each in map(control_socket.call, paths) if each is not None]
    chosen = [
        (line, greeting)
        for line, greeting in running
        if bus in (None, greeting["bus"])
        and (folder is None or folder.resolve() == Path(greeting["folder"]))
    ]
    for each in running:
        if [each] != chosen:
            each[0].socket.close()
    if len(chosen) == 1:
        return chosen[0]
    listed = "; ".join(f"{each['folder']} on {each['bus']}" for _, each in chosen or running)
    if chosen:
        raise InputError(f"Several plants run: {listed}. Name the folder of one.")
    if running:
        raise RunError(f"No running plant has that folder or bus. These run: {listed}.")
    raise RunError(
        "No plant of yours is running on this machine. Start `hil run` or `hil plant` here first, "
        "and wait until it is recording."
    )


class PanelProcess:
    """The panel of `--panel`. Its port is taken at once, so that a bad one stops nothing half-way.

    Raises:
        InputError: The port is not to be had.
    """

    def __init__(self, port: int | None) -> None:
        self._listener = listen(port)
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, socket_path: Path) -> str:
        """Returns its address."""
        with self._listener as listener:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "hil.tools.panel",
                    socket_path,
                    str(listener.fileno()),
                ],
                pass_fds=[listener.fileno()],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=2,
                start_new_session=True,  # Ctrl-C goes to the launcher alone.
            )
            return address(listener)

    def close(self, patience_s: float = _LAST_WORD_S) -> None:
        self._listener.close()
        if self._process is not None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(patience_s)
            self._process.kill()
            self._process.wait()
