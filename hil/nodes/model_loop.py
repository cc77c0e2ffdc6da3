"""The loop of `model` mode: both real nodes in lockstep, in one process.

The plant's clock is plant time. The ECU times itself on the host's.
"""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from hil.bus.memory import MemoryPort, empty_queue
from hil.bus.spec import IN_MEMORY
from hil.core.clock import NS_PER_S, Clock
from hil.core.kernels import check_compiled
from hil.nodes.ecu.node import EcuNode
from hil.nodes.ecu.synchronous import SynchronousEcuLink
from hil.nodes.ecu.workspace import compiled_law
from hil.nodes.endpoint import NodeContext
from hil.nodes.plant.loops import run_plant
from hil.nodes.plant.node import PlantNode
from hil.nodes.plant.quiet_loop import QuietLoop
from hil.nodes.recorder import TIMING_COLUMNS, Batch, Recorder
from hil.rig.schema import Rig

_STEPS_PER_BATCH = 100


class ModelLoop:
    """Both nodes, joined by two queues.

    Raises:
        InputError: The plant, the controller or a fault cannot be used.
    """

    def __init__(self, rig: Rig, sink: Callable[[Batch], None]) -> None:
        check_compiled()
        self._sink = sink
        self._period_ns = rig.timing.period_ns
        self._waited_ns = 0
        for_plant, for_ecu = empty_queue(), empty_queue()
        port = self._plant_port = MemoryPort(for_plant, for_ecu, self._let_ecu_work)
        recorder = Recorder("plant", self._record, _STEPS_PER_BATCH * self._period_ns)
        clock = Clock(self._plant_time_ns, lambda _: None)
        self._plant = PlantNode(rig, NodeContext(IN_MEMORY, port, recorder, clock, is_alone=True))
        port = self._ecu_port = MemoryPort(for_ecu, for_plant, lambda _: None)
        self._ecu_events: list[dict[str, Any]] = []
        recorder = Recorder("ecu", lambda batch: self._ecu_events.extend(batch.events))
        self._ecu = EcuNode(rig, NodeContext(IN_MEMORY, port, recorder, is_recorded=False))
        self.simulation = self._plant.simulation
        link = self._ecu.link
        self._loop = (
            QuietLoop(self._plant, link.serving) if isinstance(link, SynchronousEcuLink) else None
        )

    @property
    def is_interpreter_free(self) -> bool:
        """For the sink: whether kernels alone are playing, so that another thread can run."""
        controllers = self._ecu.link.control.supervisor.controllers
        is_in_kernels = self._loop is not None and self._loop.is_in_kernels
        return is_in_kernels and all(map(compiled_law, controllers))

    def stop(self) -> None:
        self._plant.context.should_stop = True

    def run(self) -> None:
        """Play the whole run.

        Raises:
            StoppedError: `stop` was called, as the sink may do.
            RunError: The plant fails, or the controller hangs.
        """
        try:
            with self._ecu.watched(self.stop):
                run_plant(self._plant, self._loop)
        finally:
            self.flush_rest()

    def flush_rest(self) -> None:
        if self._loop is not None:
            self._loop.leave_quiet()
        self.simulation.finish_rows()
        self._plant.recorder.flush()

    def results(self) -> dict[str, dict[str, Any]]:
        return {"plant": self._plant.results(), "ecu": self._ecu.results()}

    def _plant_time_ns(self) -> int:
        return self.simulation.steps_done * self._period_ns + self._waited_ns

    def _let_ecu_work(self, timeout_s: float) -> None:
        while self._ecu_port.has_frames:
            self._ecu.serve(0)
        self._ecu.serve(0)  # It may have read a step while it answered the one before.
        if not self._plant_port.has_frames:
            self._waited_ns += math.ceil(timeout_s * NS_PER_S)

    def _record(self, batch: Batch) -> None:
        """With the ECU's events, and without round trips, which take no plant time."""
        self._ecu.link.empty_logs()
        self._ecu.recorder.flush()
        batch.timing[:, TIMING_COLUMNS.index("round_trip_us")] = math.nan
        events = sorted([*batch.events, *self._ecu_events], key=itemgetter("time_s"))
        self._ecu_events.clear()
        self._sink(batch._replace(events=events))
