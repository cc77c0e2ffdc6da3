"""The plant node of a rig with faults. Its log has the frames as they are after the faults."""

import math

from hil.bus.protocol import STEP_MODULUS
from hil.faults.frames import Spoiler
from hil.faults.schema import Fault
from hil.nodes.node import Surroundings
from hil.nodes.plant import PlantNode
from hil.rig.schema import Rig

FLOOD_ID = 0x001
"""It wins the arbitration against every frame of ours."""
MAX_FLOOD_FRAMES = 500
"""In one step. More would overflow a local bus, which would then lose frames by chance."""
SPIKE_EVERY_STEPS = 5


def make_plant_node(rig: Rig, world: Surroundings) -> PlantNode:
    """Raises:
    InputError: The plant's settings, its cycle or a fault cannot be used.
    """
    return FaultyPlantNode(rig, world) if rig.faults else PlantNode(rig, world)


class FaultyPlantNode(PlantNode):
    def __init__(self, rig: Rig, world: Surroundings) -> None:
        super().__init__(rig, world)
        for fault in rig.faults:
            if fault.target == "model":
                self.model.check_fault(fault)
        self._spans = [fault.steps(self._period_ns) for fault in rig.faults]
        self._edges = {edge for span in self._spans for edge in (span.start, span.stop)}
        self._bus_starts = {
            span.start
            for span, fault in zip(self._spans, rig.faults, strict=True)
            if fault.target == "bus"
        }
        self._active: dict[int, Fault] = {}
        self._stuck_c: float | None = None
        self._to_ecu = Spoiler("to-ecu", rig.run.seed)
        self._to_plant = Spoiler("to-plant", rig.run.seed)
        self._ecu_ids = {each.frame_id for each in self.protocol.from_ecu}
        self._tick = self._encoder(self.protocol.tick)
        self._listen(self.protocol.tock, self._on_tock)
        self._is_ticking = self._has_tock = False

    def prepare_sample(self) -> None:
        if self.steps_done in self._edges:
            self._switch_faults()
        super().prepare_sample()

    def _switch_faults(self) -> None:
        self._stamp_events()
        before, self._active = self._active, self._faults_in(self.steps_done)
        for number in sorted(before.keys() - self._active.keys()):
            self.journal.event("fault_end", f"{before[number]} ends", fault=number)
        for number in sorted(self._active.keys() - before.keys()):
            self.journal.event("fault_start", f"{self._active[number]} begins", fault=number)
        self.model.suffer([f for f in self._active.values() if f.target == "model"])

    def _faults_in(self, step: int) -> dict[int, Fault]:
        return {n: self.rig.faults[n] for n, span in enumerate(self._spans) if step in span}

    def _sense(self) -> None:
        super()._sense()
        kinds = {fault.kind for fault in self._active.values()}
        reading_c = self._sensed["pack_temp_c"]
        if "temp-stuck" not in kinds:
            self._stuck_c = None
        elif self._stuck_c is None:
            self._stuck_c = reading_c
        else:
            reading_c = self._stuck_c
        for number, fault in self._active.items():
            is_spike_due = (self.steps_done - self._spans[number].start) % SPIKE_EVERY_STEPS == 0
            if fault.offset_k and (fault.kind == "temp-offset" or is_spike_due):
                reading_c += fault.offset_k
        self._sensed["pack_temp_c"] = math.nan if "temp-invalid" in kinds else reading_c

    def _forecast(self, first_s: int) -> None:
        super()._forecast(first_s)
        for fault in self._active.values():
            if fault.scale is not None and self._preview is not None:
                self._preview.forecast_w *= fault.scale

    def send_sample(self, deadline_ns: int | None = None, wakeup_us: float = math.nan) -> None:
        step, was_spoilt = self.steps_done, self._is_bus_spoilt
        is_unsettled = self._is_ticking and not self.exchange.is_on_time
        late_answers = self._to_plant.begin(step, self._active)
        for frame in self._to_ecu.begin(step, self._active):
            super()._send_frame(*frame)
        self._flood()
        super().send_sample(deadline_ns, wakeup_us)
        for frame in late_answers:
            super()._take(*frame)
        # With no deadline, only the ECU can say that no command will come. Counters that a fault
        # has upset may still cost a frame after its end.
        self._is_ticking = deadline_ns is None and (
            was_spoilt or is_unsettled or self._is_bus_spoilt or step + 1 in self._bus_starts
        )
        self._has_tock = False
        if self._to_ecu.is_busy:  # If the ECU is silent now, that may be the fault's doing.
            self._hear(self.now_ns())
        if self._is_ticking:
            self._send_tick()

    def _flood(self) -> None:
        rate_per_s = sum(fault.frames_per_s or 0 for fault in self._active.values())
        frames = min(math.ceil(rate_per_s * self.rig.timing.control_period_s), MAX_FLOOD_FRAMES)
        for index in range(frames):
            super()._send_frame(FLOOD_ID, index.to_bytes(8, "little"))

    @property
    def _is_bus_spoilt(self) -> bool:
        return self._to_ecu.is_busy or self._to_plant.is_busy

    @property
    def has_all_answers(self) -> bool:
        return self._has_tock if self._is_ticking else super().has_all_answers

    def ask_again(self) -> None:
        if self._is_ticking:
            self._send_tick()
        else:
            super().ask_again()

    def _send_tick(self) -> None:
        data = self._tick.encode({"step": self.exchange.step % STEP_MODULUS})
        super()._send_frame(self._tick.frame_id, data)

    def _on_tock(self, values: dict[str, float], now_ns: int) -> None:
        if self._is_ticking and values["step"] == self.exchange.step % STEP_MODULUS:
            self._has_tock = True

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
        self._to_ecu = Spoiler("to-ecu", 0)  # The ECU must hear of the end.
        super().close()
