"""The ECU's link to a plant that runs free. Its timer is its own, its preview the last load."""

import math

from hil.bus.protocol import STEP_MODULUS, TIMING_STEP_MODULUS, State, payload
from hil.bus.signals import value_range
from hil.core.clock import NS_PER_S
from hil.nodes.ecu.control import Control
from hil.nodes.ecu.link import EcuLink
from hil.nodes.ecu.serving import MAX_BACKLOG_FRAMES
from hil.nodes.ecu.workspace import NOT_SOLVED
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
            rig.model_copy(update={"sensor": sensor}), self._recorder, context.clock
        )
        self._decide = self.control.supervisor.routine.caller()
        self._now_ns, self._period_ns = context.clock.now_ns, rig.timing.period_ns
        self._tick: int | None = None
        self._signals = MappedSignals(
            endpoint, plan.sides["ecu"], plan.sides["plant"], self._on_values
        )
        self._timing = endpoint.encoder(protocol.ecu_timing) if plan.has_ecu_timing else None
        if rig.run.mode != "realtime":
            self._tock = endpoint.encoder(protocol.tock)
            endpoint.listen(protocol.tick, self._on_tick)
        measured = payload(*protocol.measurements)
        self._ranges = {each.name: value_range(each) for each in measured}
        self._has_met_plant = self._keeps_running
        self._pace_ns = round(self._period_ns / rig.run.speed)
        self._step = 0
        is_timed = rig.run.duration_s and context.is_alone and not self._keeps_running
        self._last_step = rig.steps(0) if is_timed else math.inf
        self._met_ns: int | None = None
        self._due_ns: int | None = None

    @property
    def has_met_plant(self) -> bool:
        return self._has_met_plant

    @property
    def has_finished(self) -> bool:
        return self._step >= self._last_step

    @property
    def is_in_run(self) -> bool:
        return self._due_ns is not None and bool(self.control.workspace.decision["is_whole"])

    def _on_tick(self, values: dict[str, float], now_ns: int) -> None:
        self._tick = int(values["step"])

    def _on_values(self, values: dict[str, float], now_ns: int) -> None:
        self._signals.update(values, self._step)
        if values and self._met_ns is None:
            self._has_met_plant, self._met_ns = True, now_ns

    def read(self) -> bool:
        return self._endpoint.receive(0)

    def serve_awhile(self) -> bool:
        self.serve(self._patience_s(self._now_ns()))
        return self._patience_s(self._now_ns()) > 0

    def _patience_s(self, now_ns: int) -> float:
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
            for _ in range(MAX_BACKLOG_FRAMES):  # After a stall, the newest values wait there.
                if not self.read():
                    break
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
        tick, self._tick, self._has_met_plant = self._tick, None, True
        # The plant calls with the step before its first, and repeats a tick that got no answer.
        if tick != (self._step - 1) % STEP_MODULUS:
            self._step += (tick - self._step) % STEP_MODULUS
            self._run_step(now_ns)
        self._endpoint.send(self._tock, {"step": tick})

    def _run_step(self, began_ns: int) -> None:
        step, workspace, recorder = self._step, self.control.workspace, self._recorder
        decision, time_ns = workspace.decision, step * self._period_ns
        workspace.notebook.time_s = recorder.time_s = time_ns / NS_PER_S
        decision["time_ns"], decision["is_whole"] = time_ns, self._take_inputs()
        self._decide((1,))
        state = State(decision["state"])
        answer = dict(zip(self._rig.actuators, workspace.command.tolist(), strict=True))
        answer |= {"step": step % STEP_MODULUS, "ecu_state": state, "unasked": 0}
        for frame in self._signals.frames(answer):
            self._endpoint.send_frame(frame)

        # All that can wait until the command has been sent.
        turnaround_us = (self._now_ns() - began_ns) / 1000
        solve_us = math.nan if decision["solve_ns"] == NOT_SOLVED else decision["solve_ns"] / 1000
        if self._timing is not None:
            times = {"solve_us": solve_us, "turnaround_us": turnaround_us}
            self._endpoint.send(self._timing, {**times, "step_low": step % TIMING_STEP_MODULUS})
        recorder.times(step, solve_us, turnaround_us, *(math.nan,) * 3)
        workspace.tell()
        if decision["needs_recovery"]:
            self.control.supervisor.recover(time_ns)
        recorder.enter(state)
        self._step += 1
        workspace.notebook.time_s = recorder.time_s = self._step * self._period_ns / NS_PER_S

    def _take_inputs(self) -> bool:
        """As the step's readings. Returns whether all are recent."""
        workspace, values = self.control.workspace, {"time_s": self._recorder.time_s}
        for name, (lowest, highest) in self._ranges.items():
            values[name] = min(max(self._signals.inputs[name], lowest), highest)  # NaN stays NaN.
        if overdue := self._signals.overdue(self._step):
            self._recorder.warn("signal_missing", f"{', '.join(overdue)} did not come in time")
        if "pack_temp_c" in overdue:
            values["pack_temp_c"] = math.nan
        workspace.readings[:-1] = [values.get(name, math.nan) for name in workspace.names]
        load_w = values.get("pack_voltage_v", math.nan) * values.get("pack_current_a", math.nan)
        if not math.isnan(load_w):
            workspace.preview.hold(load_w)
            workspace.traffic.hold(load_w)
        return not overdue
