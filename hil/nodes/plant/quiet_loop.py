"""The plant's loop of `model` mode: lockstep, which leaves its quiet steps to kernels."""

import time
from collections.abc import Iterable
from functools import cached_property

from hil.bus.memory import MemoryPort
from hil.core.routines import Routine
from hil.nodes.plant.loops import Lockstep
from hil.nodes.plant.node import PlantNode
from hil.nodes.plant.quiet_link import QuietLink
from hil.nodes.plant.quiet_steps import QuietSteps
from hil.nodes.plant.simulation import Verdict
from hil.nodes.plant.synchronous import SynchronousPlantLink

_FLUSH_EVERY_NS = 50_000_000
_LEAST_STEPS = 3
"""For fewer it is not worth changing the link."""


class QuietLoop(Lockstep):
    """The full link plays the step before and after each quiet stretch, and so misses nothing."""

    def __init__(self, node: PlantNode, serve_ecu: Routine) -> None:
        super().__init__(node)
        self._serve_ecu = serve_ecu
        self.is_in_kernels = False
        """Whether the next batch is theirs alone."""
        self._is_quiet, self._has_room = False, True
        self._quiet_until = self._flush_ns = 0

    @cached_property
    def _quiet(self) -> QuietLink:
        return QuietLink(self._node, self._serve_ecu)

    @cached_property
    def _steps(self) -> QuietSteps | None:
        machinery = self._simulation.model.machinery()
        return machinery and QuietSteps(self._node.rig, self._simulation, machinery, self._quiet)

    def run(self) -> None:
        try:
            super().run()
        finally:
            self.leave_quiet()

    def leave_quiet(self) -> None:
        if self._is_quiet:
            self._is_quiet = self.is_in_kernels = False
            if self._steps is not None:
                self._steps.hand_back()
            self._quiet.hand_back()

    def hurry(self) -> None:
        simulation = self._simulation
        if not (self._is_quiet or self._enters_quiet()):
            return
        if not self._has_room or time.perf_counter_ns() > self._flush_ns:
            self._flush()
        if (steps := self._steps) is not None and not self._node.faults.is_at_work:
            end = min(self._quiet_until, self._node.faults.calm_until(simulation.steps_done))
            while simulation.steps_done < end:
                steps.play(end, self._flush_ns)
                self.is_in_kernels = simulation.steps_done < end
                self._flush()
        if simulation.steps_done == self._quiet_until:
            self.leave_quiet()

    def _enters_quiet(self) -> bool:
        link, port, step = self._link, self._node.context.port, self._simulation.steps_done
        assert isinstance(link, SynchronousPlantLink) and isinstance(port, MemoryPort)  # noqa: PT018
        if self._node.faults.holds_frames:
            return False
        # The step before a fault of the bus has a tick.
        until = min(self._node.faults.calm_until(step, on_bus=True), self._simulation.steps) - 1
        if until - step < _LEAST_STEPS:
            return False
        while port.has_frames:
            self._receive(0)
        if link.is_calm:
            self._quiet.take_over()
            self._is_quiet, self._quiet_until = True, until
        return self._is_quiet

    def _flush(self) -> None:
        self._quiet.empty_logs()
        self._node.recorder.flush()
        self._node.endpoint.check_stop()
        self._has_room, self._flush_ns = True, time.perf_counter_ns() + _FLUSH_EVERY_NS

    def until_deadline(self) -> Iterable[int]:
        if not self._is_quiet:
            return super().until_deadline()
        self._has_room = self._quiet.exchange()
        return (self._simulation.before,)

    def decide(self) -> Verdict:
        return self._quiet.verdict() if self._is_quiet else self._node.decide()

    def until_next_sample(self) -> Iterable[int]:
        if not self._is_quiet:
            return super().until_next_sample()
        self._quiet.follow_up()
        return (self._simulation.after,)
