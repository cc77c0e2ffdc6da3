"""Runs each node in a process of its own. However one ends, none is left behind."""

import contextlib
import os
import selectors
import signal
import socket
import subprocess
import sys
import time
from typing import Any

from hil.bus import local
from hil.bus.claims import claim
from hil.launch.channel import Channel
from hil.launch.ending import Ending
from hil.launch.session import Session
from hil.nodes.journal import Batch

_POLL_S = 0.1
_GRACE_S = 2.0
_TITLES = {"plant": "plant", "ecu": "ECU"}
# Nothing in a node uses linear algebra threads, and starting them takes time and memory.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1"}


class _Child:
    def __init__(self, role: str) -> None:
        self.role = role
        self.outline: dict[str, Any] | None = None
        self.ending: Ending | None = None
        ours, theirs = socket.socketpair()
        self.channel = Channel(ours)
        with theirs:
            self.process = subprocess.Popen(
                # -P: a folder named `ecu` where the user stands must not be imported.
                [sys.executable, "-P", "-m", "hil.launch.node_main", role, str(theirs.fileno())],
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
        return Ending(error=f"The {_TITLES[self.role]} node died ({how}).")

    def close(self) -> None:
        self.channel.socket.close()
        if self.ending is not None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(_GRACE_S)
        self.process.kill()
        self.process.wait()


def run_in_processes(session: Session, roles: tuple[str, ...]) -> Ending:
    """Play the session. The first role records frames and times."""
    with contextlib.ExitStack() as stack:
        if session.bus.interface == "local":
            stack.callback(_sweep)
        for role in roles:
            stack.enter_context(claim(session.bus, role))
        selector = stack.enter_context(selectors.DefaultSelector())
        children = []
        for role in roles:
            child = _Child(role)
            stack.callback(child.close)
            children.append(child)
            selector.register(child.channel.socket, selectors.EVENT_READ, child)
        tables = session.rig.model_dump()
        for child in children:
            bus = session.bus
            child.channel.send(tables, bus.interface, bus.channel, child is children[0])
        return _Watch(session, selector, children).until_ended()


def _sweep() -> None:
    with contextlib.suppress(OSError):  # Then the nodes could not use the folder either.
        local.sweep()


class _Watch:
    """Starts the children together, records what they send, and ends them together."""

    def __init__(
        self, session: Session, selector: selectors.BaseSelector, children: list[_Child]
    ) -> None:
        self._session = session
        self._selector = selector
        self._children = children
        self._failure: Ending | None = None

    def until_ended(self) -> Ending:
        while not all(child.outline is not None for child in self._children):
            self._poll()
            if self._failure is not None:
                return self._failure
        self._session.start({child.role: child.outline or {} for child in self._children})
        for child in self._children:
            child.channel.send("go")
        leader = self._children[0]
        while self._failure is None and leader.ending is None:
            self._poll()
        for child in self._children:
            if child.ending is None:
                child.process.terminate()
        # Taken now: what the nodes say once they are told to stop is no failure of theirs.
        ending = self._failure or Ending()
        quiet_since_s = time.monotonic()
        while any(child.ending is None for child in self._children):
            if self._poll():
                quiet_since_s = time.monotonic()
            elif time.monotonic() - quiet_since_s > _GRACE_S:
                break
        self._session.results = {c.role: c.ending.results for c in self._children if c.ending}
        return ending

    def _poll(self) -> bool:
        """Returns whether a child had anything to say."""
        ready = self._selector.select(_POLL_S)
        for key, _ in ready:
            self._read(key.data)
        self._session.idle()
        if self._session.is_interrupted and self._failure is None:
            self._failure = Ending(is_stopped=True)
        return bool(ready)

    def _read(self, child: _Child) -> None:
        messages = child.channel.receive()
        if messages is None:
            self._end(child, child.died())
        for kind, content in messages or ():
            if kind == "ready":
                child.outline = content
            elif kind == "batch":
                self._session.record(Batch(*content))
            else:
                self._end(child, Ending(**content))

    def _end(self, child: _Child, ending: Ending) -> None:
        self._selector.unregister(child.channel.socket)
        if ending.is_stopped and not self._session.is_interrupted:
            ending.is_stopped = False
            ending.error = f"The {_TITLES[child.role]} node was stopped by a signal."
        child.ending = ending
        if self._failure is None and not ending.is_finished:
            self._failure = ending
