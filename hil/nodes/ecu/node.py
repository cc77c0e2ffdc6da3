"""The ECU node: it serves a plant over a link, until the run ends."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from hil.nodes.ecu.free_running import FreeRunningEcuLink
from hil.nodes.ecu.link import EcuLink
from hil.nodes.ecu.synchronous import SynchronousEcuLink
from hil.nodes.endpoint import Endpoint, NodeContext
from hil.rig.schema import Rig


class EcuNode:
    """It is ready when made: its controller is compiled, and has been stepped once.

    Raises:
        InputError: The controller does not start.
    """

    def __init__(self, rig: Rig, context: NodeContext) -> None:
        self.rig, self.context, self.recorder = rig, context, context.recorder
        self.endpoint = Endpoint(rig, context)
        kind = SynchronousEcuLink if rig.mapping is None else FreeRunningEcuLink
        self.link: EcuLink = kind(self.endpoint)
        self.serve = self.link.serve

    def outline(self) -> dict[str, Any]:
        return {}

    def results(self) -> dict[str, Any]:
        return {"counts": dict(self.recorder.counts)}

    def run(self) -> None:
        """Serve the plant until a run ends. Once it has met one, no silence makes it give up.

        Raises:
            RunError: No plant is heard, or it is stopped before its end.
            InputError: The plant refuses this ECU.
            StoppedError: The node was asked to stop.
        """
        endpoint, link, clock = self.endpoint, self.link, self.context.clock
        started_ns = clock.now_ns()
        while not link.has_finished:
            endpoint.check_stop()
            is_idle = link.serve_awhile()
            now_ns = clock.now_ns()
            if link.is_in_run:
                self.context.keep_ready()
            if is_idle:
                self.recorder.flush_if_due(now_ns)
            if not link.has_met_plant and now_ns - started_ns > endpoint.peer_timeout_ns:
                raise endpoint.silent_peer(
                    "No plant was heard", "Start `hil plant` on the same bus"
                )
        link.check_end()

    def watched(self, stop: Callable[[], None]) -> AbstractContextManager[None]:
        """For a loop that has no peer to notice that the controller hangs."""
        return self.link.control.watched(stop)
