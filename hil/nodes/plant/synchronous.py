"""The plant node of our own protocol: a handshake, numbered steps and the load preview."""

import math
from collections.abc import Callable

from hil.bus.calibration import CalibrationResult, as_number, name_id
from hil.bus.codec import Encoder
from hil.bus.preview import PreviewSender, second_begun
from hil.bus.protocol import Phase, State
from hil.core.clock import NS_PER_S
from hil.core.errors import InputError
from hil.core.kernels import Floats
from hil.nodes.node import POLL_S, NodeContext
from hil.nodes.plant.calibration import ChangeSender
from hil.nodes.plant.machine import SenderCheck
from hil.nodes.plant.node import PlantNode
from hil.nodes.plant.timing_log import TimingLog
from hil.rig.changes import Change
from hil.rig.schema import Rig

_STATUS_EVERY_NS = 10 * NS_PER_S
_LAST_ANSWER_NS = 200_000_000


class _Channel:
    """One of the previews. It is empty until an ECU asks for it."""

    def __init__(self, encoder: Encoder, forecast: Callable[[int, Floats], None]) -> None:
        self.encoder, self.forecast, self.sender = encoder, forecast, PreviewSender(0)


class SteppedPlantNode(PlantNode):
    def __init__(self, rig: Rig, context: NodeContext) -> None:
        super().__init__(rig, context)
        self._measurements = [self._encoder(each) for each in self.protocol.measurements]
        self._status = self._encoder(self.protocol.plant_status)
        self._pace = self._encoder(self.protocol.plant_pace)
        self._preview = _Channel(self._encoder(self.protocol.preview), self.model.forecast)
        self._traffic = _Channel(self._encoder(self.protocol.traffic), self.model.forecast_traffic)
        self._setting_change = self._encoder(self.protocol.setting_change)
        self._observer_request = self._encoder(self.protocol.observer_request)
        self._changes = ChangeSender(rig.changes, self._period_ns)
        self._keys = {name_id(each.key): each.key for each in rig.changes}
        self._results: dict[float, tuple[float, CalibrationResult]] = {}
        self._has_ecu = self._is_watched = False
        self._listen(self.protocol.command, self._on_command).on_bad_counter = self._count_answer
        self._listen(self.protocol.ecu_ready, self._on_ready)
        self._listen(self.protocol.traffic_request, self._on_traffic_request)
        self._listen(self.protocol.ecu_timing, self._on_timing)
        self._listen(self.protocol.setting_answer, self._on_setting_answer)
        self._listen(self.protocol.observer_state, lambda values, now_ns: None)  # For the log.
        self._timing = TimingLog(self.recorder)
        self._end = Phase.STOPPED
        self._senders = SenderCheck(rig.timeout_ns)

    def connect(self) -> None:
        """Call for an ECU until one is ready, then send it the whole preview."""
        self._heard_ns = next_call_ns = self.now_ns()
        while not self._has_ecu:
            now_ns = self.now_ns()
            self.check_stop()
            if now_ns - self._heard_ns > self._peer_timeout_ns:
                raise self._silent_peer("No ECU answered", "Start `hil ecu` on the same bus")
            if now_ns >= next_call_ns:
                self._send(self._status, {"phase": Phase.WAITING, "next_step": 0})
                next_call_ns = now_ns + round(POLL_S * NS_PER_S)
                self.recorder.flush_if_due(now_ns)
            self.receive((next_call_ns - now_ns) / NS_PER_S)
        self._queue_preview(0)
        self._queue_status()
        self._queue_changes(is_refresh=False)
        while self.background:
            self.send_burst()
            self.context.clock.sleep(self.burst_gap_s)
        self._heard_ns = self.now_ns()

    def _encode_sample(self) -> None:
        sensed = self._sensed
        self._sample_frames = [(each.frame_id, each.encode(sensed)) for each in self._measurements]

    def send_sample(self, deadline_ns: int | None = None, wakeup_us: float = math.nan) -> None:
        super().send_sample(deadline_ns, wakeup_us)
        self._timing.asked(self.exchange)
        self._senders.asked(self.steps_done)

    def ask_again(self) -> None:
        if self._is_ticking:
            super().ask_again()
            return
        self.recorder.warn("step_repeated", f"no command came for step {self.steps_done}")
        self._encode_sample()
        self._send_measurements()
        self._senders.asked(self.steps_done, again=True)

    def _judge(self) -> State:
        exchange, recorder = self.exchange, self.recorder
        if not exchange.is_on_time:
            exchange.deadline_ns = -1  # In lockstep too, its command is late from now on.
            recorder.warn("deadline_missed", f"the command for step {self.steps_done} was late")
        if has_rival := self._senders.judge(self._time_ns, exchange.is_answered):
            recorder.warn("second_sender", f"two nodes send {self.protocol.command.name}")
        return self._machine.state(self._time_ns, exchange.is_on_time, has_rival)

    def actuate(self) -> None:
        super().actuate()
        self._queue_background()

    def _queue_background(self) -> None:
        if (second := second_begun(self.steps_done, self._period_ns)) is not None:
            self._queue_preview(second)
        # In the middle of a second, so that at a short period it has a step to itself.
        into_ns = (self.steps_done * self._period_ns + NS_PER_S // 2) % _STATUS_EVERY_NS
        if is_status_due := into_ns < self._period_ns:
            self._queue_status()
        self._queue_changes(is_refresh=is_status_due)

    def _queue_changes(self, *, is_refresh: bool) -> None:
        if self._keys:
            for values in self._changes.frames(self.steps_done, is_refresh=is_refresh):
                self.background.append((self._setting_change, values))

    def change(self, key: str, value: float) -> None:
        step = self.next_step
        change = Change(time_s=step * self._period_ns / NS_PER_S, key=key, value=value)
        self._keys[name_id(key)] = key
        self._changes.add(change)
        detail = f"{key} = {value:g} from {change.time_s:g} s"
        self.recorder.event("change_added", detail, added=change.model_dump())
        if step == self.steps_done:  # The frames before that step have been queued.
            self._queue_changes(is_refresh=False)

    def watch(self, is_watched: bool) -> None:
        self._is_watched = is_watched
        self.background.append((self._observer_request, {"wanted": is_watched}))

    def _queue_status(self) -> None:
        self.background.append(
            (self._status, {"phase": Phase.RUNNING, "next_step": self.steps_done})
        )
        if self.rig.run.mode == "realtime":
            pace = {"step_period_us": self._period_ns / 1000 / self.rig.run.speed}
            self.background.append((self._pace, pace))
        if self._is_watched:
            self.watch(True)

    def _queue_preview(self, first_s: int) -> None:
        for channel in (self._preview, self._traffic):
            if (sender := channel.sender).length_s:
                channel.forecast(first_s, sender.forecast_w)
                self._spoil_forecast(sender.forecast_w)
                self.background.extend((channel.encoder, each) for each in sender.frames(first_s))

    def finish(self) -> None:
        """Wait briefly for the answers that the last step's timing lacks."""
        until_ns = self.now_ns() + _LAST_ANSWER_NS
        while not self._timing.is_settled and (left_ns := until_ns - self.now_ns()) > 0:
            self.receive(left_ns / NS_PER_S)
        super().finish()
        self._end = Phase.FINISHED

    def close(self) -> None:
        """Tell the ECU how the run ended: twice, since nothing answers it."""
        for _ in range(0 if self.context.is_orphan else 2):
            self._send(self._status, {"phase": self._end, "next_step": self.steps_done})
        self._timing.close(self.steps_done)
        super().close()

    def _on_ready(self, values: dict[str, float], now_ns: int) -> None:
        command_id, period_us = int(values["command_id"]), int(values["control_period_us"])
        ours = self.protocol.command
        if (command_id, period_us) != (ours.frame_id, self._period_ns // 1000):
            mismatch = (
                f"ECU on {self.context.bus} sends frame {command_id:#05x} every "
                f"{period_us / 1e6:g} s, but the rig {self.rig.name} takes {ours.frame_id:#05x} "
                f"({ours.name}) every {self._period_ns / 1e9:g} s"
            )
            if self._has_ecu:  # One stray frame must not end a run.
                self.recorder.warn("wrong_ecu", f"an {mismatch}")
                return
            self._end = Phase.REFUSED
            raise InputError(f"The {mismatch}. Give both nodes the same rig.")
        self._resize(self._preview, int(values["preview_s"]))
        self._has_ecu = True

    def _on_traffic_request(self, values: dict[str, float], now_ns: int) -> None:
        self._resize(self._traffic, int(values["preview_s"]))

    def _resize(self, channel: _Channel, length_s: int) -> None:
        if length_s != channel.sender.length_s:
            channel.sender = PreviewSender(length_s)
            if self._has_ecu:  # Another has taken over.
                channel.sender.join_at(self.steps_done * self._period_ns // NS_PER_S)

    def _on_setting_answer(self, values: dict[str, float], now_ns: int) -> None:
        value, result = answer = as_number(values), CalibrationResult(int(values["result"]))
        key = self._keys.get(int(values["setting_id"]))
        if key is not None and self._results.get(values["setting_id"]) != answer:
            self._results[values["setting_id"]] = answer
            word = result.name.lower()
            detail = f"the ECU's answer to {key} = {value:g}: {word}"
            self.recorder.event("setting_answered", detail, key=key, value=value, result=word)

    def _count_answer(self, values: dict[str, float]) -> None:
        if not values["unasked"]:
            self._senders.heard(int(values["step"]))

    def _on_command(self, values: dict[str, float], now_ns: int) -> None:
        state = State(int(values["ecu_state"]))
        if values["unasked"]:  # In real time it comes after its step's row. So it does in any mode.
            self._ecu_state_next, self._is_ecu_heard_next = state, True
            return
        self._count_answer(values)
        exchange = self._timing.answered(int(values["step"]), now_ns)
        if exchange is not None:
            self._hear(now_ns)
        if not (exchange and self._machine.accepts(self._time_ns, exchange.step * self._period_ns)):
            self.recorder.warn(
                "stale_command", f"a command for step {values['step']:g} was not due"
            )
            return
        self._hear_state(state)
        self._accept(values)

    def _on_timing(self, values: dict[str, float], now_ns: int) -> None:
        self._timing.timed(int(values["step_low"]), values["solve_us"], values["turnaround_us"])
