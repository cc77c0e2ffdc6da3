"""Both nodes on a simulated bus and a simulated clock, so that timing is tested without waiting."""

from collections import deque
from types import SimpleNamespace

import e2e

from hil.bus import protocol
from hil.bus.spec import BusSpec
from hil.core.clock import Clock
from hil.nodes.ecu.node import EcuNode
from hil.nodes.endpoint import NodeContext
from hil.nodes.plant.loops import run_plant
from hil.nodes.plant.node import PlantNode
from hil.nodes.recorder import TIMING_COLUMNS, Recorder
from hil.rig.signals import STATE_COLUMNS
from tests.support.frames import as_tuples

MS = 1_000_000
SPIN_NS = 200_000
POLL_NS = 20_000
IDS = {message.name: message.frame_id for message in protocol.database().messages}
COMMAND_IDS = (IDS["FanCommand"], IDS["FlowCommand"])


def protect(frame_id, data):
    """The frame with the right CRC, from autosar-e2e."""
    data = bytearray(data)
    e2e.p01.e2e_p01_protect(data, frame_id, increment_counter=False)
    return frame_id, bytes(data)


def protected(name, counter, **raw):
    """An intact frame, made by cantools from raw values."""
    message = protocol.message(name)
    values = {signal.name: 0 for signal in message.signals} | raw | {"counter": counter}
    return protect(message.frame_id, message.encode(values, scaling=False, strict=False))


class _Port:
    def __init__(self, send, receive):
        self.send, self.receive = send, receive


class Bench:
    """A test replaces the hooks, which see `bench.step`, the step that the plant last sent.

    `to_ecu` and `to_plant` turn each frame into the frames that arrive. `delay_ns` says how long
    the ECU's frames take. `stalls_ns` maps a time to how long the plant's process stands still.
    """

    def __init__(self, rig, ecu_rig=None):
        self.now_ns = 0
        self.step = -1
        self.to_ecu = self.to_plant = lambda frame: [frame]
        self.delay_ns = lambda: 100_000
        self.stalls_ns = {}
        self.sent = []
        self.records = SimpleNamespace(frames=[], signals=[], timing=[], events=[])
        self._for_ecu, self._for_plant = deque(), deque()
        port = _Port(self._plant_sends, self._plant_receives)
        self.plant = PlantNode(rig, self._context("plant", port, self._keep))
        self.restart_ecu(ecu_rig)

    def restart_ecu(self, rig=None):
        port = _Port(self._ecu_sends, lambda _: self._for_ecu.popleft() if self._for_ecu else None)
        context = self._context("ecu", port, lambda batch: self.records.events.extend(batch.events))
        self.ecu = EcuNode(rig or self.plant.rig, context)

    def tell_ecu(self, frame):
        """It reads the frame, and answers no step yet."""
        self._for_ecu.append(frame)
        self.ecu.link.read()

    def run(self):
        try:
            run_plant(self.plant)
        finally:
            self.plant.recorder.flush()
            self.ecu.recorder.flush()
        return self

    @property
    def signals(self):
        columns = self.plant.outline()["columns"]
        found = dict(zip(columns, map(list, zip(*self.records.signals, strict=True)), strict=True))
        for name in STATE_COLUMNS:
            found[name] = [protocol.STATE_NAMES[int(each)] for each in found[name]]
        return found

    @property
    def timing(self):
        columns = map(list, zip(*self.records.timing, strict=True))
        return dict(zip(TIMING_COLUMNS, columns, strict=True))

    def times_ns(self, message):
        return [time_ns for time_ns, frame_id in self.sent if frame_id == IDS[message]]

    def _context(self, role, port, sink):
        clock = Clock(lambda: self.now_ns, self._sleep)
        return NodeContext(
            BusSpec("local", "simulated"), port, Recorder(role, sink), clock, SPIN_NS
        )

    def _keep(self, batch):
        self.records.frames += as_tuples(batch.frames)
        self.records.signals += batch.signals.tolist()
        self.records.timing += batch.timing.tolist()
        self.records.events += batch.events

    def _sleep(self, duration_s):
        self._advance_to(self.now_ns + round(duration_s * 1e9))

    def _advance_to(self, time_ns):
        self.now_ns = max(self.now_ns, time_ns)
        for start_ns in [each for each in self.stalls_ns if each <= self.now_ns]:
            self.now_ns = max(self.now_ns, start_ns + self.stalls_ns.pop(start_ns))

    def _plant_sends(self, frame_id, data):
        self.sent.append((self.now_ns, frame_id))
        if frame_id == IDS["PackElectrical"]:
            self.step = self.plant.simulation.steps_done
        self._for_ecu.extend(self.to_ecu((frame_id, data)))
        while self._for_ecu:
            self.ecu.serve(0)
        return True

    def _ecu_sends(self, frame_id, data):
        for frame in self.to_plant((frame_id, data)):
            self._for_plant.append((self.now_ns + self.delay_ns(), frame))
        return True

    def _plant_receives(self, timeout_s):
        until_ns = self.now_ns + max(round(timeout_s * 1e9), POLL_NS)
        if self._for_plant and self._for_plant[0][0] <= until_ns:
            due_ns, frame = self._for_plant.popleft()
            self._advance_to(due_ns)
            return frame
        self._advance_to(until_ns)
        self.ecu.serve(0)  # It watches the clock.
        return None
