"""Plays a script onto a bus, in the plant's place, to an ECU that runs elsewhere."""

import contextlib
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from cantools.database.can import Message

from hil.bus import spec
from hil.bus.codec import Encoder
from hil.bus.locks import lock
from hil.bus.opening import open_port
from hil.bus.protocol import STEP_MODULUS, Phase
from hil.core.clock import NS_PER_S
from hil.core.errors import InputError, RunError
from hil.nodes.endpoint import POLL_S, NodeContext
from hil.nodes.plant.link import BURST_FRAMES
from hil.nodes.recorder import Recorder
from hil.rig.schema import Rig
from hil.rig.traffic import Traffic
from hil.tools.replay.answers import STATE
from hil.tools.replay.player import Player
from hil.tools.replay.script import Cue, Script, Turn, log_clock_ns

_ASK_AGAIN_S = 1.0
_TOCK_WITHIN_NS = 3 * NS_PER_S
_VIRTUAL_BURST_FRAMES = 32
_LEAST_BURST_GAP_S = 0.001
_MAX_LATE_FRAMES = 16


@contextlib.contextmanager
def opened(bus: spec.BusSpec, rig: Rig) -> Iterator[NodeContext]:
    """The bus, held in the plant's place.

    Raises:
        HilError: The bus cannot be opened, or has a plant already.
    """
    traffic, recorder = Traffic(rig, bus), Recorder("replay", lambda batch: None)
    with lock(bus, "plant"):
        boot_s, lull_s = rig.bus.adapter_boot_s, rig.bus.peer_timeout_s
        with contextlib.closing(
            open_port(bus, traffic.wire, recorder.warn, boot_s, lull_s)
        ) as port:
            frame_s = 0 if bus.is_virtual else traffic.wire.slowest_s(traffic.flows)
            yield NodeContext(bus, port, recorder, frame_s=frame_s)


