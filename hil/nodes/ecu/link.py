"""What any link of an ECU to its plant does: read frames, and account for each step."""

import math
from abc import ABC, abstractmethod

from hil.bus.codec import Encoder
from hil.bus.protocol import TIMING_STEP_MODULUS, State
from hil.core.clock import NS_PER_S
from hil.nodes.ecu.control import Control
from hil.nodes.endpoint import Endpoint

_MAX_BACKLOG_FRAMES = 1000


class EcuLink(ABC):
    """The ECU's side of one of the two protocols."""

    control: Control
    _timing: Encoder | None

    def __init__(self, endpoint: Endpoint) -> None:
        rig, context = endpoint.rig, endpoint.context
        self._endpoint, self._rig, self._recorder = endpoint, rig, endpoint.recorder
        self._now_ns, self._period_ns = context.clock.now_ns, rig.timing.period_ns
        self._keeps_running = rig.bus.ecu_keeps_running and context.is_alone
        self.has_met_plant = self._keeps_running  # Then it waits for the first without limit too.
        self.has_finished = False
        self._tick: int | None = None

    @abstractmethod
    def patience_s(self, now_ns: int) -> float:
        """How long to sleep on the bus."""

    @abstractmethod
    def serve(self, timeout_s: float) -> None:
        """Handle the next frame, and send a command if one is due."""

    def is_idle(self, now_ns: int) -> bool:
        """Whether there is time for the record."""
        return self.patience_s(now_ns) > 0

    def check_end(self) -> None:  # noqa: B027
        """Once it `has_finished`: raise a `HilError` unless the run came to its end."""

    def _join_ticks(self) -> None:
        self._tock = self._endpoint.encoder(self._endpoint.protocol.tock)
        self._endpoint.listen(self._endpoint.protocol.tick, self._on_tick)

    def _on_tick(self, values: dict[str, float], now_ns: int) -> None:
        self._tick = int(values["step"])

    def _read_backlog(self) -> None:
        for _ in range(_MAX_BACKLOG_FRAMES):
            if not self._endpoint.receive(0):
                break

    def _finish_step(
        self, step: int, state: State, solve_ns: int | None, turnaround_ns: int
    ) -> None:
        """All that can wait until the command has been sent."""
        solve_us = math.nan if solve_ns is None else solve_ns / 1000
        turnaround_us = turnaround_ns / 1000
        if self._timing is not None:
            times = {"solve_us": solve_us, "turnaround_us": turnaround_us}
            self._endpoint.send(self._timing, {**times, "step_low": step % TIMING_STEP_MODULUS})
        self._recorder.times(step, solve_us, turnaround_us, *(math.nan,) * 3)
        if state != State.NORMAL:
            self.control.supervisor.recover(step * self._period_ns)
        self._close_step(step, state)

    def _close_step(self, step: int, state: State) -> None:
        """What comes from now on belongs to the next step."""
        self._recorder.enter(state)
        self._recorder.time_s = (step + 1) * self._period_ns / NS_PER_S
