"""The ECU's link in our own protocol: it answers each step, and tells of one that is missing."""

from functools import partial

from hil.bus.codec import Decoder
from hil.bus.protocol import STEP_MODULUS, Phase
from hil.core.clock import NS_PER_S
from hil.core.errors import InputError, PeerStoppedError
from hil.nodes.ecu.calibration import Calibration
from hil.nodes.ecu.control import Control
from hil.nodes.ecu.link import EcuLink
from hil.nodes.ecu.steps import Arrival, Steps
from hil.nodes.endpoint import MAX_SPIN_SHARE, POLL_S, Endpoint

_SHORTEST_WATCH_NS = 1_000_000


class SynchronousEcuLink(EcuLink):
    """The last frame of each sample is its cue."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        protocol = endpoint.protocol
        self.end: Phase | None = None
        """How the plant ended the run, once it has."""
        self._status: dict[str, float] = {}
        self._command = endpoint.encoder(protocol.command)
        self._parts = [endpoint.encoder(each) for each in protocol.commands[:-1]]
        self._layout = endpoint.encoder(protocol.ecu_layout) if protocol.layout_id else None
        self._ready = endpoint.encoder(protocol.ecu_ready)
        self._timing = endpoint.encoder(protocol.ecu_timing)
        self._traffic_request = endpoint.encoder(protocol.traffic_request)
        self._setting_answer = endpoint.encoder(protocol.setting_answer)
        self._observer_state = endpoint.encoder(protocol.observer_state)
        self._join_ticks()
        for message in protocol.measurements[:-1]:
            endpoint.listen(message, partial(self._on_measurement, message.frame_id))
        endpoint.listen(protocol.measurements[-1], self._on_step)
        endpoint.listen(protocol.preview, self._on_preview)
        endpoint.listen(protocol.traffic, self._on_traffic)
        endpoint.listen(protocol.plant_status, self._on_status)
        endpoint.listen(protocol.plant_pace, self._on_pace)
        endpoint.listen(protocol.setting_change, self._on_change)
        endpoint.listen(protocol.observer_request, self._on_observer_request)
        self._earlier_frames = len(protocol.measurements) - 1
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.control = control = Control(
            self._rig, self._recorder.warn, self._endpoint.context.clock
        )
        self._values = control.values
        self._windows = [each for each in (control.preview, control.traffic) if len(each.load_w)]
        self._supervisor = control.supervisor
        self._calibration = Calibration(control, self._recorder)
        self._steps = Steps()
        self._fresh: set[int] = set()
        self._fresh_ns = 0
        self._is_asked = False
        self._tick = None
        self._answer: dict[str, float] | None = None
        self._recorder.time_s = 0.0

    def check_end(self) -> None:
        if self.end == Phase.REFUSED:
            raise InputError(
                "The plant refused this ECU: its signals or its control period differ. "
                "Give both nodes the same rig."
            )
        if self.end != Phase.FINISHED:
            raise PeerStoppedError("The plant was stopped before the end of its run.")

    def is_idle(self, now_ns: int) -> bool:
        is_mid_step = self._fresh and now_ns - self._fresh_ns < POLL_S * NS_PER_S
        return not is_mid_step and super().is_idle(now_ns)

    def patience_s(self, now_ns: int) -> float:
        """How long to sleep on the bus: not at all around the time when the next step is expected.

        Waking a sleeping process takes longer than all the rest of a round trip.
        """
        steps = self._steps
        if not steps.pace_ns:
            return POLL_S
        spin_ns = min(self._endpoint.context.spin_ns, MAX_SPIN_SHARE * steps.pace_ns)
        left_ns = steps.came_ns + steps.pace_ns - now_ns
        if spin_ns and left_ns >= -spin_ns:
            return min(max(left_ns - spin_ns, 0) / NS_PER_S, POLL_S)
        return min(max(steps.overdue_ns() - now_ns, _SHORTEST_WATCH_NS) / NS_PER_S, POLL_S)

    def serve(self, timeout_s: float) -> None:
        """Handle the next frame, and answer it if it ends a step.

        Frames that queued up during the answer are all read before the next answer, so a
        controller that is slower than the period works on the newest step, not on a backlog.
        """
        # Only an empty queue shows that the plant is the late one.
        if not self._is_asked and not self._endpoint.receive(timeout_s):
            self._watch(self._now_ns())
        if self._is_asked:
            self._answer_step()
            self._read_backlog()
        if self._tick is not None and not self._is_asked:
            tick, self._tick = self._tick, None
            if self._steps.misses_tick(tick):
                self._speak_unasked()
            self._endpoint.send(self._tock, {"step": tick})

    def _watch(self, now_ns: int) -> None:
        is_step_coming = self._fresh and now_ns - self._fresh_ns < _SHORTEST_WATCH_NS
        if not is_step_coming and self._steps.misses_at(now_ns):
            self._speak_unasked()

    def _on_measurement(self, frame_id: int, values: dict[str, float], now_ns: int) -> None:
        self._values.update(values)
        self._fresh.add(frame_id)
        self._fresh_ns = now_ns

    def _on_preview(self, values: dict[str, float], now_ns: int) -> None:
        self.control.preview.accept(values)

    def _on_traffic(self, values: dict[str, float], now_ns: int) -> None:
        self.control.traffic.accept(values)

    def _on_change(self, values: dict[str, float], now_ns: int) -> None:
        self._endpoint.send(
            self._setting_answer, values | {"result": self._calibration.change(values)}
        )

    def _on_observer_request(self, values: dict[str, float], now_ns: int) -> None:
        self._calibration.is_watched = bool(values["wanted"])

    def _on_pace(self, values: dict[str, float], now_ns: int) -> None:
        self._steps.set_pace(int(values["step_period_us"]) * 1000, now_ns)

    def _on_step(self, values: dict[str, float], now_ns: int) -> None:
        if self._steps.last is None:  # It may have joined a run.
            self._say_layout()
        self.has_met_plant = True
        step, before = int(values.pop("step")), self._steps.last
        is_whole = len(self._fresh) == self._earlier_frames
        self._fresh.clear()
        arrival = self._steps.arrive(step, now_ns)
        if arrival is Arrival.NEW:
            if self._is_asked:
                self._recorder.warn("step_skipped", f"step {before} was overtaken by the next")
            self._is_asked, self._is_whole = True, is_whole
            self._values.update(values)
        elif arrival is Arrival.STALE:
            self._recorder.warn("stale_step", f"step {step} came after step {before}")
        elif self._answer is not None and not self._is_asked:
            self._send_command(self._answer)  # The plant has not had it, and asks again.

    def _answer_step(self) -> None:
        step, self._is_asked = self._steps.current, False
        time_ns = step * self._period_ns
        self._values["time_s"] = self._recorder.time_s = time_ns / NS_PER_S
        self._slide_to(time_ns)
        state, command, solve_ns = self._supervisor.decide(time_ns, self._is_whole)
        self._answer = {**command, "step": step % STEP_MODULUS, "ecu_state": state, "unasked": 0}
        turnaround_ns = self._send_command(self._answer) - self._steps.came_ns
        self._finish_step(step, state, solve_ns, turnaround_ns)
        if self._calibration.is_watched and (observed := self._calibration.observe(step, time_ns)):
            self._endpoint.send(self._observer_state, observed)
        self._slide_to(time_ns + self._period_ns)

    def _send_command(self, values: dict[str, float]) -> int:
        for part in self._parts:
            self._endpoint.send(part, values)
        return self._endpoint.send(self._command, values)

    def _slide_to(self, time_ns: int) -> None:
        for window in self._windows:
            window.slide_to(time_ns // NS_PER_S)

    def _speak_unasked(self) -> None:
        step = self._steps.current
        time_ns = step * self._period_ns
        self._recorder.time_s = time_ns / NS_PER_S
        self._recorder.warn("step_missing", f"step {step} did not come from the plant in time")
        state, command, _ = self._supervisor.decide_unasked(time_ns)
        values = {**command, "step": step % STEP_MODULUS, "ecu_state": state, "unasked": 1}
        self._endpoint.send(self._command, values)
        self._fresh.clear()
        self._close_step(step, state)

    def _on_status(self, values: dict[str, float], now_ns: int) -> None:
        phase, next_step = Phase(int(values["phase"])), int(values["next_step"])
        # Noise passes an 8-bit CRC now and then, so the step number must fit the phase as well.
        is_credible = values == self._status or next_step == self._steps.current + 1
        self._status = values
        if phase == Phase.WAITING and next_step == 0:
            for decoder, _ in self._endpoint.listeners.values():
                if isinstance(decoder, Decoder):
                    decoder.forget()
            if self._steps.last is not None or self._steps.pace_ns:
                self._recorder.event("plant_restarted", "the plant began a new run")
                self._start_afresh()
            self._say_ready()
        elif phase == Phase.RUNNING:
            self._steps.align(next_step)
            self._say_ready()
        elif phase != Phase.WAITING and self.has_met_plant and is_credible:
            self._on_end(phase)

    def _on_end(self, phase: Phase) -> None:
        if self._keeps_running:
            self._steps.pace_ns = 0  # No more steps are due.
        else:
            self.end, self.has_finished = phase, True

    def _say_layout(self) -> None:
        if self._layout is not None:
            self._endpoint.send(self._layout, {"layout_id": self._endpoint.protocol.layout_id})

    def _say_ready(self) -> None:
        self.has_met_plant = True
        self._say_layout()
        if traffic_s := len(self.control.traffic.load_w):
            self._endpoint.send(self._traffic_request, {"preview_s": traffic_s})
        ready = {
            "command_id": self._endpoint.protocol.ready_id,
            "preview_s": len(self.control.preview.load_w),
            "control_period_us": self._period_ns // 1000,
        }
        self._endpoint.send(self._ready, ready)
