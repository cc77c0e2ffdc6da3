"""A plant node that can have faults. Its log has the frames as they are after the faults."""

import math
from typing import Any

from hil.core.clock import NS_PER_S
from hil.core.kernels import Floats
from hil.core.settings import validate
from hil.nodes.node import NodeContext
from hil.nodes.plant.frame_faults import FrameFaults
from hil.nodes.plant.node import PlantNode
from hil.rig.faults import Fault
from hil.rig.schema import Rig

FLOOD_ID = 0x001
"""It wins the arbitration against every frame of ours."""
MAX_FLOOD_FRAMES = 500
"""In one step. More would overflow a local bus, which would then lose frames by chance."""
SPIKE_EVERY_STEPS = 5


class FaultyPlantNode(PlantNode):
    """To be put before either kind of plant node, as a base."""

    def __init__(self, rig: Rig, context: NodeContext) -> None:
        super().__init__(rig, context)
        self._faults: list[Fault] = []
        self._spans: list[range] = []
        self._edges: set[int] = set()
        self._bus_starts: set[int] = set()
        for fault in rig.faults:
            self._add(fault)
        self._active: dict[int, Fault] = {}
        self._stuck_c: float | None = None
        self._to_ecu = FrameFaults("to-ecu", rig.run.seed)
        self._to_plant = FrameFaults("to-plant", rig.run.seed)
        self._ecu_ids = self._listeners.keys() - {self.protocol.tock.frame_id}
        self._is_unsettled = False

    def _add(self, fault: Fault) -> None:
        if fault.target == "model":
            self.model.check_fault(fault)
        self._faults.append(fault)
        self._spans.append(span := fault.steps(self._period_ns))
        self._edges |= {span.start, span.stop}
        if fault.target == "bus":
            self._bus_starts.add(span.start)

    def inject(self, table: dict[str, Any]) -> None:
        """Add a fault that starts as soon as it can.

        Raises:
            InputError: It is no possible fault on this plant.
        """
        # In lockstep the step before a fault needs a tick.
        step = self.next_step + (self.rig.run.mode != "realtime")
        fault = validate(Fault, table | {"start_s": step * self._period_ns / NS_PER_S}, "", {})
        self._add(fault)
        self.recorder.event("fault_added", str(fault), added=fault.model_dump(exclude_none=True))

    def prepare_sample(self) -> None:
        if self.steps_done in self._edges:
            self._switch_faults()
        super().prepare_sample()

    def _switch_faults(self) -> None:
        self._stamp_events()
        before, self._active = self._active, self._faults_in(self.steps_done)
        for number in sorted(before.keys() - self._active.keys()):
            self.recorder.event("fault_end", f"{before[number]} ends", fault=number)
        for number in sorted(self._active.keys() - before.keys()):
            self.recorder.event("fault_start", f"{self._active[number]} begins", fault=number)
        self.model.set_faults([f for f in self._active.values() if f.target == "model"])

    def _faults_in(self, step: int) -> dict[int, Fault]:
        return {n: self._faults[n] for n, span in enumerate(self._spans) if step in span}

    def _sense(self) -> None:
        super()._sense()
        if not self._active:
            self._stuck_c = None
            return
        kinds = {fault.kind for fault in self._active.values()}
        reading_c = self._sensed["pack_temp_c"]
        if "temp-stuck" not in kinds:
            self._stuck_c = None
        elif self._stuck_c is None:
            self._stuck_c = reading_c
        else:
            reading_c = self._stuck_c
        for number, fault in self._active.items():
            steps_in = self.steps_done - self._spans[number].start
            if fault.offset_k and (fault.kind == "temp-offset" or not steps_in % SPIKE_EVERY_STEPS):
                reading_c += fault.offset_k
            if fault.drift_k_per_s:
                reading_c += fault.drift_k_per_s * steps_in * self.rig.timing.control_period_s
        self._sensed["pack_temp_c"] = math.nan if "temp-invalid" in kinds else reading_c

    def _spoil_forecast(self, load_w: Floats) -> None:
        for fault in self._active.values():
            if fault.scale is not None:
                load_w *= fault.scale

    def send_sample(self, deadline_ns: int | None = None, wakeup_us: float = math.nan) -> None:
        if not self._faults:
            super().send_sample(deadline_ns, wakeup_us)
            return
        # Counters that a fault has upset may still cost a frame after its end.
        self._is_unsettled = self._is_bus_spoilt or (
            self._is_ticking and not self.exchange.is_on_time
        )
        late_answers = self._to_plant.begin(self.steps_done, self._active)
        for frame in self._to_ecu.begin(self.steps_done, self._active):
            super()._send_frame(*frame)
        self._flood()
        super().send_sample(deadline_ns, wakeup_us)
        for frame in late_answers:
            super()._take(*frame)
        if self._to_ecu.is_busy:  # If the ECU is silent now, that may be the fault's doing.
            self._hear(self.now_ns())

    def _needs_tick(self, is_realtime: bool) -> bool:
        is_near = self._is_bus_spoilt or self.steps_done + 1 in self._bus_starts
        return super()._needs_tick(is_realtime) or (
            not is_realtime and (self._is_unsettled or is_near)
        )

    def _flood(self) -> None:
        rate_per_s = sum(fault.frames_per_s or 0 for fault in self._active.values())
        frames = min(math.ceil(rate_per_s * self.rig.timing.control_period_s), MAX_FLOOD_FRAMES)
        for index in range(frames):
            super()._send_frame(FLOOD_ID, index.to_bytes(8, "little"))

    @property
    def _is_bus_spoilt(self) -> bool:
        return self._to_ecu.is_busy or self._to_plant.is_busy

    def _send_frame(self, frame_id: int, data: bytes) -> int:
        frame = self._to_ecu.carry((frame_id, data))
        return self.now_ns() if frame is None else super()._send_frame(*frame)

    def _take(self, frame_id: int, data: bytes) -> None:
        if frame_id not in self._ecu_ids or not data:
            super()._take(frame_id, data)
            return
        if self._to_plant.is_busy:  # The ECU is there, whatever the faults make of it.
            self._hear(self.now_ns())
        if frame := self._to_plant.carry((frame_id, data)):
            super()._take(*frame)

    def close(self) -> None:
        self._to_ecu = FrameFaults("to-ecu", 0)  # The ECU must hear of the end.
        super().close()
