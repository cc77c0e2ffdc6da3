"""The plant node's side of the protocol. `hil.nodes.loops` decides when each part happens."""

import math
from collections import deque
from typing import Any

from hil.bus.codec import Encoder
from hil.bus.preview import PreviewSender, second_begun
from hil.bus.protocol import STATE_NAMES, STEP_MODULUS, Phase, State
from hil.errors import InputError, RunError
from hil.nodes.node import POLL_S, Node, Surroundings
from hil.nodes.parts import Simulation
from hil.nodes.plant_machine import PlantMachine, SenderCheck
from hil.nodes.timing_log import Exchange, TimingLog
from hil.rig.schema import NS_PER_S, Rig

BURST_FRAMES = 2
"""An MCP2515, the controller of most SPI CAN HATs, has two receive buffers."""
BURST_GAP_S = 0.001
_STATUS_EVERY_NS = 10 * NS_PER_S
_LAST_ANSWER_NS = 200_000_000
_GONE_AFTER_NS = NS_PER_S


class PlantNode(Node):
    """Raises:
    InputError: The plant's settings or its cycle cannot be used.
    """

    def __init__(self, rig: Rig, world: Surroundings) -> None:
        super().__init__(rig, world)
        self.simulation = Simulation(rig)
        self.model = self.simulation.model
        self.steps_done = 0
        self.loop_results: dict[str, Any] = {}
        self.background: deque[tuple[Encoder, dict[str, float]]] = deque()
        """Frames outside the critical path, waiting for their turn."""

        self._measurements = [self._encoder(each) for each in self.protocol.measurements]
        self._status = self._encoder(self.protocol.plant_status)
        self._pace = self._encoder(self.protocol.plant_pace)
        self._preview_encoder = self._encoder(self.protocol.preview)
        self._listen(self.protocol.command, self._on_command).on_bad_counter = self._count_answer
        self._listen(self.protocol.ecu_ready, self._on_ready)
        self._listen(self.protocol.ecu_timing, self._on_timing)
        self._timing = TimingLog(self.journal)
        self._preview: PreviewSender | None = None
        PreviewSender(0)  # Compiles it now, before the ECU says how long a preview it wants.
        self._heard_step: int | None = None
        self._end = Phase.STOPPED
        self._heard_ns = 0
        self._limits = [(name, each.min, each.max) for name, each in rig.actuators.items()]
        self._safe = {name: each.safe for name, each in rig.actuators.items()}
        self._in_force = {name: each.min for name, each in rig.actuators.items()}
        self._newest: dict[str, float] | None = None
        self._machine = PlantMachine(self._period_ns, rig.timeout_ns)
        self._senders = SenderCheck(rig.timeout_ns)
        self._time_ns = 0
        self._measured_c = math.nan
        self._ecu_state = self._ecu_state_next = State.NORMAL

    def outline(self) -> dict[str, Any]:
        return self.simulation.outline()

    def connect(self) -> None:
        """Call for an ECU until one is ready, then send it the whole preview.

        Raises:
            RunError: None answers in time.
            InputError: One answers that is set up for another rig.
        """
        self._heard_ns = next_call_ns = self.now_ns()
        while self._preview is None:
            now_ns = self.now_ns()
            self.check_stop()
            if now_ns - self._heard_ns > self._peer_timeout_ns:
                raise self._silent_peer("No ECU answered", "Start `hil ecu` on the same bus")
            if now_ns >= next_call_ns:
                self._send(self._status, {"phase": Phase.WAITING, "next_step": 0})
                next_call_ns = now_ns + round(POLL_S * NS_PER_S)
                self.journal.hand_on_if_due(now_ns)
            self.receive((next_call_ns - now_ns) / NS_PER_S)
        self._queue_preview(0)
        self._queue_status()
        while self.background:
            self.send_burst()
            self.world.clock.sleep(BURST_GAP_S)
        self._heard_ns = self.now_ns()

    def prepare_sample(self) -> None:
        """Read the model and encode the step's frames, ahead of the time to send them."""
        self._stamp_events()
        self._sense()
        if (reading_c := self._sensed["pack_temp_c"]) == reading_c:
            self._measured_c = reading_c
        self._sensed["step"] = self.steps_done % STEP_MODULUS
        self._sensed["plant_state"] = self.journal.state
        self._encode_sample()

    def _stamp_events(self) -> None:
        self.journal.time_s = self.steps_done * self._period_ns / NS_PER_S

    def _sense(self) -> None:
        self._signals, self._sensed = self.model.sample()
        if not self.steps_done:  # In case a fault takes the first reading away.
            self._measured_c = self._sensed["pack_temp_c"]

    def _encode_sample(self) -> None:
        *self._first_frames, self._last_frame = [
            (each.frame_id, each.encode(self._sensed)) for each in self._measurements
        ]

    def _send_measurements(self) -> int:
        for frame_id, data in self._first_frames:
            self._send_frame(frame_id, data)
        sent_ns = self.now_ns()  # Before the call: the ECU may answer before it returns.
        self._send_frame(*self._last_frame)
        return sent_ns

    def send_sample(self, deadline_ns: int | None = None, wakeup_us: float = math.nan) -> None:
        """Send the step's frames. A command that comes after `deadline_ns` is a miss."""
        self.exchange = Exchange(self.steps_done, self._send_measurements(), deadline_ns, wakeup_us)
        self._timing.asked(self.exchange)
        self._senders.asked(self.steps_done)
        self._time_ns = self.steps_done * self._period_ns
        self._ecu_state = self._ecu_state_next

    @property
    def has_all_answers(self) -> bool:
        """In lockstep: whether the step may go on."""
        return self.exchange.is_on_time

    def ask_again(self) -> None:
        self.journal.note("step_repeated", f"no command came for step {self.steps_done}")
        self._encode_sample()
        self._send_measurements()
        self._senders.asked(self.steps_done, again=True)

    def actuate(self) -> None:
        """The actuation delay has passed: judge the step, apply its command and record it."""
        exchange, journal = self.exchange, self.journal
        if not exchange.is_on_time:
            exchange.deadline_ns = -1  # In lockstep too, its command is late from now on.
            journal.note("deadline_missed", f"the command for step {self.steps_done} was late")
        if has_rival := self._senders.judge(self._time_ns, exchange.is_answered):
            journal.note("second_sender", f"two nodes send {self.protocol.command.name}")
        journal.enter(self._machine.state(self._time_ns, exchange.is_on_time, has_rival))
        if journal.state == State.FAILSAFE:
            self._newest = self._safe
        self.apply_newest_command()
        states = STATE_NAMES[journal.state], STATE_NAMES[self._ecu_state]
        row = (journal.time_s, *self._signals, self._measured_c, *self._in_force.values(), *states)
        self.journal.batch.signals.append(row)
        self.steps_done += 1
        self._queue_background()

    def apply_newest_command(self) -> None:
        """Put in force a command that has come since the last call, if there is one."""
        if self._newest is not None:
            self._in_force, self._newest = self._newest, None
            self.model.apply(self._in_force)

    def _queue_background(self) -> None:
        if (second := second_begun(self.steps_done, self._period_ns)) is not None:
            self._queue_preview(second)
        # In the middle of a second, so that at a short period it has a step to itself.
        if (self.steps_done * self._period_ns + NS_PER_S // 2) % _STATUS_EVERY_NS < self._period_ns:
            self._queue_status()

    def _queue_status(self) -> None:
        self.background.append(
            (self._status, {"phase": Phase.RUNNING, "next_step": self.steps_done})
        )
        if self.rig.run.mode == "realtime":
            pace = {"step_period_us": self._period_ns / 1000 / self.rig.run.speed}
            self.background.append((self._pace, pace))

    def _queue_preview(self, first_s: int) -> None:
        if self._preview is not None and self._preview.length_s:
            self._forecast(first_s)
            for values in self._preview.frames(first_s):
                self.background.append((self._preview_encoder, values))

    def _forecast(self, first_s: int) -> None:
        assert self._preview is not None
        self.model.forecast(first_s, self._preview.forecast_w)

    def send_burst(self) -> None:
        for _ in range(min(BURST_FRAMES, len(self.background))):
            self._send(*self.background.popleft())

    def check_peer(self, now_ns: int) -> None:
        """Raises:
        RunError: The ECU has been silent for too long, and nobody is there to restart it.
        StoppedError: The node was asked to stop.
        """
        self.check_stop()
        if now_ns - self._heard_ns > self._peer_timeout_ns and not self.world.is_alone:
            raise self._silent_peer("The ECU has sent no command", "See whether it hangs")

    def finish(self) -> None:
        """The last step is done. Wait briefly for the answers that its timing lacks.

        Raises:
            RunError: The ECU never sent a command, or went and never came back.
        """
        until_ns = self.now_ns() + _LAST_ANSWER_NS
        while not self._timing.is_settled and (left_ns := until_ns - self.now_ns()) > 0:
            self.receive(left_ns / NS_PER_S)
        if self.journal.state == State.FAILSAFE and self.rig.run.mode == "realtime":
            if self._heard_step is None:
                raise RunError("The ECU said that it was ready, but sent no valid command.")
            wall_timeout_ns = self.rig.timeout_ns / self.rig.run.speed
            if self.now_ns() - self._heard_ns > max(wall_timeout_ns, _GONE_AFTER_NS):
                raise RunError(
                    f"The ECU fell silent at {self._heard_step * self._period_ns / 1e9:g} s and "
                    "did not come back, so the run ended on the safe output. See whether it runs."
                )
        self._end = Phase.FINISHED

    def close(self) -> None:
        """Tell the ECU how the run ended: twice, since nothing answers it."""
        for _ in range(0 if self.world.is_orphan else 2):
            self._send(self._status, {"phase": self._end, "next_step": self.steps_done})
        self._timing.close(self.steps_done)

    def results(self) -> dict[str, Any]:
        return super().results() | {
            "steps": self.steps_done,
            "final": self.simulation.final_signals(),
            "timing": self.loop_results,
        }

    def _on_ready(self, values: dict[str, float], now_ns: int) -> None:
        command_id, period_us = int(values["command_id"]), int(values["control_period_us"])
        ours = self.protocol.command
        if (command_id, period_us) != (ours.frame_id, self._period_ns // 1000):
            mismatch = (
                f"ECU on {self.world.bus} sends frame {command_id:#05x} every "
                f"{period_us / 1e6:g} s, but the rig {self.rig.name} takes {ours.frame_id:#05x} "
                f"({ours.name}) every {self._period_ns / 1e9:g} s"
            )
            if self._preview is not None:  # One stray frame must not end a run.
                self.journal.note("wrong_ecu", f"an {mismatch}")
                return
            self._end = Phase.REFUSED
            raise InputError(f"The {mismatch}. Give both nodes the same rig.")
        preview_s = int(values["preview_s"])
        if self._preview is None:
            self._preview = PreviewSender(preview_s)
        elif preview_s != self._preview.length_s:  # Another ECU has taken over.
            self._preview = PreviewSender(preview_s)
            self._preview.join_at(self.steps_done * self._period_ns // NS_PER_S)

    def _count_answer(self, values: dict[str, float]) -> None:
        if not values["unasked"]:
            self._senders.heard(int(values["step"]))

    def _hear(self, now_ns: int) -> None:
        self._heard_ns, self._heard_step = now_ns, self.steps_done

    def _on_command(self, values: dict[str, float], now_ns: int) -> None:
        state = State(int(values["ecu_state"]))
        if values["unasked"]:  # In real time it comes after its step's row. So it does in any mode.
            self._ecu_state_next = state
            return
        self._count_answer(values)
        exchange = self._timing.answered(int(values["step"]), now_ns)
        if exchange is not None:
            self._hear(now_ns)
        if not (exchange and self._machine.accepts(self._time_ns, exchange.step * self._period_ns)):
            self.journal.note("stale_command", f"a command for step {values['step']:g} was not due")
            return
        self._ecu_state = self._ecu_state_next = state
        self._newest = {name: min(max(values[name], low), high) for name, low, high in self._limits}

    def _on_timing(self, values: dict[str, float], now_ns: int) -> None:
        self._timing.timed(int(values["step_low"]), values["solve_us"], values["turnaround_us"])