class BusPlayer(Player):
    """Where the protocol lets it, it waits for each command, so the result needs no real time.

    `speed` is a multiple of plant time. Without one it goes as fast as the ECU answers, or, with
    an ECU on its own timer, as fast as the log was recorded.
    """

    def __init__(self, script: Script, context: NodeContext, speed: float | None) -> None:
        super().__init__(script)
        self._context, self._speed = context, speed
        self._rig, self._ours = script.survey.rig, script.survey.protocol
        self._now_ns = context.clock.now_ns
        self._timeout_ns = round(self._rig.bus.peer_timeout_s * NS_PER_S)
        self._encoders: dict[str, Encoder] = {}
        self._heard: dict[str, dict[str, float]] = {}
        """The newest values of each of the ECU's messages."""
        self._has_command = False
        self._burst = 0
        self._newest_step = -1
        self._begun_at: int | None = None
        """The last measurement, if its step has not ended."""
        self._knows_ticks = True

    def play(self) -> None:
        if self._script.cue is Cue.OWN_TIMER:
            self._play_by_the_clock()
        elif self._script.cue is Cue.TICK:
            self._tick(STEP_MODULUS - 1)
            self._play_in_lockstep()
        else:
            self._end = Phase.STOPPED
            try:
                self._play_in_lockstep()
                self._end = Phase.FINISHED
            finally:
                for _ in range(2):  # As the plant does, since nothing answers it.
                    self._say(self._ours.plant_status, {"phase": self._end, "next_step": 0})

    def _play_in_lockstep(self) -> None:
        run, times_s = None, self._script.plant_times_s()
        started_ns = None
        for (turn, frames), time_s in zip(self._script.scenes(), times_s - times_s[0], strict=True):
            if turn.run != run and self._script.cue is Cue.STEP_FRAME:
                run = turn.run
                self._connect()
            if self._speed and started_ns is not None:
                self._listen_until(started_ns + round(time_s / self._speed * NS_PER_S))
            for index in frames:
                self._pass_on(index, turn)
            started_ns = self._now_ns() if started_ns is None else started_ns
            self._ask_for(turn)
            self.played += 1

    def _pass_on(self, index: int, turn: Turn) -> None:
        """The frames that set the pace are made anew, so that they can be repeated or left out."""
        ours, (frame_id, data) = self._ours, self._log.frame(index)
        message = self._script.survey.meanings[frame_id].message
        is_synchronous = self._script.cue is Cue.STEP_FRAME
        if self._script.pace_ns and message in ours.measurements:
            self._mark_time_out(index, turn, is_last=message is ours.measurements[-1])
        if message is ours.tick:
            if index != turn.asked_at:
                self._tick(int(self._values_at(index)["step"]))
        elif message is ours.measurements[-1] and is_synchronous:
            if index < turn.busy_from:
                self._say(message, self._values_at(index))
        elif message is ours.plant_status and is_synchronous:
            if (values := self._values_at(index))["phase"] == Phase.RUNNING:
                self._say(message, values)
        elif message is not ours.plant_pace:
            self._send(frame_id, data)

    def _mark_time_out(self, index: int, turn: Turn, *, is_last: bool) -> None:
        """In real time the ECU forgot the start of a step whose end did not come.

        It has no pace here to tell that by, so it gets a tick, unless it has ignored one.
        """
        begun_at, self._begun_at = self._begun_at, None if is_last else index
        if begun_at is None or turn.was_normal or index > turn.busy_from or not self._knows_ticks:
            return
        waited_ns = (self._log.times_us[index] - self._log.times_us[begun_at]) * 1000
        if waited_ns > self._script.pace_ns / 2 or (turn.was_split and is_last):
            self._newest_step += 1
            try:
                self._tick(self._newest_step % STEP_MODULUS, _TOCK_WITHIN_NS)
            except RunError:
                self._knows_ticks = False

    def _values_at(self, index: int) -> dict[str, float]:
        frame_id, data = self._log.frame(index)
        meaning = self._script.survey.meanings[frame_id]
        meaning.forget()
        values = meaning.decode(data)
        assert values is not None
        return values

    def _connect(self) -> None:
        ours = self._ours
        call = {"phase": Phase.WAITING, "next_step": 0}
        self._heard.pop(ours.ecu_layout.name, None)

        def has_told_layout(_: object) -> bool:
            return not ours.layout_id or ours.ecu_layout.name in self._heard

        ready = self._ask(ours.plant_status, call, ours.ecu_ready, has_told_layout, POLL_S)
        command_id, period_us = int(ready["command_id"]), ready["control_period_us"]
        if (command_id, period_us) != (ours.ready_id, self._rig.timing.period_ns // 1000):
            self._end = Phase.REFUSED
            command_id = ours.command.frame_id if ours.layout_id else command_id
            raise InputError(
                f"The ECU on {self._context.bus} sends frame {command_id:#05x} every "
                f"{period_us / 1e6:g} s, but the log's rig takes {ours.command.name} every "
                f"{self._rig.timing.control_period_s:g} s. Give the ECU the same rig."
            )
        self._check_preview(ours.preview.name, ready["preview_s"])
        if request := self._heard.get(ours.traffic_request.name):
            self._check_preview(ours.traffic.name, request["preview_s"])

    def _ask_for(self, turn: Turn) -> None:
        self._newest_step, on_wire = turn.step, turn.step % STEP_MODULUS
        self.answers.open(on_wire)
        if self._script.cue is Cue.TICK:
            self._tick(on_wire)
            return
        self._ask(
            self._ours.measurements[-1],
            self._values_at(turn.asked_at),
            self._ours.command,
            lambda answer: answer["step"] == on_wire and not answer["unasked"] and STATE in answer,
        )

    def _tick(self, on_wire: int, within_ns: int | None = None) -> None:
        ours, values = self._ours, {"step": float(on_wire)}
        self._ask(ours.tick, values, ours.tock, lambda tock: tock == values, within_ns=within_ns)

    def _ask(
        self,
        message: Message,
        values: Mapping[str, float],
        reply: Message,
        fits: Callable[[dict[str, float]], bool],
        again_s: float = _ASK_AGAIN_S,
        within_ns: int | None = None,
    ) -> dict[str, float]:
        self._heard.pop(reply.name, None)
        started_ns = again_ns = self._now_ns()
        while (answer := self._heard.get(reply.name)) is None or not fits(answer):
            if (now_ns := self._now_ns()) - started_ns > (within_ns or self._timeout_ns):
                raise self._silence()
            if now_ns >= again_ns:
                self._burst = min(self._burst, BURST_FRAMES)
                self._say(message, values)
                again_ns = now_ns + round(again_s * NS_PER_S)
            self._listen(POLL_S)
        self._burst = 0
        return answer

    def _play_by_the_clock(self) -> None:
        """A step's row has the commands in force half a step after the recorded ECU took it."""
        script, clock_ns = self._script, log_clock_ns(self._script.survey)
        stretch = self._rig.run.speed / (self._speed or self._rig.run.speed)
        frames = np.flatnonzero(np.frombuffer(script.survey.for_ecu, np.uint8))
        ends_ns = [turn.time_ns + script.pace_ns // 2 for turn in script.turns]
        started_ns = self._now_ns()

        def wait(log_ns: int) -> None:
            self._listen_until(started_ns + round((log_ns - clock_ns[frames[0]]) * stretch))
            if not self._has_command and self._now_ns() - started_ns > self._timeout_ns:
                raise self._silence()

        scenes = np.split(frames, clock_ns[frames].searchsorted(ends_ns))
        for end_ns, scene in zip(ends_ns, scenes, strict=False):
            self.answers.open(None, holds=True)
            for index in scene.tolist():
                wait(clock_ns[index])
                self._send(*self._log.frame(index))
            wait(end_ns)
            self.played = self.answers.rows if self._has_command else 0
        if not self._has_command:
            raise self._silence()

    def _say(self, message: Message, values: Mapping[str, float]) -> None:
        if message.name not in self._encoders:
            self._encoders[message.name] = Encoder(message, self._context.recorder.warn)
        self._send(message.frame_id, self._encoders[message.name].encode(values))

    def _send(self, frame_id: int, data: bytes) -> None:
        """A log's frames may be closer together than this bus, or this ECU, can take them."""
        frame_s = self._context.frame_s
        if self._burst >= (BURST_FRAMES if frame_s else _VIRTUAL_BURST_FRAMES):
            gap_s = max(BURST_FRAMES * frame_s, _LEAST_BURST_GAP_S)
            self._listen_until(self._now_ns() + round(gap_s * NS_PER_S))
        self._burst += 1
        self._context.port.send(frame_id, data)

    def _listen_until(self, until_ns: int) -> None:
        if until_ns - self._now_ns() >= _LEAST_BURST_GAP_S * NS_PER_S / 2:
            self._burst = 0
        while (left_ns := until_ns - self._now_ns()) > 0:
            self._listen(min(left_ns / NS_PER_S, POLL_S))
        for _ in range(_MAX_LATE_FRAMES):
            if not self._listen(0):
                break

    def _listen(self, timeout_s: float) -> bool:
        frame = self._context.port.receive(timeout_s)
        if frame is not None and (heard := self._hear(*frame)):
            self._heard[heard[0]] = heard[1]
            if self._script.cue is Cue.STEP_FRAME:
                self._check_layout(*heard)
            self._has_command |= not heard[1].keys().isdisjoint(self._rig.actuators)
        return frame is not None

    def _check_layout(self, message: str, values: dict[str, float]) -> None:
        if self._script.survey.is_of_another_layout(message, values):
            self._end = Phase.REFUSED
            raise InputError(
                f"The ECU on {self._context.bus} has other signals than the log's rig, or lays "
                "them out otherwise. Give the ECU the same rig."
            )

    def _silence(self) -> RunError:
        bus, bus_errors = self._context.bus, self._context.recorder.latest
        cause = f" ({next(reversed(bus_errors.values()))})" if bus_errors else ""
        if self._has_command:
            return RunError(
                f"The ECU on {bus} fell silent after {self.played:,} steps{cause}. "
                "See whether it runs, or raise bus.peer_timeout_s."
            )
        command = "hil ecu --mode lockstep" if self._script.cue is Cue.TICK else "hil ecu"
        return RunError(
            f"No ECU answered on {bus}{cause}. Start `{command}` with the log's rig on the same "
            "bus, or raise bus.peer_timeout_s."
        )
