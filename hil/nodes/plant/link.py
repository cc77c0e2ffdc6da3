"""What any link of a plant to its ECU does: send a sample, and keep what comes back."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from typing import Any

from hil.bus.codec import Encoder
from hil.bus.port import Frame
from hil.bus.protocol import STEP_MODULUS, State
from hil.core.clock import NS_PER_S
from hil.core.errors import InputError, RunError
from hil.nodes.endpoint import Endpoint
from hil.nodes.plant.machine import PlantMachine
from hil.nodes.plant.simulation import Simulation
from hil.nodes.plant.timing_log import Exchange
from hil.nodes.polling import PLANT_SHARE

BURST_FRAMES = 2
"""An MCP2515, the controller of most SPI CAN HATs, has two receive buffers."""
_LEAST_BURST_GAP_S = 0.001
_GONE_AFTER_NS = NS_PER_S


class PlantLink(ABC):
    """The plant's side of one of the two protocols."""

    def __init__(self, endpoint: Endpoint, simulation: Simulation) -> None:
        rig, context = endpoint.rig, endpoint.context
        self.exchange = Exchange(-1, 0, None, math.nan)
        self.is_ticking = False
        """Whether this step ends with a tick, which stands in for the wall clock."""
        self.background: deque[tuple[Encoder, dict[str, float]]] = deque()
        """Frames outside the critical path, waiting for their turn."""
        self.burst_gap_s = max(BURST_FRAMES * context.frame_s, _LEAST_BURST_GAP_S)
        self._endpoint, self._simulation, self._rig = endpoint, simulation, rig
        self._recorder, self._now_ns = endpoint.recorder, context.clock.now_ns
        self._period_ns = rig.timing.period_ns
        self._most_spin_ns = round(PLANT_SHARE * self._period_ns / rig.run.speed)
        # Another maker's messages go as its own node would send them.
        self._pauses = context.frame_s > 0 and rig.mapping is None
        if rig.run.mode != "realtime":
            self._tick = endpoint.encoder(endpoint.protocol.tick)
            endpoint.listen(endpoint.protocol.tock, self._on_tock)
        self._has_tock = False
        self._frames: list[Frame] = []
        self._machine = PlantMachine(self._period_ns, rig.timeout_ns)
        self._command: Mapping[str, float] | None = None
        self._heard_step: int | None = None
        self._heard_ns = 0
        self._ecu_state = self._ecu_state_next = State.NORMAL
        self._is_ecu_heard = self._is_ecu_heard_next = False

    @abstractmethod
    def connect(self) -> None:
        """Wait for an ECU.

        Raises:
            RunError: None answers in time.
            InputError: One answers that is set up for another rig.
        """

    @abstractmethod
    def encode_sample(self) -> None:
        """Make the frames of the simulation's readings, ahead of the time to send them."""

    @abstractmethod
    def judge(self) -> State:
        """The plant's state at the step's deadline."""

    def send_sample(self, allowed_ns: int | None, wakeup_us: float, needs_tick: bool) -> None:
        """Send the step's frames. A command that comes more than `allowed_ns` from now is a miss.

        So a plant that wakes late takes none of the ECU's time.
        """
        deadline_ns = None if allowed_ns is None else self._now_ns() + allowed_ns
        step, self.is_ticking, self._has_tock = self._simulation.steps_done, needs_tick, False
        self.exchange = Exchange(step, self._send_measurements(), deadline_ns, wakeup_us)
        self._ecu_state = self._ecu_state_next
        self._is_ecu_heard |= self._is_ecu_heard_next
        self._is_ecu_heard_next = False
        if needs_tick:
            self.ask_again()

    def poll_for_answer(self) -> None:  # noqa: B027
        """In real time, after the sample. Waking from a sleep would take longer than the ECU."""

    def results(self) -> dict[str, Any]:
        """What it adds to the summary's `timing` in real time."""
        return {}

    def ask_again(self) -> None:
        """In lockstep: repeat the step's tick. No fault touches that."""
        data = self._tick.encode({"step": self.exchange.step % STEP_MODULUS})
        self._endpoint.put(self._tick.frame_id, data)

    @property
    def spin_ns(self) -> int:
        return min(self._endpoint.context.spin_ns, self._most_spin_ns)

    @property
    def has_all_answers(self) -> bool:
        """In lockstep: whether the step may go on."""
        return self._has_tock if self.is_ticking else self.exchange.is_on_time

    def take_command(self) -> Mapping[str, float] | None:
        """The newest that has come since the last call."""
        command, self._command = self._command, None
        return command

    def take_ecu_state(self) -> tuple[State, bool]:
        """The ECU's state, and whether it has told that since the last call."""
        is_heard, self._is_ecu_heard = self._is_ecu_heard, False
        return self._ecu_state, is_heard

    def queue_background(self) -> None:  # noqa: B027
        """After a deadline: line up what is to go before the next sample."""

    def send_burst(self) -> None:
        for _ in range(min(BURST_FRAMES, len(self.background))):
            self._endpoint.send(*self.background.popleft())

    def change(self, key: str, value: float) -> None:
        """Have the ECU change a setting of its controller, from the next step on.

        Raises:
            InputError: This ECU cannot be told.
        """
        raise InputError("A rig with a [mapping] has no message that changes a setting.")

    def watch(self, is_watched: bool) -> None:  # noqa: B027
        """Ask the ECU for its controller's inner values, if it can be asked, or stop that."""

    def hear(self, now_ns: int) -> None:
        """The ECU is alive."""
        self._heard_ns, self._heard_step = now_ns, self._simulation.steps_done

    def check_peer(self, now_ns: int) -> None:
        """End the run if it was stopped, or if the ECU is gone and nobody can restart it."""
        endpoint = self._endpoint
        endpoint.check_stop()
        if now_ns - self._heard_ns > endpoint.peer_timeout_ns and not endpoint.context.is_alone:
            raise endpoint.silent_peer("The ECU has sent no command", "See whether it hangs")

    def finish(self) -> None:
        """The last step is done.

        Raises:
            RunError: The ECU never sent a command, or went and never came back.
        """
        if self._recorder.state == State.FAILSAFE and self._rig.run.mode == "realtime":
            if self._heard_step is None:
                raise RunError("The ECU said that it was ready, but sent no valid command.")
            wall_timeout_ns = self._rig.timeout_ns / self._rig.run.speed
            if self._now_ns() - self._heard_ns > max(wall_timeout_ns, _GONE_AFTER_NS):
                raise RunError(
                    f"The ECU fell silent at {self._heard_step * self._period_ns / 1e9:g} s and "
                    "did not come back, so the run ended on the safe output. See whether it runs."
                )

    def close(self) -> None:  # noqa: B027
        """The run is over, however it ended."""

    @property
    def _time_ns(self) -> int:
        """Plant time of the sample that was last sent."""
        return max(self.exchange.step, 0) * self._period_ns

    def _send_measurements(self) -> int:
        frames = self._frames
        while self._pauses and len(frames) > BURST_FRAMES:
            for frame in frames[:BURST_FRAMES]:
                self._endpoint.send_frame(frame)
            frames = frames[BURST_FRAMES:]
            self._endpoint.context.clock.sleep(self.burst_gap_s)
        return self._send_last(frames)

    def _send_last(self, frames: list[Frame]) -> int:
        """Returns the time just before the last was sent: the ECU may answer within that call."""
        sent_ns = self._now_ns()
        for frame in frames:
            sent_ns = self._now_ns()
            self._endpoint.send_frame(frame)
        return sent_ns

    def _on_tock(self, values: dict[str, float], now_ns: int) -> None:
        if self.is_ticking and values["step"] == self.exchange.step % STEP_MODULUS:
            self._has_tock = True

    def _hear_state(self, state: State) -> None:
        self._ecu_state = self._ecu_state_next = state
        self._is_ecu_heard = True
