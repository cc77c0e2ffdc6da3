"""The loop of `model` mode without faults: plant and controller joined by `hil.bus.direct`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hil.bus.direct import FrameLog, PreviewRoute, Route
from hil.bus.frame_table import FRAME
from hil.bus.preview import SLOTS_PER_FRAME, second_begun
from hil.core.clock import Clock
from hil.core.errors import StoppedError
from hil.nodes.ecu.control import Control
from hil.nodes.plant.simulation import Simulation, Verdict
from hil.nodes.recorder import Batch, Recorder
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig

_MAX_STEPS_PER_BATCH = 1000
_FLUSH_EVERY_NS = 50_000_000


class DirectLoop:
    """It drives the simulation with no protocol between that and the controller.

    Raises:
        InputError: The plant or the controller does not start.
    """

    def __init__(self, rig: Rig, sink: Callable[[Batch], None]) -> None:
        self._plant, self._ecu = Recorder("plant", sink), Recorder("ecu", sink)
        self.simulation = Simulation(rig, self._plant)
        self._should_stop = False
        self._period_ns, self._delay_ns = rig.timing.period_ns, rig.timing.delay_ns
        self._now_ns = (clock := Clock()).now_ns
        self._control = Control(rig, self._ecu.warn, clock)
        self._flush_step = self._flush_ns = 0
        messages, model = protocol_of(rig), self.simulation.model
        offered = (
            (messages.preview, self._control.preview, model.forecast),
            (messages.traffic, self._control.traffic, model.forecast_traffic),
        )
        ahead_s = sum(len(window.load_w) for _, window, _ in offered)
        per_step = len(messages.measurements) + len(messages.commands) + 4
        per_step += 2 * math.ceil(rig.timing.control_period_s)
        self._log = log = FrameLog(ahead_s // SLOTS_PER_FRAME + per_step * _MAX_STEPS_PER_BATCH)
        if messages.layout_id:  # So that the log tells what its frames mean.
            layout = {"layout_id": float(messages.layout_id)}
            Route([messages.ecu_layout], log, self._ecu.warn).carry(layout, layout, 0)
        self._measurements = Route(messages.measurements, log, self._plant.warn)
        self._commands = Route(messages.commands, log, self._ecu.warn)
        self._previews = [
            (PreviewRoute(message, window, log, self._plant.warn), forecast)
            for message, window, forecast in offered
            if len(window.load_w)
        ]

    def stop(self) -> None:
        self._should_stop = True

    def run(self) -> None:
        """Play the whole run.

        Raises:
            StoppedError: `stop` was called, as the sink may do.
            RunError: The plant fails, or the controller hangs.
        """
        try:
            with self._control.watched(self.stop):
                self._send_preview(0, 0)
                self.simulation.play(self)
        finally:
            self.flush_rest()
            self.simulation.close()

    def flush_rest(self) -> None:
        self.simulation.finish_rows()
        self._flush()

    def results(self) -> dict[str, dict[str, Any]]:
        return {"plant": self.simulation.results(), "ecu": {"counts": dict(self._ecu.counts)}}

    def until_deadline(self) -> tuple[int]:
        simulation, ecu, supervisor = self.simulation, self._ecu, self._control.supervisor
        step, received = simulation.steps_done, self._control.values
        asked_ns = self._now_ns()
        if step >= self._flush_step or asked_ns > self._flush_ns:
            self._flush()
            if self._should_stop:
                raise StoppedError
            asked_ns = self._now_ns()
            self._flush_step = step + _MAX_STEPS_PER_BATCH
            self._flush_ns = asked_ns + _FLUSH_EVERY_NS
        time_ns = step * self._period_ns
        ecu.time_s = received["time_s"] = self._plant.time_s
        self._measurements.carry(simulation.readings, received, time_ns)
        state, command, solve_ns = supervisor.decide(time_ns, True)
        answer = {**command, "step": received["step"], "ecu_state": state, "unasked": 0}
        self._commands.carry(answer, answer, time_ns)
        turnaround_us = (self._now_ns() - asked_ns) / 1000
        if state or ecu.state:  # Either is other than normal.
            ecu.enter(state)
            supervisor.recover(time_ns)
        solve_us = math.nan if solve_ns is None else solve_ns / 1000
        self._timing_row = step, solve_us, turnaround_us, math.nan, math.nan, 0
        self._verdict = answer, state, True
        return (simulation.before,)

    def decide(self) -> Verdict:
        self._plant.times(*self._timing_row)
        return self._verdict

    def until_next_sample(self) -> tuple[int]:
        step = self.simulation.steps_done
        if (second := second_begun(step, self._period_ns)) is not None:
            self._send_preview(second, (step - 1) * self._period_ns + self._delay_ns)
        return (self.simulation.after,)

    def _send_preview(self, first_s: int, time_ns: int) -> None:
        for route, forecast in self._previews:
            self.simulation.forecast(forecast, first_s, route.forecast_w)
            route.carry(first_s, time_ns)

    def _flush(self) -> None:
        table = np.zeros(self._log.arrays[0]["length"], FRAME)
        for name in ("time_ns", "frame_id", "bits"):
            table[name] = self._log.arrays[1][name][: len(table)]
        table["length"], self._log.arrays[0]["length"] = 8, 0
        self._plant.frames += table.tobytes()
        self._ecu.flush()
        self._plant.flush()
