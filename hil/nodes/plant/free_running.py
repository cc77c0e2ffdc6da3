"""The plant's link to an ECU that runs free: no handshake, step number or preview."""

import math

from hil.bus.protocol import State
from hil.core.clock import NS_PER_S
from hil.nodes.endpoint import POLL_S, Endpoint
from hil.nodes.mapped_signals import MappedSignals
from hil.nodes.plant.link import PlantLink
from hil.nodes.plant.simulation import Simulation
from hil.rig.mapping_plan import MappingPlan

_UNTIMED = math.nan, math.nan


class FreeRunningPlantLink(PlantLink):
    """Without a wall clock, its tick in each step is the ECU's timer."""

    def __init__(self, endpoint: Endpoint, simulation: Simulation) -> None:
        super().__init__(endpoint, simulation)
        plan = MappingPlan(endpoint.rig)
        sides = plan.sides["plant"], plan.sides["ecu"]
        self._signals = MappedSignals(endpoint, *sides, self._on_values)
        if plan.has_ecu_timing:
            endpoint.listen(endpoint.protocol.ecu_timing, self._on_timing)
        self._ecu_times_us = _UNTIMED

    def connect(self) -> None:
        """An ECU may say nothing until it has measurements, so those of time 0 go out meanwhile."""
        endpoint, is_realtime = self._endpoint, self._rig.run.mode == "realtime"
        self._heard_ns = started_ns = due_ns = self._now_ns()
        self.is_ticking = not is_realtime
        if is_realtime:
            self._simulation.sample()
        while not self._has_tock:
            endpoint.check_stop()
            now_ns = self._now_ns()
            if now_ns - started_ns > endpoint.peer_timeout_ns:
                raise self._no_ecu(is_realtime)
            if now_ns < due_ns:
                endpoint.receive(min((due_ns - now_ns) / NS_PER_S, POLL_S))
            elif not is_realtime:
                self.ask_again()
                due_ns = now_ns + round(POLL_S * NS_PER_S)
            elif self._overdue():
                self.encode_sample()
                self._send_measurements()
                due_ns = self._now_ns() + round(self._period_ns / self._rig.run.speed)
                endpoint.receive(0)
            else:
                break
            self._recorder.flush_if_due(now_ns)
        self._heard_ns = self._now_ns()

    def _no_ecu(self, is_realtime: bool) -> Exception:
        if is_realtime:
            cure = "Start it on the same bus, and check mapping.signals"
            return self._endpoint.silent_peer(f"No ECU sent {' and '.join(self._overdue())}", cure)
        cure = "Start `hil ecu --mode lockstep` on the same bus; any other ECU needs realtime"
        return self._endpoint.silent_peer("No ECU answered", cure)

    def encode_sample(self) -> None:
        self._frames = self._signals.frames(self._simulation.readings)

    def judge(self) -> State:
        if overdue := self._overdue():
            self._recorder.warn("deadline_missed", f"{', '.join(overdue)} did not come in time")
        else:
            self._machine.accepts(self._time_ns, self._time_ns)
        row = self.exchange.step, *self._ecu_times_us, math.nan, self.exchange.wakeup_us
        self._recorder.times(*row, int(bool(overdue)))
        self._ecu_times_us = _UNTIMED
        return self._machine.state(self._time_ns, not overdue, has_rival=False)

    def _overdue(self) -> list[str]:
        return self._signals.overdue(self._simulation.steps_done)

    def _on_values(self, values: dict[str, float], now_ns: int) -> None:
        if "ecu_state" in values:
            self._hear_state(State(int(values.pop("ecu_state"))))
        if commands := {name: value for name, value in values.items() if not math.isnan(value)}:
            self._signals.update(commands, self._simulation.steps_done)
            self.hear(now_ns)
            if not self._overdue():  # Half a command must not undo the safe output.
                self._command = dict(self._signals.inputs)

    def _on_timing(self, values: dict[str, float], now_ns: int) -> None:
        self._ecu_times_us = values["solve_us"], values["turnaround_us"]
