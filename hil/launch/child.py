"""A node's process. This file imports little, so that a command can start one at once."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from hil.core.system import IS_WINDOWS
from hil.launch.channel import Channel
from hil.launch.ending import Ending

GRACE_S = 2.0
_TITLES = {"plant": "plant", "ecu": "ECU"}
# Nothing in a node uses linear algebra threads, and starting them takes time and memory.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1"}


class Child:
    """It loads its libraries, and then does nothing until it is sent a rig."""

    def __init__(self, role: str) -> None:
        self.role = role
        self.title = f"The {_TITLES[role]} node"
        self.outline: dict[str, Any] | None = None
        self.ending: Ending | None = None
        ours, theirs = socket.socketpair()
        self.channel = Channel(ours)
        with theirs:
            self.process = subprocess.Popen(
                # -P: a folder named `ecu` where the user stands must not be imported.
                [sys.executable, "-P", "-m", "hil.launch", role, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                env=_ENVIRONMENT | dict(os.environ),
                stdin=subprocess.DEVNULL,
                stdout=2,  # A controller's print must not spoil `--json`.
                start_new_session=True,  # Ctrl-C goes to the launcher alone.
            )

    def died(self) -> Ending:
        self.process.kill()  # It has closed its channel, so it is dead or useless.
        status = self.process.wait()
        how = f"exit status {status}" if status >= 0 else f"signal: {signal.strsignal(-status)}"
        return Ending(error=f"{self.title} died ({how}).")

    def close(self) -> None:
        """Make sure that it is gone. May be called again."""
        if self.ending is not None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(GRACE_S)
        self.process.kill()
        self.process.wait()
        self.channel.socket.close()


@contextlib.contextmanager
def children(roles: Sequence[str]) -> Iterator[list[Child]]:
    """A process for each role. None outlives the block.

    On Windows there are none: only the rig can tell whether the run is one that works there.
    """
    roles = () if IS_WINDOWS else roles
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(contextlib.closing(Child(role))) for role in roles]
