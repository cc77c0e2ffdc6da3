"""The plant node: a simulation, a link to the ECU, and a fault injector between the two."""

import math
from typing import Any

from hil.bus.port import Frame
from hil.bus.protocol import State
from hil.core.clock import NS_PER_S
from hil.core.settings import validate
from hil.nodes.endpoint import Endpoint, NodeContext
from hil.nodes.plant.fault_injector import FaultInjector
from hil.nodes.plant.free_running import FreeRunningPlantLink
from hil.nodes.plant.link import PlantLink
from hil.nodes.plant.simulation import Simulation, Verdict
from hil.nodes.plant.synchronous import SynchronousPlantLink
from hil.nodes.safe_output import SafeOutput
from hil.rig.faults import Fault
from hil.rig.schema import Rig


class PlantNode:
    """What happens in a step. `hil.nodes.plant.loops` decides when.

    Raises:
        InputError: The plant, its cycle or a fault cannot be used.
    """

    def __init__(self, rig: Rig, context: NodeContext) -> None:
        self.rig, self.context, self.recorder = rig, context, context.recorder
        self.endpoint = endpoint = Endpoint(rig, context)
        self.simulation = simulation = Simulation(rig, self.recorder)
        self.faults = simulation.faults = FaultInjector(rig, simulation.model, self.recorder)
        kind = SynchronousPlantLink if rig.mapping is None else FreeRunningPlantLink
        self.link: PlantLink = kind(endpoint, simulation)
        self.loop_results: dict[str, Any] = {}
        self._safe_output = SafeOutput(rig)
        self._ecu_ids = endpoint.listeners.keys() - {endpoint.protocol.tock.frame_id}
        endpoint.outgoing, endpoint.incoming = self.faults.to_ecu.carry, self._carry_to_plant

    def outline(self) -> dict[str, Any]:
        return self.simulation.outline()

    def results(self) -> dict[str, Any]:
        timing = self.loop_results and self.loop_results | self.link.results()
        return self.simulation.results() | {"timing": timing}

    def send_sample(self, allowed_ns: int | None = None, wakeup_us: float = math.nan) -> None:
        """Send the step's frames, which the link has encoded, amid those that faults make due."""
        link, faults, step = self.link, self.faults, self.simulation.steps_done
        needs_tick = self.rig.mapping is not None
        to_plant: list[Frame] = []
        if faults.faults:
            # Counters that a fault has upset may still cost a frame after its end.
            needs_tick |= faults.holds_frames or (link.is_ticking and not link.exchange.is_on_time)
            to_ecu, to_plant = faults.frames_due(step)
            needs_tick |= faults.holds_frames or step + 1 in faults.bus_starts
            for frame in to_ecu:
                self.endpoint.put(*frame)
        link.send_sample(allowed_ns, wakeup_us, needs_tick and allowed_ns is None)
        link.exchange.has_fault = bool(faults.faults) and faults.holds_frames
        for frame in to_plant:
            self.endpoint.take(self.context.clock.now_ns(), *frame)
        if faults.to_ecu.is_busy:  # If the ECU is silent now, that may be the fault's doing.
            link.hear(self.context.clock.now_ns())

    def decide(self) -> Verdict:
        """The actuation delay has passed: judge the step, and choose its command."""
        self.recorder.enter(self.link.judge())
        command, simulation = self.link.take_command(), self.simulation
        if self.recorder.state == State.FAILSAFE:
            # On the true temperature, as the hardware's own thermal switches would act.
            command = self._safe_output.command(simulation.true_temp_c, simulation.readings)
        else:
            self._safe_output.release()
        return command, *self.link.take_ecu_state()

    def inject(self, table: dict[str, Any]) -> None:
        """Add a fault that starts as soon as it can.

        Raises:
            InputError: It is no possible fault on this plant.
        """
        # In lockstep the step before a fault needs a tick.
        step = self.simulation.next_step + (self.rig.run.mode != "realtime")
        start_s = step * self.rig.timing.period_ns / NS_PER_S
        self.faults.add(fault := validate(Fault, table | {"start_s": start_s}, "", {}))
        self.recorder.event("fault_added", str(fault), added=fault.model_dump(exclude_none=True))

    def close(self) -> None:
        """The run is over, however it ended."""
        self.endpoint.outgoing = None  # The ECU must hear of the end.
        try:
            self.simulation.close()
        finally:
            self.link.close()

    def _carry_to_plant(self, frame: Frame) -> Frame | None:
        if frame[0] not in self._ecu_ids or not frame[1]:
            return frame
        if self.faults.to_plant.is_busy:  # The ECU is there, whatever the faults make of it.
            self.link.hear(self.context.clock.now_ns())
        return self.faults.to_plant.carry(frame)
