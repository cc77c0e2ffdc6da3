"""What a node's process does.

It reads its rig from the launcher, opens the bus, compiles, says "ready", waits for "go", runs,
and says "ended". SIGTERM asks it to stop. SIGHUP does too, and means that the launcher has died.
"""

import contextlib
import dataclasses
import logging
import os
import signal
import socket
from functools import partial
from typing import Any

from hil.bus.locks import lock
from hil.bus.opening import open_port
from hil.bus.spec import BusSpec
from hil.core import compiling, privileges
from hil.core.errors import InputError, StoppedError
from hil.core.kernels import check_compiled
from hil.launch.channel import Channel
from hil.launch.ending import Ending
from hil.nodes import polling
from hil.nodes.ecu.node import EcuNode
from hil.nodes.endpoint import NodeContext
from hil.nodes.plant.loops import run_plant
from hil.nodes.plant.node import PlantNode
from hil.nodes.readiness import Readiness
from hil.nodes.recorder import Batch, Recorder
from hil.rig.schema import Rig
from hil.rig.traffic import Traffic

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGHUP)
_STOP_WITHIN_S = 5
_SHORTEST_LULL_S = 5.0
_MAX_STALE_FRAMES = 10_000


class _NodeProcess:
    def __init__(self, role: str, channel: Channel) -> None:
        self._role = role
        self._channel = channel
        self._recorder = Recorder(role, self._flush)
        self._node: PlantNode | EcuNode | None = None
        self._running_plant: PlantNode | None = None
        self._orders: list[tuple[Any, ...]] = []

    def main(self) -> None:
        with contextlib.ExitStack() as held:
            ending = Ending.of(partial(self._run, held))
        self._may_wait, self._running_plant = True, None
        if self._node is not None:
            ending.results = self._node.results()
            self._recorder.flush()
        self._channel.send("ended", dataclasses.asdict(ending))

    def _run(self, held: contextlib.ExitStack) -> None:
        tables, interface, channel, led_roles = self._next_order()
        rig = Rig.model_validate(tables)
        spec = BusSpec(interface, channel, rig.bus.options)
        is_realtime = rig.run.mode == "realtime"
        self._is_recorded, self._may_wait = bool(led_roles), not is_realtime
        for role in led_roles:
            held.enter_context(lock(spec, role))
        traffic = Traffic(rig, spec)
        lull_s = max(_SHORTEST_LULL_S, rig.safety.timeout_periods / traffic.steps_per_s)
        port = open_port(spec, traffic.wire, self._recorder.warn, rig.bus.adapter_boot_s, lull_s)
        held.callback(port.close)

        context = NodeContext(spec, port, self._recorder)
        context.frame_s = 0 if spec.is_virtual else traffic.wire.slowest_s(traffic.flows)
        context.spin_ns = polling.lead_ns(spec) if is_realtime else 0
        context.is_alone = len(led_roles) == 1
        context.is_recorded = self._is_recorded
        check_compiled()
        with compiling.announced(partial(self._channel.send, "compiling", None)):
            node = PlantNode(rig, context) if self._role == "plant" else EcuNode(rig, context)
        for number in _STOP_SIGNALS:
            signal.signal(number, partial(_ask_to_stop, context))
        privileges.stop_collecting_garbage()
        wants_privileges = is_realtime and rig.timing.realtime_rights
        granted = privileges.acquire(self._role) if wants_privileges else privileges.none()
        context.has_priority = granted["priority"] is not None
        if is_realtime:
            readiness = held.enter_context(Readiness(rig, self._role, granted, context))
            context.keep_ready, granted["core_kept_awake"] = readiness.keep, readiness.keeps_awake
        for _ in range(_MAX_STALE_FRAMES):  # They came while the node was compiling.
            if context.port.receive(0) is None:
                break
        self._channel.send("ready", node.outline() | {"rights": granted, "pid": os.getpid()})
        self._next_order()
        context.keep_ready()  # A core takes some milliseconds to come fully awake.
        self._node = node
        if isinstance(node, PlantNode):
            self._running_plant = node
            run_plant(node)
        else:
            node.run()

    def _next_order(self) -> tuple[Any, ...]:
        while (orders := self._channel.receive()) is not None:
            if orders:
                self._orders = orders[1:]
                return orders[0]
        raise StoppedError

    def _flush(self, batch: Batch) -> None:
        if not self._is_recorded:  # The plant has the same frames and times.
            if not batch.events:
                return
            batch = Batch.of(events=batch.events)
        if self._may_wait:
            self._channel.send("batch", batch.plain())
        elif not self._channel.offer("batch", batch.plain()):
            self._recorder.warn(
                "records_dropped", "the run folder is not being written fast enough"
            )
        if self._running_plant is not None:
            self._obey(self._running_plant)

    def _obey(self, node: PlantNode) -> None:
        """A panel's orders are taken where records are flushed: outside the critical path."""
        orders, self._orders = [*self._orders, *(self._channel.receive(may_wait=False) or ())], []
        for name, *arguments in orders:
            try:
                getattr(node if name == "inject" else node.link, name)(*arguments)
            except InputError as error:
                self._recorder.event("order_refused", str(error).rstrip("."))


def _ask_to_stop(context: NodeContext, number: int, _: object) -> None:
    context.should_stop, context.is_orphan = True, number == signal.SIGHUP
    signal.alarm(_STOP_WITHIN_S)  # Ends the process even if a controller never returns.


def main(role: str, descriptor: int) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)  # Until the node exists.
    privileges.end_with_parent(signal.SIGHUP)
    privileges.die_after_parent()
    logging.getLogger("can").setLevel(logging.CRITICAL)  # Its failures reach the user as ours.
    _NodeProcess(role, Channel(socket.socket(fileno=descriptor))).main()
