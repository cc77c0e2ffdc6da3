"""The plant node with an ECU that runs free: no handshake, step number or preview."""

import math

from hil.bus.protocol import State
from hil.core.clock import NS_PER_S
from hil.nodes.node import POLL_S, NodeContext
from hil.nodes.plant.node import PlantNode
from hil.nodes.plant.timing_log import Exchange
from hil.nodes.restbus import FreeNode
from hil.rig.mapping_plan import MappingPlan
from hil.rig.schema import Rig

_UNTIMED = math.nan, math.nan


class FreePlantNode(FreeNode, PlantNode):
    """Without a wall clock, its tick in each step is the ECU's timer."""

    def __init__(self, rig: Rig, context: NodeContext) -> None:
        super().__init__(rig, context)
        plan = MappingPlan(rig)
        self._join(plan, "plant", "ecu")
        if plan.has_ecu_timing:
            self._listen(self.protocol.ecu_timing, self._on_timing)
        self._ecu_times_us = _UNTIMED

    @property
    def _open_step(self) -> int:
        return self.steps_done

    def connect(self) -> None:
        """An ECU may say nothing until it has measurements, so those of time 0 go out meanwhile.

        Raises:
            RunError: No ECU is heard in time.
        """
        self._heard_ns = started_ns = due_ns = self.now_ns()
        self.exchange = Exchange(-1, started_ns, None, math.nan)
        is_realtime = self.rig.run.mode == "realtime"
        self._is_ticking = not is_realtime
        if is_realtime:
            self._sense_step()
        while not self._has_tock:
            self.check_stop()
            now_ns = self.now_ns()
            if now_ns - started_ns > self._peer_timeout_ns:
                raise self._no_ecu(is_realtime)
            if now_ns < due_ns:
                self.receive(min((due_ns - now_ns) / NS_PER_S, POLL_S))
            elif not is_realtime:
                self._send_tick()
                due_ns = now_ns + round(POLL_S * NS_PER_S)
            elif self._overdue():
                self._encode_sample()
                self._send_measurements()
                due_ns = self.now_ns() + round(self._period_ns / self.rig.run.speed)
                self.receive(0)
            else:
                break
            self.recorder.flush_if_due(now_ns)
        self._heard_ns = self.now_ns()

    def _no_ecu(self, is_realtime: bool) -> Exception:
        if is_realtime:
            what = f"No ECU sent {' and '.join(self._overdue())}"
            return self._silent_peer(what, "Start it on the same bus, and check mapping.signals")
        cure = "Start `hil ecu --mode lockstep` on the same bus; any other ECU needs realtime"
        return self._silent_peer("No ECU answered", cure)

    def _encode_sample(self) -> None:
        self._sample_frames = self._frames(self._sensed)

    def _needs_tick(self, is_realtime: bool) -> bool:
        return not is_realtime

    def _judge(self) -> State:
        overdue = self._overdue()
        if overdue:
            self.recorder.warn("deadline_missed", f"{', '.join(overdue)} did not come in time")
        else:
            self._machine.accepts(self._time_ns, self._time_ns)
        row = self.steps_done, *self._ecu_times_us, math.nan, self.exchange.wakeup_us
        self.recorder.batch.timing.append((*row, int(bool(overdue))))
        self._ecu_times_us = _UNTIMED
        return self._machine.state(self._time_ns, not overdue, has_rival=False)

    def _on_own(self, names: set[str], values: dict[str, float], now_ns: int) -> None:
        self._hear_state(State(int(values["ecu_state"])))
        super()._on_own(names, values, now_ns)

    def _on_values(self, values: dict[str, float], now_ns: int) -> None:
        if commands := {name: value for name, value in values.items() if not math.isnan(value)}:
            super()._on_values(commands, now_ns)
            self._hear(now_ns)
            if not self._overdue():  # Half a command must not undo the safe output.
                self._accept(self._inputs)

    def _on_timing(self, values: dict[str, float], now_ns: int) -> None:
        self._ecu_times_us = values["solve_us"], values["turnaround_us"]
