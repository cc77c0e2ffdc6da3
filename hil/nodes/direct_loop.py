"""The loop of `model` mode without faults: plant and controller joined by `hil.bus.direct`."""

import math
from collections.abc import Callable
from typing import Any

from hil.bus.direct import FrameLog, PreviewRoute, Route
from hil.bus.preview import SLOTS_PER_FRAME, second_begun
from hil.bus.protocol import STEP_MODULUS
from hil.core.clock import NS_PER_S, Clock
from hil.core.errors import StoppedError
from hil.nodes.ecu.control import Control, Simulation
from hil.nodes.plant.rows import Rows
from hil.nodes.recorder import Batch, Recorder
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig

_MAX_STEPS_PER_BATCH = 1000
_FLUSH_EVERY_NS = 50_000_000


class DirectLoop:
    """Raises:
    InputError: The plant or the controller does not start.
    """

    def __init__(self, rig: Rig, sink: Callable[[Batch], None]) -> None:
        self.simulation = Simulation(rig)
        self._should_stop = False
        self._rig = rig
        self._steps_done = 0
        self._plant, self._ecu = Recorder("plant", sink), Recorder("ecu", sink)
        self._clock = Clock()
        messages = protocol_of(rig)
        self._control = Control(rig, messages, self._ecu.warn, self._clock)
        model = self.simulation.model
        self._rows = Rows(model.signal_names, rig, self._plant)
        offered = (
            (messages.preview, self._control.preview, model.forecast),
            (messages.traffic, self._control.traffic, model.forecast_traffic),
        )
        ahead_s = sum(len(window.load_w) for _, window, _ in offered)
        per_step = len(messages.measurements) + 5 + 2 * math.ceil(rig.timing.control_period_s)
        log = FrameLog(ahead_s // SLOTS_PER_FRAME + per_step * _MAX_STEPS_PER_BATCH)
        self._log = log
        self._measurements = Route(messages.measurements, log, self._plant.warn)
        self._command = Route([messages.command], log, self._ecu.warn)
        self._previews = [
            (PreviewRoute(message, window, log, self._plant.warn), forecast)
            for message, window, forecast in offered
            if len(window.load_w)
        ]

    def stop(self) -> None:
        self._should_stop = True

    def run(self) -> None:
        """Raises:
        StoppedError: `stop` was called, as the sink may do.
        RunError: The controller hangs.
        """
        try:
            with self._control.watched(self.stop):
                self._send_preview(0, 0)
                while (step := self._steps_done) < self.simulation.steps:
                    if self._should_stop:
                        raise StoppedError
                    self._play(step, min(step + _MAX_STEPS_PER_BATCH, self.simulation.steps))
                    self._flush()
        finally:
            self.flush_rest()

    def flush_rest(self) -> None:
        self._rows.finish(self.simulation.model.sample()[0])
        self._flush()

    def results(self) -> dict[str, dict[str, Any]]:
        plant: dict[str, Any] = {"counts": dict(self._plant.counts), "steps": self._steps_done}
        plant["final"] = self.simulation.final_signals()
        return {"plant": plant, "ecu": {"counts": dict(self._ecu.counts)}}

    def _play(self, first: int, end: int) -> None:
        """Play steps until `end`, or until it is time to hand on."""
        model, before, after = self.simulation.model, self.simulation.before, self.simulation.after
        plant, ecu, now_ns = self._plant, self._ecu, self._clock.now_ns
        received, supervisor = self._control.values, self._control.supervisor
        period_ns, delay_ns = self._rig.timing.period_ns, self._rig.timing.delay_ns
        rows, in_force = self._rows, dict.fromkeys(self._rig.actuators, 0.0)
        limits = [(name, each.min, each.max) for name, each in self._rig.actuators.items()]
        arrived: dict[str, float] = {}
        until_ns = now_ns() + _FLUSH_EVERY_NS
        for step in range(first, end):
            time_ns = step * period_ns
            plant.time_s = ecu.time_s = received["time_s"] = time_ns / NS_PER_S
            signals, sensed = model.sample()
            rows.finish(signals)
            sensed["step"], sensed["plant_state"] = step % STEP_MODULUS, 0

            asked_ns = now_ns()
            self._measurements.carry(sensed, received, time_ns)
            state, command, solve_ns = supervisor.decide(time_ns, True)
            answer = {**command, "step": sensed["step"], "ecu_state": state, "unasked": 0}
            self._command.carry(answer, arrived, time_ns)
            answered_ns = now_ns()
            if state or ecu.state:  # Either is other than normal.
                ecu.enter(state)
                supervisor.recover(time_ns)

            for name, lowest, highest in limits:  # The bus's resolution may round past a limit.
                value = arrived[name]
                in_force[name] = lowest if value < lowest else highest if value > highest else value
            model.advance(before)
            model.apply(in_force)
            if (second := second_begun(step + 1, period_ns)) is not None:
                self._send_preview(second, time_ns + delay_ns)
            model.advance(after)

            rows.begin(signals, sensed["pack_temp_c"], in_force.values(), state, True)
            solve_us = math.nan if solve_ns is None else solve_ns / 1000
            turnaround_us = (answered_ns - asked_ns) / 1000
            plant.batch.timing.append((step, solve_us, turnaround_us, math.nan, math.nan, 0))
            self._steps_done = step + 1
            if answered_ns > until_ns:
                return

    def _send_preview(self, first_s: int, time_ns: int) -> None:
        for route, forecast in self._previews:
            forecast(first_s, route.forecast_w)
            route.carry(first_s, time_ns)

    def _flush(self) -> None:
        self._plant.batch.frames.extend(self._log.take())
        self._ecu.flush()
        self._plant.flush()
