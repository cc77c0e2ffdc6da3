"""The ECU's link to a plant that runs free. Its timer is its own, its preview the last load."""

import math

from hil.bus.protocol import STEP_MODULUS, payload
from hil.bus.signals import value_range
from hil.core.clock import NS_PER_S
from hil.nodes.ecu.control import Control
from hil.nodes.ecu.link import EcuLink
from hil.nodes.endpoint import POLL_S, Endpoint
from hil.nodes.mapped_signals import MappedSignals
from hil.rig.mapping_plan import MappingPlan


class FreeRunningEcuLink(EcuLink):
    """Without a wall clock, the plant's tick is its timer."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        rig, context, protocol = endpoint.rig, endpoint.context, endpoint.protocol
        plan = MappingPlan(rig)
        # In coarse steps a healthy reading holds still for longer, and jumps further.
        resolution_k = max(rig.sensor.resolution_k, plan.resolution("pack_temp_c"))
        sensor = rig.sensor.model_copy(update={"resolution_k": resolution_k})
        self.control = Control(
            rig.model_copy(update={"sensor": sensor}), self._recorder.warn, context.clock
        )
        self._signals = MappedSignals(
            endpoint, plan.sides["ecu"], plan.sides["plant"], self._on_values
        )
        self._timing = endpoint.encoder(protocol.ecu_timing) if plan.has_ecu_timing else None
        if rig.run.mode != "realtime":
            self._join_ticks()
        measured = payload(*protocol.measurements)
        self._ranges = {each.name: value_range(each) for each in measured}
        self._pace_ns = round(self._period_ns / rig.run.speed)
        self._step = 0
        is_timed = rig.run.duration_s and context.is_alone and not self._keeps_running
        self._last_step = rig.steps(0) if is_timed else math.inf
        self._met_ns: int | None = None
        self._due_ns: int | None = None

    def _on_values(self, values: dict[str, float], now_ns: int) -> None:
        self._signals.update(values, self._step)
        if values and self._met_ns is None:
            self.has_met_plant, self._met_ns = True, now_ns

    def patience_s(self, now_ns: int) -> float:
        if self._due_ns is None:
            return POLL_S
        return min(max(self._due_ns - now_ns, 0) / NS_PER_S, POLL_S)

    def serve(self, timeout_s: float) -> None:
        self._endpoint.receive(timeout_s)
        now_ns = self._now_ns()
        if self._tick is not None:
            self._answer_tick(now_ns)
        elif self._due_ns is None:
            self._start_timer_if_ready(now_ns)
        elif now_ns >= self._due_ns:
            self._read_backlog()  # After a stall, the newest values wait there.
            self._run_step(now_ns)
            # A stall makes its time slip. No burst of steps catches up.
            is_overrun = now_ns - self._due_ns >= self._pace_ns // 2
            self._due_ns = (now_ns if is_overrun else self._due_ns) + self._pace_ns

    def _start_timer_if_ready(self, now_ns: int) -> None:
        """Once every input has come, or has had the time-out to do so."""
        if self._met_ns is None or self._rig.run.mode != "realtime":
            return
        waited_ns = (now_ns - self._met_ns) * self._rig.run.speed
        if not self._signals.overdue(self._step) or waited_ns >= self._rig.timeout_ns:
            # Halfway between two samples of a plant with the same period, so never at one.
            self._due_ns = now_ns + self._pace_ns // 2

    def _answer_tick(self, now_ns: int) -> None:
        assert self._tick is not None
        tick, self._tick, self.has_met_plant = self._tick, None, True
        # The plant calls with the step before its first, and repeats a tick that got no answer.
        if tick != (self._step - 1) % STEP_MODULUS:
            self._step += (tick - self._step) % STEP_MODULUS
            self._run_step(now_ns)
        self._endpoint.send(self._tock, {"step": tick})

    def _run_step(self, began_ns: int) -> None:
        step, control, values = self._step, self.control, self.control.values
        time_ns = step * self._period_ns
        values["time_s"] = self._recorder.time_s = time_ns / NS_PER_S
        for name, (lowest, highest) in self._ranges.items():
            values[name] = min(max(self._signals.inputs[name], lowest), highest)  # NaN stays NaN.
        if overdue := self._signals.overdue(self._step):
            self._recorder.warn("signal_missing", f"{', '.join(overdue)} did not come in time")
        if "pack_temp_c" in overdue:
            values["pack_temp_c"] = math.nan
        load_w = values.get("pack_voltage_v", math.nan) * values.get("pack_current_a", math.nan)
        if not math.isnan(load_w):
            control.preview.hold(load_w)
            control.traffic.hold(load_w)
        state, command, solve_ns = control.supervisor.decide(time_ns, not overdue)
        answer = {**command, "step": step % STEP_MODULUS, "ecu_state": state, "unasked": 0}
        for frame in self._signals.frames(answer):
            self._endpoint.send_frame(frame)
        self._finish_step(step, state, solve_ns, self._now_ns() - began_ns)
        self._step += 1
        self.has_finished = self._step >= self._last_step
