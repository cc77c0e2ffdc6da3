"""Runs each node in a process of its own. However one ends, none is left behind."""

import contextlib
import selectors
import time
from collections.abc import Sequence
from typing import Any

from hil.bus import local, locks
from hil.core import compiling
from hil.launch.child import GRACE_S, Child, children
from hil.launch.control_socket import ControlSocket
from hil.launch.ending import Ending
from hil.launch.notify import Notifier
from hil.launch.session import Session
from hil.nodes.recorder import Batch

_POLL_S = 0.1


def run_in_processes(session: Session, roles: Sequence[str], started: Sequence[Child]) -> Ending:
    """Play the session, in the processes already `started` if there are any.

    The first role leads: it locks the bus for all, and records frames and times.
    """
    bus, tables = session.bus, session.rig.model_dump()
    with contextlib.ExitStack() as stack:
        nodes = started or stack.enter_context(children(roles))
        stack.callback(_clear_up, nodes)
        selector = stack.enter_context(selectors.DefaultSelector())
        for child in nodes:
            stack.callback(child.close)
            selector.register(child.channel.socket, selectors.EVENT_READ, child)
            child.channel.send(
                tables, bus.interface, bus.channel, list(roles) if child is nodes[0] else []
            )
        return _Watch(session, selector, nodes).until_ended(stack)


def _clear_up(nodes: Sequence[Child]) -> None:
    """A node that was killed has left its lock and its pipe behind."""
    if any(child.process.returncode for child in nodes):
        locks.sweep()
        with contextlib.suppress(OSError):  # Then the nodes could not use the folder either.
            local.sweep()


class _Watch:
    """Starts the children together, records what they send, and ends them together."""

    def __init__(
        self, session: Session, selector: selectors.BaseSelector, children: Sequence[Child]
    ) -> None:
        self._session = session
        self._selector = selector
        self._children = children
        self._failure: Ending | None = None
        self._notifier = Notifier()
        self._has_told_of_compiling = False

    def until_ended(self, held: contextlib.ExitStack) -> Ending:
        while not all(child.outline is not None for child in self._children):
            self._poll()
            if self._failure is not None:
                return self._failure
        self._session.start({child.role: child.outline or {} for child in self._children})
        for child in self._children:
            child.channel.send("go")
        self._notifier.ready()
        leader = self._children[0]
        if leader.role == "plant":
            self._open_control_socket(held)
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
            elif time.monotonic() - quiet_since_s > GRACE_S:
                break
        self._session.results = {c.role: c.ending.results for c in self._children if c.ending}
        return ending

    def _open_control_socket(self, held: contextlib.ExitStack) -> None:
        session = self._session
        assert session.folder is not None
        greeting = {
            "folder": str(session.folder.path.resolve()),
            "bus": str(session.bus),
            "steps": (self._children[0].outline or {})["steps"],
            "has_ecu": len(self._children) > 1,
        }
        try:
            control_socket = ControlSocket(self._selector, greeting, self._obey)
        except OSError as error:
            session.listener.say(f"Warning: no panel can reach this run: {error}.")
            return
        held.callback(control_socket.close)
        session.listener.admit(control_socket.path)

    def _obey(self, *order: Any) -> None:
        if order[0] == "stop":
            self._session.is_interrupted = True
        else:
            self._children[0].channel.offer(*order)

    def _poll(self) -> bool:
        """Returns whether a child had anything to say."""
        ready = self._selector.select(_POLL_S)
        for key, _ in ready:
            if isinstance(key.data, Child):
                self._read(key.data)
            else:
                key.data()
        self._session.idle()
        if self._session.is_interrupted and self._failure is None:
            self._failure = Ending(is_stopped=True)
        return bool(ready)

    def _read(self, child: Child) -> None:
        messages = child.channel.receive()
        if messages is None:
            self._end(child, child.died())
        for kind, content in messages or ():
            if kind == "ready":
                child.outline = content
            elif kind == "compiling":
                if not self._has_told_of_compiling:
                    self._session.listener.say(compiling.SENTENCE)
                self._has_told_of_compiling = True
            elif kind == "batch":
                self._notifier.alive()  # Only a node's loop sends these, so a hang ends them.
                self._session.record(Batch.of(*content))
            else:
                self._end(child, Ending(**content))

    def _end(self, child: Child, ending: Ending) -> None:
        self._selector.unregister(child.channel.socket)
        if ending.is_stopped and not self._session.is_interrupted:
            ending.is_stopped = False
            ending.error = f"{child.title} was stopped by a signal."
        child.ending = ending
        # The plant tells the ECU of its end before it tells us the cause.
        is_echo = ending.is_peers_doing and len(self._children) > 1
        if self._failure is None and not (ending.is_finished or is_echo):
            self._failure = ending
