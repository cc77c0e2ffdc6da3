"""The plant's link in our own protocol: a handshake, numbered steps and the load preview."""

from collections.abc import Callable
from functools import partial
from typing import Any

from hil.bus.assembler import Assembler
from hil.bus.calibration import CalibrationResult, as_number, name_id
from hil.bus.codec import Encoder
from hil.bus.compiled_port import CompiledPort
from hil.bus.frame_table import TimedFrame
from hil.bus.port import Frame
from hil.bus.preview import PreviewSender, second_begun
from hil.bus.protocol import Phase, State
from hil.core.clock import NS_PER_S
from hil.core.errors import InputError
from hil.core.kernels import Floats, helper
from hil.nodes.endpoint import POLL_S, Endpoint
from hil.nodes.plant.calibration import ChangeSender
from hil.nodes.plant.link import PlantLink
from hil.nodes.plant.machine import SenderCheck
from hil.nodes.plant.round_trip import RoundTrip
from hil.nodes.plant.simulation import Simulation
from hil.nodes.plant.timing_log import TimingLog
from hil.rig.changes import Change

_STATUS_EVERY_NS = 10 * NS_PER_S
_LAST_ANSWER_NS = 200_000_000


@helper
def is_status_due(step: int, period_ns: int) -> bool:
    """In the middle of a second, so that at a short period it has a step to itself."""
    return (step * period_ns + NS_PER_S // 2) % _STATUS_EVERY_NS < period_ns


class _Preview:
    """One of the previews. It is empty until an ECU asks for it."""

    def __init__(self, encoder: Encoder, forecast: Callable[[int, Floats], None]) -> None:
        self.encoder, self.forecast, self.sender = encoder, forecast, PreviewSender(0)


class SynchronousPlantLink(PlantLink):
    """The ECU answers each sample, and the plant knows which one a command answers."""

    def __init__(self, endpoint: Endpoint, simulation: Simulation) -> None:
        super().__init__(endpoint, simulation)
        rig, protocol, model = endpoint.rig, endpoint.protocol, simulation.model
        self._measurements = [endpoint.encoder(each) for each in protocol.measurements]
        self._status = endpoint.encoder(protocol.plant_status)
        self._pace = endpoint.encoder(protocol.plant_pace)
        self._preview = _Preview(endpoint.encoder(protocol.preview), model.forecast)
        self._traffic = _Preview(endpoint.encoder(protocol.traffic), model.forecast_traffic)
        self.previews = self._preview, self._traffic
        self._setting_change = endpoint.encoder(protocol.setting_change)
        self._observer_request = endpoint.encoder(protocol.observer_request)
        self._changes = ChangeSender(rig.changes, self._period_ns)
        self._keys = {name_id(each.key): each.key for each in rig.changes}
        self._results: dict[float, tuple[float, CalibrationResult]] = {}
        self._has_ecu = self._is_watched = self._is_ecu_wrong = False
        endpoint.listen(protocol.command, self._on_command).on_bad_counter = self._count_answer
        self._assembler = Assembler(protocol)
        for message in protocol.commands[:-1]:
            endpoint.listen(message, partial(self._on_part, message.name))
        self._ecu_layout_id: int | None = None
        if protocol.layout_id:
            endpoint.listen(protocol.ecu_layout, self._on_layout)
        endpoint.listen(protocol.ecu_ready, self._on_ready)
        endpoint.listen(protocol.traffic_request, self._on_traffic_request)
        endpoint.listen(protocol.ecu_timing, self._on_timing)
        endpoint.listen(protocol.setting_answer, self._on_setting_answer)
        endpoint.listen(protocol.observer_state, lambda values, now_ns: None)  # For the log.
        self._timing = TimingLog(self._recorder)
        self._round_trip: RoundTrip | None = None
        self._early: list[TimedFrame] = []
        if rig.run.mode == "realtime" and isinstance(port := endpoint.routines, CompiledPort):
            self._round_trip = RoundTrip(port, len(self._measurements), protocol.command.frame_id)
        self._end = Phase.STOPPED
        self._senders = SenderCheck(rig.timeout_ns)

    def connect(self) -> None:
        """Call for an ECU until one is ready, then send it the whole preview."""
        self._heard_ns = next_call_ns = self._now_ns()
        while not self._has_ecu:
            now_ns = self._now_ns()
            self._endpoint.check_stop()
            if now_ns - self._heard_ns > self._endpoint.peer_timeout_ns:
                raise self._endpoint.silent_peer(
                    "No ECU answered", "Start `hil ecu` on the same bus"
                )
            if now_ns >= next_call_ns:
                self._endpoint.send(self._status, {"phase": Phase.WAITING, "next_step": 0})
                next_call_ns = now_ns + round(POLL_S * NS_PER_S)
                self._recorder.flush_if_due(now_ns)
            self._endpoint.receive((next_call_ns - now_ns) / NS_PER_S)
        self._queue_preview(0)
        self._queue_status()
        self._queue_changes(is_refresh=False)
        while self.background:
            self.send_burst()
            self._endpoint.context.clock.sleep(self.burst_gap_s)
        self._heard_ns = self._now_ns()

    def encode_sample(self) -> None:
        sensed = self._simulation.readings
        self._frames = [(each.frame_id, each.encode(sensed)) for each in self._measurements]

    def send_sample(self, allowed_ns: int | None, wakeup_us: float, needs_tick: bool) -> None:
        super().send_sample(allowed_ns, wakeup_us, needs_tick)
        self._timing.asked(self.exchange)
        self._senders.asked(self._simulation.steps_done)

    def _send_last(self, frames: list[Frame]) -> int:
        carry = self._endpoint.outgoing
        if self._round_trip is None:
            return super()._send_last(frames)
        if not (frames := [left for each in frames if (left := carry(each) if carry else each)]):
            return self._now_ns()
        sent_ns, taken, self._early = self._round_trip.ask(frames, self.spin_ns)
        for each in taken:
            self._recorder.frame(*each)
        return sent_ns

    def poll_for_answer(self) -> None:
        if self._round_trip is None:
            until_ns = self.exchange.sent_ns + self.spin_ns
            while not self.exchange.is_answered and self._now_ns() < until_ns:
                self._endpoint.receive(0)
        while self._early:
            self._endpoint.admit(*self._early.pop(0))

    def results(self) -> dict[str, Any]:
        return {"misses_by": self._timing.misses_by}

    def ask_again(self) -> None:
        if self.is_ticking:
            super().ask_again()
            return
        self._recorder.warn(
            "step_repeated", f"no command came for step {self._simulation.steps_done}"
        )
        if self._is_ecu_wrong:  # Its answer to this tells whether it still is.
            self._queue_status()
            self.send_burst()
        self.encode_sample()
        self._send_measurements()
        self._senders.asked(self._simulation.steps_done, again=True)

    def judge(self) -> State:
        exchange, recorder = self.exchange, self._recorder
        if not exchange.is_on_time:
            exchange.is_judged_late = True
            recorder.warn(
                "deadline_missed", f"the command for step {self._simulation.steps_done} was late"
            )
        if has_rival := self._senders.judge(self._time_ns, exchange.is_answered):
            recorder.warn("second_sender", f"two nodes send {self._endpoint.protocol.command.name}")
        return self._machine.state(self._time_ns, exchange.is_on_time, has_rival)

    def queue_background(self) -> None:
        if (second := second_begun(self._simulation.steps_done, self._period_ns)) >= 0:
            self._queue_preview(second)
        if is_refresh := is_status_due(self._simulation.steps_done, self._period_ns):
            self._queue_status()
        self._queue_changes(is_refresh=is_refresh)

    @property
    def is_calm(self) -> bool:
        """Whether the last step went as any should, and nothing but the next is to come."""
        went_well = self.exchange.is_on_time and self._recorder.state == State.NORMAL
        has_more = self.is_ticking or self.background or self._keys or self._is_watched
        is_open = self._is_ecu_heard_next or self._senders.has_surplus or self._command is not None
        return went_well and self._timing.is_settled and not (has_more or is_open)

    def _queue_changes(self, *, is_refresh: bool) -> None:
        if self._keys:
            for values in self._changes.frames(self._simulation.steps_done, is_refresh=is_refresh):
                self.background.append((self._setting_change, values))

    def change(self, key: str, value: float) -> None:
        step = self._simulation.next_step
        change = Change(time_s=step * self._period_ns / NS_PER_S, key=key, value=value)
        self._keys[name_id(key)] = key
        self._changes.add(change)
        detail = f"{key} = {value:g} from {change.time_s:g} s"
        self._recorder.event("change_added", detail, added=change.model_dump())
        if step == self._simulation.steps_done:  # The frames before that step have been queued.
            self._queue_changes(is_refresh=False)

    def watch(self, is_watched: bool) -> None:
        self._is_watched = is_watched
        self.background.append((self._observer_request, {"wanted": is_watched}))

    def _queue_status(self) -> None:
        self.background.append(
            (self._status, {"phase": Phase.RUNNING, "next_step": self._simulation.steps_done})
        )
        if self._rig.run.mode == "realtime":
            pace = {"step_period_us": self._period_ns / 1000 / self._rig.run.speed}
            self.background.append((self._pace, pace))
        if self._is_watched:
            self.watch(True)

    def _queue_preview(self, first_s: int) -> None:
        for channel in self.previews:
            if (sender := channel.sender).length_s:
                self._simulation.forecast(channel.forecast, first_s, sender.forecast_w)
                self.background.extend((channel.encoder, each) for each in sender.frames(first_s))

    def finish(self) -> None:
        """Wait briefly for the answers that the last step's timing lacks."""
        until_ns = self._now_ns() + _LAST_ANSWER_NS
        while not self._timing.is_settled and (left_ns := until_ns - self._now_ns()) > 0:
            self._endpoint.receive(left_ns / NS_PER_S)
        super().finish()
        self._end = Phase.FINISHED

    def close(self) -> None:
        """Tell the ECU how the run ended: twice, since nothing answers it."""
        for _ in range(0 if self._endpoint.context.is_orphan else 2):
            self._endpoint.send(
                self._status, {"phase": self._end, "next_step": self._simulation.steps_done}
            )
        self._timing.close(self._simulation.steps_done)

    def _on_layout(self, values: dict[str, float], now_ns: int) -> None:
        self._ecu_layout_id = int(values["layout_id"])
        self._is_ecu_wrong = self._ecu_layout_id != self._endpoint.protocol.layout_id
        if self._is_ecu_wrong and self._has_ecu:
            self._recorder.warn("wrong_ecu", "an ECU with other signals has joined, and is ignored")

    def _mismatch(self, command_id: int, period_us: int) -> str | None:
        """How the ECU that says so differs from the rig, if it does."""
        ours, name = self._endpoint.protocol, self._rig.name
        has_own_signals = command_id == ours.ecu_layout.frame_id
        if self._is_ecu_wrong or has_own_signals != bool(ours.layout_id):
            return f"has other signals than the rig {name}, or lays them out otherwise"
        if (command_id, period_us) == (ours.ready_id, self._period_ns // 1000):
            return None
        sent_id = ours.command.frame_id if has_own_signals else command_id
        return (
            f"sends frame {sent_id:#05x} every {period_us / 1e6:g} s, but the rig {name} takes "
            f"{ours.command.frame_id:#05x} ({ours.command.name}) every {self._period_ns / 1e9:g} s"
        )

    def _on_ready(self, values: dict[str, float], now_ns: int) -> None:
        if mismatch := self._mismatch(int(values["command_id"]), int(values["control_period_us"])):
            mismatch = f"ECU on {self._endpoint.context.bus} {mismatch}"
            if self._has_ecu:  # One stray frame must not end a run.
                self._recorder.warn("wrong_ecu", f"an {mismatch}")
                return
            self._end = Phase.REFUSED
            raise InputError(f"The {mismatch}. Give both nodes the same rig.")
        if self._endpoint.protocol.layout_id and self._ecu_layout_id is None:
            return  # Its EcuLayout was lost, and the next call brings another.
        self._resize(self._preview, int(values["preview_s"]))
        self._has_ecu = True

    def _on_traffic_request(self, values: dict[str, float], now_ns: int) -> None:
        self._resize(self._traffic, int(values["preview_s"]))

    def _resize(self, channel: _Preview, length_s: int) -> None:
        if length_s != channel.sender.length_s:
            channel.sender = PreviewSender(length_s)
            if self._has_ecu:  # Another has taken over.
                channel.sender.join_at(self._simulation.steps_done * self._period_ns // NS_PER_S)

    def _on_setting_answer(self, values: dict[str, float], now_ns: int) -> None:
        value, result = answer = as_number(values), CalibrationResult(int(values["result"]))
        key = self._keys.get(int(values["setting_id"]))
        if key is not None and self._results.get(values["setting_id"]) != answer:
            self._results[values["setting_id"]] = answer
            word = result.name.lower()
            detail = f"the ECU's answer to {key} = {value:g}: {word}"
            self._recorder.event("setting_answered", detail, key=key, value=value, result=word)

    def _count_answer(self, values: dict[str, float]) -> None:
        if not values["unasked"]:
            self._senders.heard(int(values["step"]))

    def _on_part(self, message: str, values: dict[str, float], now_ns: int) -> None:
        self._assembler.keep(message, values)

    def _on_command(self, values: dict[str, float], now_ns: int) -> None:
        if self._is_ecu_wrong:  # Its bits mean something else.
            return
        state = State(int(values["ecu_state"]))
        if values["unasked"]:  # In real time it comes after its step's row. So it does in any mode.
            self._ecu_state_next, self._is_ecu_heard_next = state, True
            return
        self._count_answer(values)
        if not self._assembler.complete(values):
            detail = f"a frame of the command for step {values['step']:g} did not come"
            self._recorder.warn("incomplete_command", detail)
            return
        came_ns = now_ns
        if now_ns > (self.exchange.deadline_ns or now_ns):  # The plant may be the late one.
            came_ns = self._endpoint.came_ns(now_ns)
        exchange = self._timing.answered(int(values["step"]), came_ns)
        if exchange is not None:
            self.hear(now_ns)
        if not (exchange and self._machine.accepts(self._time_ns, exchange.step * self._period_ns)):
            self._recorder.warn(
                "stale_command", f"a command for step {values['step']:g} was not due"
            )
            return
        self._hear_state(state)
        self._command = values

    def _on_timing(self, values: dict[str, float], now_ns: int) -> None:
        self._timing.timed(int(values["step_low"]), values["solve_us"], values["turnaround_us"])
