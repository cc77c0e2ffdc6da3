"""Which faults are at work in each step, and what they do. So they work on any ECU and plant."""

import math
from collections.abc import Mapping

from hil.bus.port import Frame
from hil.bus.protocol import payload
from hil.bus.signals import strict_absent_codes
from hil.core.errors import InputError, unknown
from hil.core.kernels import Floats
from hil.nodes.plant.frame_faults import FrameFaults
from hil.nodes.recorder import Recorder
from hil.rig.faults import Fault
from hil.rig.messages import protocol_of
from hil.rig.plant import Plant
from hil.rig.schema import MAX_STEPS, Rig

FLOOD_ID = 0x001
"""It wins the arbitration against every frame of ours."""
MAX_FLOOD_FRAMES = 500
"""In one step. More would overflow a local bus, which would then lose frames by chance."""
SPIKE_EVERY_STEPS = 5


class FaultInjector:
    """It starts with the rig's faults.

    Raises:
        InputError: One of them is not possible on this rig.
    """

    def __init__(self, rig: Rig, model: Plant, recorder: Recorder) -> None:
        self._rig, self._model, self._recorder = rig, model, recorder
        self.faults: list[Fault] = []
        self.edges: set[int] = set()
        """The steps in which one begins or ends."""
        self.bus_starts: set[int] = set()
        self.forced: dict[str, float] = {}
        """The value of each actuator that ignores its command."""
        self.to_ecu = FrameFaults("to-ecu", rig.run.seed)
        self.to_plant = FrameFaults("to-plant", rig.run.seed)
        self._spans: list[range] = []
        self._active: dict[int, Fault] = {}
        self._stuck: dict[str, float] = {}
        for fault in rig.faults:
            self.add(fault)

    def add(self, fault: Fault) -> None:
        """Schedule one more, or refuse it with `InputError`."""
        self._check(fault)
        self.faults.append(fault)
        self._spans.append(span := fault.steps(self._rig.timing.period_ns))
        self.edges |= {span.start, span.stop}
        if fault.target == "bus":
            self.bus_starts.add(span.start)

    def _check(self, fault: Fault) -> None:
        if fault.target == "model":
            self._model.check_fault(fault)
        elif fault.target == "actuator" and (name := fault.signal) is not None:
            if (actuator := self._rig.actuators.get(name)) is None:
                raise unknown(f"actuator for the fault {fault.kind}", name, self._rig.actuators)
            if fault.value is not None and not actuator.min <= fault.value <= actuator.max:
                raise InputError(
                    f"The fault {fault} needs a value from {actuator.min:g} to {actuator.max:g}."
                )
        elif fault.sensor is not None:
            measured = {s.name: s for s in payload(*protocol_of(self._rig).measurements)}
            if fault.sensor not in measured:
                raise unknown(f"measurement for the fault {fault.kind}", fault.sensor, measured)
            if fault.kind == "temp-invalid" and not strict_absent_codes(measured[fault.sensor]):
                raise InputError(
                    f"The fault {fault} needs a code for {fault.sensor} in bus.dbc. "
                    'Give that signal a value named "not available".'
                )

    def switch(self, step: int) -> list[Fault]:
        """Enter a step that is among the `edges`. Returns the faults of the model."""
        before = self._active
        self._active = {n: self.faults[n] for n, span in enumerate(self._spans) if step in span}
        for number in sorted(before.keys() - self._active.keys()):
            self._recorder.event("fault_end", f"{before[number]} ends", fault=number)
        for number in sorted(self._active.keys() - before.keys()):
            self._recorder.event("fault_start", f"{self._active[number]} begins", fault=number)
        stuck = {each.sensor for each in self._active.values() if each.kind == "temp-stuck"}
        self._stuck = {name: value for name, value in self._stuck.items() if name in stuck}
        return [each for each in self._active.values() if each.target == "model"]

    def force_actuators(self, command: Mapping[str, float]) -> bool:
        """After `switch`, set `forced`, given the command in force. Returns whether it changed."""
        before, self.forced = self.forced, {}
        for fault in (each for each in self._active.values() if each.target == "actuator"):
            for name in self._rig.actuators if fault.signal is None else [fault.signal]:
                is_off = fault.kind == "pump-failure"
                value = self._rig.actuators[name].min if is_off else fault.value
                if value is None:
                    value = self.forced.get(name, before.get(name, command[name]))
                self.forced[name] = value
        return self.forced != before

    def falsify(self, readings: dict[str, float], step: int) -> None:
        """Lay the faults of the sensors on a step's readings."""
        if not self._active:
            return
        faults = [(n, each, each.sensor) for n, each in self._active.items() if each.sensor]
        for number, fault, name in faults:
            if step == self._spans[number].start and math.isnan(readings[name]):
                self._recorder.event("idle_fault", f"{fault} found no reading of {name} to falsify")
            if fault.kind == "temp-stuck":
                readings[name] = self._stuck.setdefault(name, readings[name])
        for number, fault, name in faults:
            steps_in = step - self._spans[number].start
            if fault.offset_k and (fault.kind == "temp-offset" or not steps_in % SPIKE_EVERY_STEPS):
                readings[name] += fault.offset_k
            if fault.drift_k_per_s:
                readings[name] += fault.drift_k_per_s * steps_in * self._rig.timing.control_period_s
            if fault.kind == "temp-invalid":
                readings[name] = math.nan

    def scale_preview(self, load_w: Floats) -> None:
        for fault in self._active.values():
            if fault.scale is not None:
                load_w *= fault.scale

    @property
    def holds_frames(self) -> bool:
        """Whether a fault of the bus is at work, or still delays a frame."""
        return self.to_ecu.is_busy or self.to_plant.is_busy

    @property
    def is_at_work(self) -> bool:
        return bool(self._active)

    def calm_until(self, step: int, *, on_bus: bool = False) -> int:
        """The first step from this one on in which a fault, or one of the bus, works or ends."""
        spans = zip(self.faults, self._spans, strict=True)
        hit = (s for fault, s in spans if s.stop >= step and (fault.target == "bus" or not on_bus))
        return max(min((span.start for span in hit), default=MAX_STEPS), step)

    def frames_due(self, step: int) -> tuple[list[Frame], list[Frame]]:
        """Enter a step on the bus. Returns the delayed and flooding frames, to ECU and to plant."""
        rate_per_s = sum(fault.frames_per_s or 0 for fault in self._active.values())
        count = min(math.ceil(rate_per_s * self._rig.timing.control_period_s), MAX_FLOOD_FRAMES)
        flood = [(FLOOD_ID, index.to_bytes(8, "little")) for index in range(count)]
        to_ecu = [*self.to_ecu.begin(step, self._active), *flood]
        return to_ecu, self.to_plant.begin(step, self._active)
