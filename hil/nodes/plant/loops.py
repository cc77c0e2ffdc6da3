"""When the plant node does what: as soon as the ECU has answered, or on the wall clock."""

from collections.abc import Iterator

from hil.core.clock import NS_PER_S
from hil.nodes.endpoint import MAX_SPIN_SHARE, POLL_S
from hil.nodes.plant.node import PlantNode
from hil.nodes.plant.schedule import MIN_TICK_NS, Schedule, split

_ASK_AGAIN_NS = NS_PER_S
_MAX_LATE_FRAMES = 16


def run_plant(node: PlantNode) -> None:
    """Find the ECU and play the whole run, in the rig's mode.

    Raises:
        HilError: The plant fails, or the ECU is absent, falls silent or is set up for another rig.
        StoppedError: The node was asked to stop.
    """
    try:
        node.link.connect()
        node.simulation.model.begin_run(node.recorder.warn)
        (_Realtime if node.rig.run.mode == "realtime" else _Lockstep)(node).run()
        node.link.finish()
    finally:
        node.close()


class _Loop:
    def __init__(self, node: PlantNode) -> None:
        self._node, self._link, self._simulation = node, node.link, node.simulation
        self._receive, self._now_ns = node.endpoint.receive, node.context.clock.now_ns
        self.decide = node.decide


class _Lockstep(_Loop):
    """The plant waits for each command."""

    def run(self) -> None:
        self._has_wire = not self._node.context.bus.is_virtual
        self._simulation.play(self)

    def until_deadline(self) -> Iterator[int]:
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

    def until_next_sample(self) -> Iterator[int]:
        link = self._link
        link.queue_background()
        yield self._simulation.after
        while link.background:
            link.send_burst()
            if self._has_wire:
                self._node.context.clock.sleep(link.burst_gap_s)


class _Realtime(_Loop):
    """Each tick integrates the steps up to the next, so a sample is ready before it is due."""

    def run(self) -> None:
        node, before, after = self._node, self._simulation.before, self._simulation.after
        step_ns = node.rig.timing.step_s * NS_PER_S / node.rig.run.speed
        self._sample_tick, *self._waiting_ticks = split(before, step_ns)
        self._actuation_tick, *self._idle_ticks = split(after, step_ns)
        most_spin_ns = round(MAX_SPIN_SHARE * (before + after) * step_ns)
        self._spin_ns = min(node.context.spin_ns, most_spin_ns)
        self._schedule = schedule = Schedule(self._now_ns() + MIN_TICK_NS, step_ns)
        try:
            self._simulation.play(self)
            self._listen_until(schedule.deadline_ns(), 0)
        finally:
            slip_s = schedule.slip_ns / NS_PER_S
            node.loop_results = {"overruns": schedule.overruns, "slip_s": slip_s}

    def until_deadline(self) -> Iterator[int]:
        link, schedule = self._link, self._schedule
        link.encode_sample()
        late_ns = self._wake(self._sample_tick, self._spin_ns)
        deadline_ns = schedule.deadline_ns(self._simulation.before - self._sample_tick)
        self._node.send_sample(deadline_ns, late_ns / 1000)
        # Waking from a sleep would take longer than the ECU does, and count in its round trip.
        until_ns = min(link.exchange.sent_ns + self._spin_ns, schedule.deadline_ns())
        while not link.exchange.is_answered and self._now_ns() < until_ns:
            self._receive(0)
        yield self._sample_tick
        for steps in self._waiting_ticks:
            self._wake(steps)
            yield steps
        self._wake(self._actuation_tick)

    def until_next_sample(self) -> Iterator[int]:
        link = self._link
        link.queue_background()
        yield self._actuation_tick
        link.send_burst()
        now_ns = self._now_ns()
        link.check_peer(now_ns)
        self._node.recorder.flush_if_due(now_ns)
        for steps in self._idle_ticks:
            self._wake(steps)
            self._simulation.apply(link.take_command())  # One that was late.
            yield steps
            link.send_burst()
        while link.background:  # Only at a speed that leaves too few ticks for them.
            link.send_burst()

    def _wake(self, steps: int, spin_ns: int = 0) -> int:
        """Wait for the tick that integrates so many steps. Returns how late it came."""
        self._listen_until(self._schedule.deadline_ns(), spin_ns)
        return self._schedule.tick(self._now_ns(), steps)

    def _listen_until(self, deadline_ns: int, spin_ns: int) -> None:
        """Handle frames until then, polling for the last `spin_ns`. A flood cannot hold it."""
        left_ns = deadline_ns - self._now_ns()
        if left_ns <= 0:  # Running late, the loop must still hear the ECU.
            for _ in range(_MAX_LATE_FRAMES):
                if not self._receive(0):
                    break
        while left_ns > 0:
            self._node.endpoint.check_stop()
            self._receive(min(max(left_ns - spin_ns, 0) / NS_PER_S, POLL_S))
            left_ns = deadline_ns - self._now_ns()
