"""The plant's two loops. Both apply a command one actuation delay after its sample."""

from hil.core.clock import NS_PER_S
from hil.nodes.node import MAX_SPIN_SHARE, POLL_S
from hil.nodes.plant.node import PlantNode
from hil.nodes.plant.schedule import MIN_TICK_NS, Schedule, split

_ASK_AGAIN_NS = NS_PER_S
_MAX_LATE_FRAMES = 16


def run_plant(node: PlantNode) -> None:
    """Find the ECU and play the whole run, in the rig's mode.

    Raises:
        HilError: The ECU is absent, falls silent, or is set up for another rig.
        StoppedError: The node was asked to stop.
    """
    try:
        node.connect()
        node.model.start(node.recorder.warn)
        if node.rig.run.mode == "realtime":
            _run_realtime(node)
        else:
            _run_lockstep(node)
        node.finish()
    finally:
        node.model.close()
        node.close()


def _run_lockstep(node: PlantNode) -> None:
    before, after = node.simulation.before, node.simulation.after
    has_wire = not node.context.bus.is_virtual
    for _ in range(node.simulation.steps):
        node.prepare_sample()
        node.send_sample()
        node.model.advance(before)
        _await_command(node)
        node.actuate()
        node.model.advance(after)
        while node.background:
            node.send_burst()
            if has_wire:
                node.context.clock.sleep(node.burst_gap_s)


def _await_command(node: PlantNode) -> None:
    asked_ns = now_ns = node.exchange.sent_ns
    while not node.has_all_answers:
        node.check_peer(now_ns)
        if now_ns - asked_ns > _ASK_AGAIN_NS:  # A frame may have been lost, either way.
            node.ask_again()
            node.recorder.flush()
            asked_ns = now_ns
        node.receive(POLL_S)
        now_ns = node.now_ns()
    node.recorder.flush_if_due(now_ns)


def _run_realtime(node: PlantNode) -> None:
    """Each tick integrates the steps up to the next, so a sample is ready before it is due."""
    before, after = node.simulation.before, node.simulation.after
    step_ns = node.rig.timing.step_s * NS_PER_S / node.rig.run.speed
    sample_tick, *waiting_ticks = split(before, step_ns)
    actuation_tick, *idle_ticks = split(after, step_ns)
    spin_ns = min(node.context.spin_ns, round(MAX_SPIN_SHARE * (before + after) * step_ns))
    schedule = Schedule(node.now_ns() + MIN_TICK_NS, step_ns)

    def wake(steps: int, early_ns: int = 0) -> int:
        _listen_until(node, schedule.deadline_ns(), early_ns)
        return schedule.tick(node.now_ns(), steps)

    try:
        for _ in range(node.simulation.steps):
            node.prepare_sample()
            late_ns = wake(sample_tick, spin_ns)
            node.send_sample(schedule.deadline_ns(before - sample_tick), late_ns / 1000)
            _poll_for_command(node, min(node.exchange.sent_ns + spin_ns, schedule.deadline_ns()))
            node.model.advance(sample_tick)
            for steps in waiting_ticks:
                wake(steps)
                node.model.advance(steps)

            wake(actuation_tick)
            node.actuate()
            node.model.advance(actuation_tick)
            node.send_burst()
            now_ns = node.now_ns()
            node.check_peer(now_ns)
            node.recorder.flush_if_due(now_ns)
            for steps in idle_ticks:
                wake(steps)
                node.apply_newest_command()
                node.model.advance(steps)
                node.send_burst()
            while node.background:  # Only at a speed that leaves too few ticks for them.
                node.send_burst()
        _listen_until(node, schedule.deadline_ns(), 0)
    finally:
        node.loop_results = {"overruns": schedule.overruns, "slip_s": schedule.slip_ns / NS_PER_S}


def _poll_for_command(node: PlantNode, until_ns: int) -> None:
    """Waking from a sleep would take longer than the ECU does, and be charged to its round trip."""
    while not node.exchange.is_answered and node.now_ns() < until_ns:
        node.receive(0)


def _listen_until(node: PlantNode, deadline_ns: int, spin_ns: int) -> None:
    """Handle frames until the deadline, polling for the last `spin_ns`. A flood cannot hold it."""
    left_ns = deadline_ns - node.now_ns()
    if left_ns <= 0:  # Running late, the loop must still hear the ECU.
        for _ in range(_MAX_LATE_FRAMES):
            if not node.receive(0):
                break
    while left_ns > 0:
        node.check_stop()
        node.receive(min(max(left_ns - spin_ns, 0) / NS_PER_S, POLL_S))
        left_ns = deadline_ns - node.now_ns()
