"""When the plant node does what: as soon as the ECU has answered, or on the wall clock."""

from collections.abc import Iterable

from hil.core.clock import NS_PER_S
from hil.nodes.endpoint import POLL_S
from hil.nodes.plant.link import BURST_FRAMES
from hil.nodes.plant.node import PlantNode
from hil.nodes.plant.schedule import MIN_TICK_NS, Schedule, split
from hil.nodes.plant.simulation import Driver, Verdict

_ASK_AGAIN_NS = NS_PER_S
_MAX_LATE_FRAMES = 16


def run_plant(node: PlantNode, loop: "Lockstep | None" = None) -> None:
    """Find the ECU and play the whole run, in that loop or the one of the rig's mode.

    Raises:
        HilError: The plant fails, or the ECU is absent, falls silent or is set up for another rig.
        StoppedError: The node was asked to stop.
    """
    try:
        node.link.connect()
        node.simulation.model.begin_run(node.recorder.warn)
        (loop or (_Realtime if node.rig.run.mode == "realtime" else Lockstep)(node)).run()
        node.link.finish()
    finally:
        node.close()


class _Loop(Driver):
    def __init__(self, node: PlantNode) -> None:
        self._node, self._link, self._simulation = node, node.link, node.simulation
        self._receive, self._now_ns = node.endpoint.receive, node.context.clock.now_ns

    def decide(self) -> Verdict:
        return self._node.decide()


class Lockstep(_Loop):
    """The plant waits for each command."""

    def run(self) -> None:
        self._has_wire = not self._node.context.bus.is_virtual
        self._simulation.play(self)

    def until_deadline(self) -> Iterable[int]:
        link, recorder = self._link, self._node.recorder
        link.encode_sample()
        self._node.send_sample()
        yield self._simulation.before
        asked_ns = now_ns = link.exchange.sent_ns
        while not link.has_all_answers:
            link.check_peer(now_ns)
            if now_ns - asked_ns > _ASK_AGAIN_NS:  # A frame may have been lost, either way.
                link.ask_again()
                recorder.flush()
                asked_ns = now_ns
            self._receive(POLL_S)
            now_ns = self._now_ns()
        recorder.flush_if_due(now_ns)

    def until_next_sample(self) -> Iterable[int]:
        link = self._link
        link.queue_background()
        yield self._simulation.after
        while link.background:
            link.send_burst()
            if self._has_wire:
                self._node.context.clock.sleep(link.burst_gap_s)


class _Realtime(_Loop):
    """Each tick integrates the steps up to the next, so a sample is ready before it is due.

    Every wake-up is a chance for the host to be late. So a simulated plant whose ECU has answered
    has two ticks in a step: one to send the sample, and one at the deadline.
    """

    def run(self) -> None:
        node, before, after = self._node, self._simulation.before, self._simulation.after
        step_ns = node.rig.timing.step_s * NS_PER_S / node.rig.run.speed
        # Hardware moves all the time, and an ECU that runs free may speak at any time.
        self._may_rest = node.rig.mapping is None and not self._simulation.model.is_hardware
        self._early_ticks = [before] if self._may_rest else split(before, step_ns)
        self._late_ticks, self._allowed_ns = split(after, step_ns), round(before * step_ns)
        self._schedule = schedule = Schedule(self._now_ns() + MIN_TICK_NS, step_ns)
        self._waited_ns = 0
        try:
            node.context.keep_ready()
            self._simulation.play(self)
            self._wait()
        finally:
            node.loop_results = schedule.results()

    def until_deadline(self) -> Iterable[int]:
        link, (sample_tick, *waiting_ticks) = self._link, self._early_ticks
        link.encode_sample()
        self._wait(spin_ns=link.spin_ns)
        self._node.send_sample(self._allowed_ns, self._tick(sample_tick) / 1000)
        link.poll_for_answer()
        if self._may_rest:  # Or a long integration would keep the answer waiting.
            self._wait_for_answer()
        self._waited_ns = self._now_ns() - self._woke_ns
        yield sample_tick
        for steps in waiting_ticks:
            self._wait()
            self._tick(steps)
            yield steps
        self._wait()
        self._wait_for_answer()

    def until_next_sample(self) -> Iterable[int]:
        link, left = self._link, self._simulation.after
        link.queue_background()
        for steps in self._late_ticks:
            is_first = left == self._simulation.after
            if not is_first:
                self._wait()
                self._simulation.apply(link.take_command())  # One that was late.
            is_settled = link.exchange.is_answered and len(link.background) <= BURST_FRAMES
            steps = left if self._may_rest and is_settled else steps
            self._tick(steps)
            yield steps
            link.send_burst()
            if is_first:
                link.check_peer(now_ns := self._now_ns())
                self._node.recorder.flush_if_due(now_ns)
                self._node.context.keep_ready()
            if not (left := left - steps):
                break
        while link.background:  # Only at a speed that leaves too few ticks for them.
            link.send_burst()

    def _tick(self, steps: int) -> int:
        """After a `_wait`, begin the tick that integrates so many steps. Returns how late it is."""
        worked_until_ns, self._waited_ns = self._ready_ns - self._waited_ns, 0
        return self._schedule.tick(worked_until_ns, self._woke_ns, steps)

    def _wait(self, spin_ns: int = 0) -> None:
        """Handle frames until the next tick, polling for the last `spin_ns`."""
        due_ns = self._schedule.deadline_ns()
        self._ready_ns = now_ns = self._now_ns()
        if now_ns >= due_ns:  # Running late, the loop must still hear the ECU.
            self._read_backlog()
            now_ns = self._now_ns()
        while now_ns < due_ns:  # A flood cannot hold it.
            self._node.endpoint.check_stop()
            self._receive(min(max(due_ns - now_ns - spin_ns, 0) / NS_PER_S, POLL_S))
            now_ns = self._now_ns()
        self._woke_ns = now_ns

    def _wait_for_answer(self) -> None:
        """Until its deadline, which is later than the tick's by as much as the sample was late."""
        exchange = self._link.exchange
        if exchange.is_answered or self._node.rig.mapping is not None:
            return
        assert exchange.deadline_ns is not None
        while not exchange.is_answered and (left_ns := exchange.deadline_ns - self._now_ns()) > 0:
            self._node.endpoint.check_stop()
            self._receive(min(left_ns / NS_PER_S, POLL_S))
        if not exchange.is_answered:  # It may have come while the host held the plant up.
            self._read_backlog()

    def _read_backlog(self) -> None:
        for _ in range(_MAX_LATE_FRAMES):
            if not self._receive(0):
                break
