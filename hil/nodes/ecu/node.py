"""What any ECU node does: serve a plant until the run ends, and account for each step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager

from hil.bus.codec import Encoder
from hil.bus.protocol import TIMING_STEP_MODULUS, State
from hil.core.clock import NS_PER_S
from hil.nodes.ecu.control import Control
from hil.nodes.node import Node, NodeContext
from hil.rig.schema import Rig

_MAX_BACKLOG_FRAMES = 1000


class EcuNode(Node, ABC):
    """Raises:
    InputError: The controller does not start.
    """

    _control: Control
    _timing: Encoder | None

    def __init__(self, rig: Rig, context: NodeContext) -> None:
        super().__init__(rig, context)
        self._keeps_running = rig.bus.ecu_keeps_running and context.is_alone
        self._has_met_plant = self._keeps_running  # Then it waits for the first without limit too.
        self._has_finished = False
        self._tick: int | None = None

    def run(self) -> None:
        """Serve the plant until a run ends. Once it has met one, it outwaits any silence.

        Raises:
            RunError: No plant is heard, or it is stopped before its end.
            InputError: The plant refuses this ECU.
            StoppedError: The node was asked to stop.
        """
        started_ns = now_ns = self.now_ns()
        while not self._has_finished:
            self.check_stop()
            self.serve(self.patience_s(now_ns))
            now_ns = self.now_ns()
            if self._is_idle(now_ns):
                self.recorder.flush_if_due(now_ns)
            if not self._has_met_plant and now_ns - started_ns > self._peer_timeout_ns:
                raise self._silent_peer("No plant was heard", "Start `hil plant` on the same bus")

    def watched(self, stop: Callable[[], None]) -> AbstractContextManager[None]:
        return self._control.watched(stop)

    @abstractmethod
    def patience_s(self, now_ns: int) -> float:
        """How long to sleep on the bus."""

    @abstractmethod
    def serve(self, timeout_s: float) -> None:
        """Handle the next frame, and send a command if one is due."""

    def _is_idle(self, now_ns: int) -> bool:
        return self.patience_s(now_ns) > 0

    def _join_ticks(self) -> None:
        self._tock = self._encoder(self.protocol.tock)
        self._listen(self.protocol.tick, self._on_tick)

    def _on_tick(self, values: dict[str, float], now_ns: int) -> None:
        self._tick = int(values["step"])

    def _read_backlog(self) -> None:
        for _ in range(_MAX_BACKLOG_FRAMES):
            if not self.receive(0):
                break

    def _finish_step(
        self, step: int, state: State, solve_ns: int | None, turnaround_ns: int
    ) -> None:
        """All that can wait until the command has been sent."""
        solve_us = math.nan if solve_ns is None else solve_ns / 1000
        turnaround_us = turnaround_ns / 1000
        if self._timing is not None:
            times = {"solve_us": solve_us, "turnaround_us": turnaround_us}
            self._send(self._timing, {**times, "step_low": step % TIMING_STEP_MODULUS})
        self.recorder.batch.timing.append((step, solve_us, turnaround_us, *(math.nan,) * 3))
        if state != State.NORMAL:
            self._control.supervisor.recover(step * self._period_ns)
        self._close_step(step, state)

    def _close_step(self, step: int, state: State) -> None:
        """What comes from now on belongs to the next step."""
        self.recorder.enter(state)
        self.recorder.time_s = (step + 1) * self._period_ns / NS_PER_S
