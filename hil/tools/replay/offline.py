"""Plays a script to the real ECU node in this process, on a clock that only the log moves."""

from collections import deque

from hil.bus.port import Frame
from hil.bus.protocol import STEP_MODULUS
from hil.bus.spec import IN_MEMORY
from hil.core.clock import Clock
from hil.nodes.ecu.control import controller_maker
from hil.nodes.ecu.node import EcuNode
from hil.nodes.endpoint import NodeContext
from hil.nodes.recorder import Recorder
from hil.tools.replay.player import Player
from hil.tools.replay.script import Cue, Script, Turn, log_clock_ns

_SURELY_OVERDUE_NS = 10_000_000
"""With two steps, longer than the ECU waits for one."""
_WARNINGS_SHOWN = ("controller_failed", "fallback_failed")


class OfflinePlayer(Player):
    """It is the node's port too.

    Raises:
        InputError: The controller does not start.
    """

    def __init__(self, script: Script) -> None:
        super().__init__(script)
        rig = script.survey.rig
        mode = "realtime" if script.cue is Cue.OWN_TIMER else "lockstep"
        rig = rig.model_copy(update={"run": rig.run.model_copy(update={"mode": mode})})
        self._inbox: deque[Frame] = deque()
        self._now_ns = self._ahead_ns = 0
        self._clock_ns = log_clock_ns(script.survey)
        self._recorder = Recorder("ecu", lambda batch: None)
        clock = Clock(lambda: self._now_ns + self._ahead_ns, lambda _: None)
        self._node = EcuNode(rig, NodeContext(IN_MEMORY, self, self._recorder, clock))
        controller = controller_maker(rig, rig.controller_name, rig.controller_table)()
        self._check_preview(script.survey.protocol.preview.name, controller.preview_s)
        self._check_preview(script.survey.protocol.traffic.name, controller.traffic_preview_s)

    def send(self, frame_id: int, data: bytes) -> bool:
        self._hear(frame_id, data)
        return True

    def receive(self, timeout_s: float) -> Frame | None:
        return self._inbox.popleft() if self._inbox else None

    def play(self) -> None:
        play_turn = self._by_timer if self._script.cue is Cue.OWN_TIMER else self._when_asked
        with self._node.watched(self._stop):
            for turn, frames in self._script.scenes():
                self._node.endpoint.check_stop()
                play_turn(turn, frames)
                self.played += 1
                self.failures = self._recorder.counts["controller_failed"]
                self.last_failure = self._recorder.latest.get("controller_failed", "")
                self._recorder.flush()
        for kind in _WARNINGS_SHOWN:
            if count := self._recorder.counts[kind]:
                what, detail = kind.replace("_", " "), self._recorder.latest[kind]
                self.remarks.append(f"The {what} {count:,} time{'s' * (count > 1)}: {detail}.")

    def _stop(self) -> None:
        self._node.context.should_stop = True

    def _when_asked(self, turn: Turn, frames: list[int]) -> None:
        node, pace_ns = self._node, self._script.pace_ns
        # A normal answer shows that the ECU gave up on nothing, whatever the log's times suggest.
        may_time_out = pace_ns and not turn.was_normal
        for index in frames:
            if pace_ns:
                self._now_ns = int(self._clock_ns[index])
            if may_time_out and index <= turn.busy_from:
                if turn.was_split and index == turn.asked_at:
                    self._ahead_ns += 2 * pace_ns + _SURELY_OVERDUE_NS
                node.serve(0)
            self._inbox.append(self._log.frame(index))
            if index < turn.busy_from:
                node.serve(0)
            else:
                node.link.read()
        self.answers.open(turn.step % STEP_MODULUS)
        node.serve(0)

    def _by_timer(self, turn: Turn, frames: list[int]) -> None:
        for index in frames:
            self._inbox.append(self._log.frame(index))
            self._node.link.read()
        self.answers.open(None)
        # Before its first step it waits for every input, for up to the time-out.
        for _ in range(self._script.survey.rig.safety.timeout_periods + 2):
            self._now_ns += self._script.pace_ns
            self._node.serve(0)
            if self._recorder.timing:
                break
