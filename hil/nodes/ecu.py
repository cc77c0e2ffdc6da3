"""The ECU node: it answers each of the plant's steps with a command, and keeps no time itself."""

import math
from functools import partial

from hil.bus.protocol import STEP_MODULUS, TIMING_STEP_MODULUS, Phase
from hil.errors import InputError, RunError
from hil.nodes.node import MAX_SPIN_SHARE, POLL_S, Node, Surroundings
from hil.nodes.parts import Control
from hil.rig.schema import NS_PER_S, Rig

_MAX_BACKLOG_FRAMES = 1000


class EcuNode(Node):
    """Raises:
    InputError: The controller does not start.
    """

    def __init__(self, rig: Rig, world: Surroundings) -> None:
        super().__init__(rig, world)
        self.end: Phase | None = None
        """How the plant ended the run, once it has."""
        self._heard_ns = 0
        self._is_connected = False
        self._command = self._encoder(self.protocol.command)
        self._ready = self._encoder(self.protocol.ecu_ready)
        self._timing = self._encoder(self.protocol.ecu_timing)
        for message in self.protocol.measurements[:-1]:
            self._listen(message, partial(self._on_measurement, message.frame_id))
        self._listen(self.protocol.measurements[-1], self._on_step)
        self._listen(self.protocol.preview, self._on_preview)
        self._listen(self.protocol.plant_status, self._on_status)
        self._earlier_frames = len(self.protocol.measurements) - 1
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._control = Control(self.rig, self.protocol, self.journal.note, self.world.clock)
        self._preview, self._values = self._control.preview, self._control.values
        self._asked_before_ns = 0
        self._pace_ns = 0
        self._fresh: set[int] = set()
        self._step: int | None = None
        self._asked_ns: int | None = None
        self._answer: dict[str, float] | None = None

    def run(self) -> None:
        """Serve one run of the plant.

        Raises:
            RunError: The plant is not heard, refuses this ECU, or stops before its end.
            StoppedError: The node was asked to stop.
        """
        self._heard_ns = now_ns = self.now_ns()
        while self.end is None:
            self.check_stop()
            self.serve(self.patience_s(now_ns))
            now_ns = self.now_ns()
            if not self._fresh and self.patience_s(now_ns):  # Not when a step is due.
                self.journal.hand_on_if_due(now_ns)
            if now_ns - self._heard_ns > self._peer_timeout_ns:
                if self._is_connected or self._step is not None:
                    raise self._silent_peer("The plant has been silent", "See whether it runs")
                raise self._silent_peer("No plant was heard", "Start `hil plant` on the same bus")
        if self.end == Phase.REFUSED:
            raise InputError(
                "The plant refused this ECU: its command message or control period differs. "
                "Give both nodes the same rig."
            )
        if self.end != Phase.FINISHED:
            raise RunError("The plant was stopped before the end of its run.")

    def patience_s(self, now_ns: int) -> float:
        """How long to sleep on the bus: not at all around the time when the next step is expected.

        Waking a sleeping process takes longer than all the rest of a round trip.
        """
        spin_ns = min(self.world.spin_ns, MAX_SPIN_SHARE * self._pace_ns)
        left_ns = self._asked_before_ns + self._pace_ns - now_ns
        if not spin_ns or left_ns < -spin_ns:
            return POLL_S
        return min(max(left_ns - spin_ns, 0) / NS_PER_S, POLL_S)

    def serve(self, timeout_s: float) -> None:
        """Handle the next frame, and answer it if it ends a step.

        Frames that queued up during the answer are all read before the next answer, so a
        controller that is slower than the period works on the newest step, not on a backlog.
        """
        if self._asked_ns is None:
            self.receive(timeout_s)
        if self._asked_ns is None:
            return
        self._answer_step(self._asked_ns)
        for _ in range(_MAX_BACKLOG_FRAMES):
            if not self.receive(0):
                break

    def _on_measurement(self, frame_id: int, values: dict[str, float], now_ns: int) -> None:
        self._values.update(values)
        self._fresh.add(frame_id)

    def _on_preview(self, values: dict[str, float], now_ns: int) -> None:
        self._preview.accept(values)

    def _on_step(self, values: dict[str, float], now_ns: int) -> None:
        self._heard_ns = now_ns
        step = int(values.pop("step"))
        if self._step is not None:
            ahead = (step - self._step) % STEP_MODULUS
            if ahead == 0 and self._answer is not None and self._asked_ns is None:
                self._send(self._command, self._answer)  # The plant has not had it, and asks again.
                self._fresh.clear()
                return
            step = self._step + ahead
        if self._asked_ns is not None:
            self.journal.note("step_skipped", f"step {self._step} was overtaken by the next")
        self._step, self._asked_ns = step, now_ns
        self._is_whole = len(self._fresh) == self._earlier_frames
        self._fresh.clear()
        self._values.update(values)

    def _answer_step(self, asked_ns: int) -> None:
        step, self._asked_ns = self._step or 0, None
        time_ns = step * self._period_ns
        self._values["time_s"] = self.journal.time_s = time_ns / NS_PER_S
        self._preview.slide_to(time_ns // NS_PER_S)
        state, command, solve_ns = self._control.decide(self._is_whole)
        self._answer = {**command, "step": step % STEP_MODULUS, "ecu_state": state}
        turnaround_us = (self._send(self._command, self._answer) - asked_ns) / 1000

        solve_us = math.nan if solve_ns is None else solve_ns / 1000
        times = {"solve_us": solve_us, "turnaround_us": turnaround_us}
        self._send(self._timing, {**times, "step_low": step % TIMING_STEP_MODULUS})
        self.journal.batch.timing.append((step, solve_us, turnaround_us, *(math.nan,) * 3))
        self.journal.enter(state)
        self._pace_ns, self._asked_before_ns = asked_ns - self._asked_before_ns, asked_ns
        self._preview.slide_to((time_ns + self._period_ns) // NS_PER_S)

    def _on_status(self, values: dict[str, float], now_ns: int) -> None:
        self._heard_ns = now_ns
        phase, next_step = Phase(int(values["phase"])), int(values["next_step"])
        if phase == Phase.WAITING:
            for decoder, _ in self._listeners.values():
                decoder.forget()
            if self._step is not None:
                self.journal.event("plant_restarted", "the plant began a new run")
                self._start_afresh()
            self._say_ready()
        elif phase == Phase.RUNNING:
            if not self._is_connected:  # Joined a run under way: learn the step's upper bits.
                self._step = next_step - 1
                self._preview.slide_to(next_step * self._period_ns // NS_PER_S)
            self._say_ready()
        elif self._is_connected or self._step is not None:
            self.end = phase

    def _say_ready(self) -> None:
        self._is_connected = True
        ready = {
            "command_id": self._command.frame_id,
            "preview_s": len(self._preview.load_w),
            "control_period_us": self._period_ns // 1000,
        }
        self._send(self._ready, ready)
