"""What any plant node does: sample, actuate and record. `hil.nodes.plant.loops` decides when."""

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
from hil.core.kernels import Floats
from hil.nodes.ecu.control import Simulation
from hil.nodes.node import Node, NodeContext
from hil.nodes.plant.machine import PlantMachine
from hil.nodes.plant.rows import Rows
from hil.nodes.plant.timing_log import Exchange
from hil.nodes.safe_output import SafeOutput
from hil.rig.schema import Rig

BURST_FRAMES = 2
"""An MCP2515, the controller of most SPI CAN HATs, has two receive buffers."""
_LEAST_BURST_GAP_S = 0.001
_GONE_AFTER_NS = NS_PER_S


class PlantNode(Node, ABC):
    """Raises:
    InputError: The plant's settings or its cycle cannot be used.
    """

    _sample_frames: list[Frame]

    def __init__(self, rig: Rig, context: NodeContext) -> None:
        super().__init__(rig, context)
        self.simulation = Simulation(rig)
        self.model = self.simulation.model
        self.steps_done = 0
        self.next_step = 0
        """The first whose sample has not been taken."""
        self.loop_results: dict[str, Any] = {}
        self.background: deque[tuple[Encoder, dict[str, float]]] = deque()
        """Frames outside the critical path, waiting for their turn."""
        self.burst_gap_s = max(BURST_FRAMES * context.frame_s, _LEAST_BURST_GAP_S)
        # Another maker's messages go as its own node would send them.
        self._pauses = context.frame_s > 0 and rig.mapping is None

        if rig.run.mode != "realtime":
            self._tick = self._encoder(self.protocol.tick)
            self._listen(self.protocol.tock, self._on_tock)
        self._is_ticking = self._has_tock = False
        self._heard_step: int | None = None
        self._heard_ns = 0
        self._limits = [(name, each.min, each.max) for name, each in rig.actuators.items()]
        self._safe_output = SafeOutput(rig)
        self._true_temp = self.model.signal_names.index("pack_temp_c")
        self._rows = Rows(self.model.signal_names, rig, self.recorder)
        self._in_force = {name: each.min for name, each in rig.actuators.items()}
        self._newest: dict[str, float] | None = None
        self._machine = PlantMachine(self._period_ns, rig.timeout_ns)
        self._time_ns = 0
        self._measured_c = math.nan
        self._ecu_state = self._ecu_state_next = State.NORMAL
        self._is_ecu_heard = self._is_ecu_heard_next = False

    def outline(self) -> dict[str, Any]:
        return self.simulation.outline()

    @abstractmethod
    def connect(self) -> None:
        """Wait for an ECU.

        Raises:
            RunError: None answers in time.
            InputError: One answers that is set up for another rig.
        """

    @abstractmethod
    def _encode_sample(self) -> None:
        """Make `_sample_frames` from `_sensed`."""

    @abstractmethod
    def _judge(self) -> State:
        """The state at the step's deadline."""

    def prepare_sample(self) -> None:
        """Read the model and encode the step's frames, ahead of the time to send them."""
        self.next_step = self.steps_done + 1
        self._stamp_events()
        self._sense_step()
        self._encode_sample()

    def _sense_step(self) -> None:
        self._sense()
        if (reading_c := self._sensed["pack_temp_c"]) == reading_c:
            self._measured_c = reading_c
        self._sensed["step"] = self.steps_done % STEP_MODULUS
        self._sensed["plant_state"] = self.recorder.state

    def _stamp_events(self) -> None:
        self.recorder.time_s = self.steps_done * self._period_ns / NS_PER_S

    def _sense(self) -> None:
        self._signals, self._sensed = self.model.sample()
        self._rows.finish(self._signals)
        if not self.steps_done:  # In case a fault takes the first reading away.
            self._measured_c = self._sensed["pack_temp_c"]

    def _send_measurements(self) -> int:
        sent_ns = self.now_ns()
        for index, (frame_id, data) in enumerate(self._sample_frames):
            if self._pauses and index and not index % BURST_FRAMES:
                self.context.clock.sleep(self.burst_gap_s)
            sent_ns = self.now_ns()  # Before the call: the ECU may answer before it returns.
            self._send_frame(frame_id, data)
        return sent_ns

    def send_sample(self, deadline_ns: int | None = None, wakeup_us: float = math.nan) -> None:
        """Send the step's frames. A command that comes after `deadline_ns` is a miss."""
        self._is_ticking, self._has_tock = self._needs_tick(deadline_ns is not None), False
        self.exchange = Exchange(self.steps_done, self._send_measurements(), deadline_ns, wakeup_us)
        self._time_ns = self.steps_done * self._period_ns
        self._ecu_state = self._ecu_state_next
        self._is_ecu_heard |= self._is_ecu_heard_next
        self._is_ecu_heard_next = False
        if self._is_ticking:
            self._send_tick()

    def _needs_tick(self, is_realtime: bool) -> bool:
        """Whether only the ECU can say that it has sent all that it will in this step."""
        return False

    def _send_tick(self) -> None:
        data = self._tick.encode({"step": self.exchange.step % STEP_MODULUS})
        Node._send_frame(self, self._tick.frame_id, data)  # No fault touches the clock.

    def _on_tock(self, values: dict[str, float], now_ns: int) -> None:
        if self._is_ticking and values["step"] == self.exchange.step % STEP_MODULUS:
            self._has_tock = True

    @property
    def has_all_answers(self) -> bool:
        """In lockstep: whether the step may go on."""
        return self._has_tock if self._is_ticking else self.exchange.is_on_time

    def ask_again(self) -> None:
        self._send_tick()

    def actuate(self) -> None:
        """The actuation delay has passed: judge the step, apply its command and record it."""
        recorder = self.recorder
        recorder.enter(self._judge())
        if recorder.state == State.FAILSAFE:
            # On the true temperature, as the hardware's own thermal switches would act.
            self._newest = self._safe_output.command(self._signals[self._true_temp], self._sensed)
        else:
            self._safe_output.reset()
        self.apply_newest_command()
        ecu = self._ecu_state, self._is_ecu_heard
        self._rows.begin(self._signals, self._measured_c, self._in_force.values(), *ecu)
        self._is_ecu_heard = False
        self.steps_done += 1

    def _hear_state(self, state: State) -> None:
        self._ecu_state = self._ecu_state_next = state
        self._is_ecu_heard = True

    def _hear(self, now_ns: int) -> None:
        self._heard_ns, self._heard_step = now_ns, self.steps_done

    def _accept(self, command: Mapping[str, float]) -> None:
        self._newest = {
            name: min(max(command[name], low), high) for name, low, high in self._limits
        }

    def apply_newest_command(self) -> None:
        """Put in force a command that has come since the last call, if there is one."""
        if self._newest is not None:
            self._in_force, self._newest = self._newest, None
            self.model.apply(self._in_force)

    def _spoil_forecast(self, load_w: Floats) -> None:
        """For faults."""

    def change(self, key: str, value: float) -> None:
        """Have the ECU change a setting of its controller, from the next step on.

        Raises:
            InputError: This ECU cannot be told.
        """
        raise InputError("A rig with a [mapping] has no message that changes a setting.")

    def watch(self, is_watched: bool) -> None:
        """Ask the ECU for its controller's inner values, if it can be asked, or stop that."""

    def send_burst(self) -> None:
        for _ in range(min(BURST_FRAMES, len(self.background))):
            self._send(*self.background.popleft())

    def check_peer(self, now_ns: int) -> None:
        """Raises:
        RunError: The ECU has been silent for too long, and nobody is there to restart it.
        StoppedError: The node was asked to stop.
        """
        self.check_stop()
        if now_ns - self._heard_ns > self._peer_timeout_ns and not self.context.is_alone:
            raise self._silent_peer("The ECU has sent no command", "See whether it hangs")

    def finish(self) -> None:
        """The last step is done.

        Raises:
            RunError: The ECU never sent a command, or went and never came back.
        """
        if self.recorder.state == State.FAILSAFE and self.rig.run.mode == "realtime":
            if self._heard_step is None:
                raise RunError("The ECU said that it was ready, but sent no valid command.")
            wall_timeout_ns = self.rig.timeout_ns / self.rig.run.speed
            if self.now_ns() - self._heard_ns > max(wall_timeout_ns, _GONE_AFTER_NS):
                raise RunError(
                    f"The ECU fell silent at {self._heard_step * self._period_ns / 1e9:g} s and "
                    "did not come back, so the run ended on the safe output. See whether it runs."
                )

    def close(self) -> None:
        """The run is over, however it ended."""
        self._rows.finish(self.model.sample()[0])

    def results(self) -> dict[str, Any]:
        return super().results() | {
            "steps": self.steps_done,
            "final": self.simulation.final_signals(),
            "timing": self.loop_results,
        }
