"""The plant's link of `model` mode for quiet steps: those in which no frame can be lost or late.

The ECU gets the same frames as ever. But the plant has nothing to wait for and nothing to judge, so
its side is a few kernels, which call the ECU's. The full link lends it its counters meanwhile.
"""

import math
import struct
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hil.bus.codec import (
    ACCEPTED,
    FRAME_BYTES,
    Codec,
    End,
    carried,
    decode,
    encode,
    gather,
    index_of,
    make_codec,
    picker,
    scatter,
)
from hil.bus.frame_table import FRAME
from hil.bus.memory import MemoryPort, Queue, is_waiting, pop, push
from hil.bus.preview import SIGNALS, second_begun
from hil.bus.protocol import Phase, State
from hil.core.clock import NS_PER_S
from hil.core.kernels import Floats, Record, Records, helper, record
from hil.core.notes import Notebook, is_half_full, set_time
from hil.core.routines import PythonRoutine, Routine, call
from hil.nodes.plant.node import PlantNode
from hil.nodes.plant.simulation import Verdict
from hil.nodes.plant.synchronous import SynchronousPlantLink, is_status_due
from hil.nodes.recorder import TIMING_COLUMNS

MOST_STEPS = 1000
"""Between two calls of `empty_logs`."""
_BATCH_FRAMES = 8 * MOST_STEPS
_STATUS, _TIMING, _FIRST_MEASUREMENT = 2, 3, 4
"""In the codec, the two previews come before these. Commands and the ECU's services come after."""
_RUNNING = float(Phase.RUNNING)
_STATES = tuple(State)
_ROW_SIZE = len(SIGNALS)
_MORE_FRAMES = 64
"""More than a step has beside one of each message: the previews of the longest period."""


class _Link(NamedTuple):
    own: Record
    codec: Codec
    readings: Floats
    answer: Floats
    to_ecu: Queue
    to_plant: Queue
    frame_log: Records
    timing_log: Floats


class _Preview(NamedTuple):
    message: int
    forecast_w: Floats
    rows: Floats
    fill: int
    """0 if the ECU has not asked for it."""


@helper
def _exchange(link: _Link, step: int) -> bool:
    """Send the readings, let the ECU work, and read its answer. Returns whether logs have room."""
    own, codec = link.own, link.codec
    time_ns = step * own.period_ns
    set_time(codec.notes, time_ns / NS_PER_S)
    for index in range(_FIRST_MEASUREMENT, own.first_command):
        gather(codec, codec.messages[index], link.readings)
        _send(link, index, time_ns)
    while is_waiting(link.to_ecu):
        call(own.serve_ecu, 0)
    commands, row = 0, link.timing_log[own.timings]
    row[0], row[1], row[2] = step, math.nan, math.nan
    while is_waiting(link.to_plant):
        frame = pop(link.to_plant)
        index = index_of(codec.messages, frame.frame_id)
        message = codec.messages[index]
        _log(link, message, frame.bits, time_ns)
        if decode(codec, message, frame.length, frame.bits) != ACCEPTED:
            continue
        if index == _TIMING:
            row[1], row[2] = codec.values[1], codec.values[2]
        elif own.first_command <= index < own.end_of_commands:
            scatter(codec, message, link.answer)
            commands += 1
    if commands != own.end_of_commands - own.first_command:
        raise RuntimeError("the ECU did not answer a step on a bus without faults")
    own.timings += 1
    has_room = own.frames < _BATCH_FRAMES and own.timings < MOST_STEPS
    return has_room and not is_half_full(codec.notes)


@helper
def _follow_up(link: _Link, previews: tuple[_Preview, _Preview], next_step: int) -> None:
    """After a step's deadline: send what goes before the next sample."""
    own, values = link.own, link.codec.values
    time_ns, second = next_step * own.period_ns, second_begun(next_step, own.period_ns)
    for preview in previews:
        if preview.fill and second >= 0:
            forecast = own.traffic_forecast if preview.message else own.forecast
            if forecast:
                call(forecast, (second, preview.forecast_w))
            else:
                call(own.python_forecast, 2 * second + preview.message)
            for row in range(call(preview.fill, second)):
                for column in range(_ROW_SIZE):
                    values[column] = preview.rows[row, column]
                _send(link, preview.message, time_ns)
    if is_status_due(next_step, own.period_ns):
        values[0], values[1] = _RUNNING, next_step
        _send(link, _STATUS, time_ns)


@helper
def _send(link: _Link, index: int, time_ns: int) -> None:
    message, frame = link.codec.messages[index], push(link.to_ecu)
    frame.frame_id, frame.length = message.frame_id, FRAME_BYTES
    frame.bits = encode(link.codec, message)
    _log(link, message, frame.bits, time_ns)


@helper
def _log(link: _Link, message: Record, bits: int, time_ns: int) -> None:
    entry = link.frame_log[link.own.frames]
    entry.time_ns, entry.frame_id = time_ns + link.own.late_ns, message.frame_id
    entry.length, entry.bits = FRAME_BYTES, bits
    link.own.frames += 1
    message.mark = bits


class QuietLink:
    """Make it after the handshake. `serve_ecu` has the ECU handle its next frame."""

    def __init__(self, node: PlantNode, serve_ecu: Routine) -> None:
        full, port, protocol = node.link, node.context.port, node.endpoint.protocol
        assert isinstance(full, SynchronousPlantLink) and isinstance(port, MemoryPort)  # noqa: PT018
        self._node, self._channels = node, full.previews
        self.names = list(dict.fromkeys(s.name for m in protocol.measurements for s in carried(m)))
        """Those of the readings."""
        self._answered = *node.rig.actuators, "ecu_state", "step", "unasked"
        ends = [
            *(End(each, True) for each in (protocol.preview, protocol.traffic)),
            *(End(protocol.plant_status, True), End(protocol.ecu_timing, False)),
            *(End(each, True, self.names) for each in protocol.measurements),
            *(End(each, False, self._answered) for each in protocol.commands),
            *(End(each, False) for each in (protocol.ecu_ready, protocol.traffic_request)),
            *[End(protocol.ecu_layout, False)] * bool(protocol.layout_id),
        ]
        self._lenders = [node.endpoint.counters[each.message.frame_id] for each in ends]
        self._faults = [node.faults.to_ecu if e.is_sent else node.faults.to_plant for e in ends]
        self._notebook = Notebook(2 * (spare := len(ends) + _MORE_FRAMES))
        self._python_forecast = PythonRoutine(self._forecast)
        first_command = _FIRST_MEASUREMENT + len(protocol.measurements)
        self.own = record(
            period_ns=node.rig.timing.period_ns,
            first_command=first_command,
            end_of_commands=first_command + len(protocol.commands),
            serve_ecu=serve_ecu.handle,
            python_forecast=self._python_forecast.handle,
            **dict.fromkeys(("forecast", "traffic_forecast", "frames", "timings", "late_ns"), 0),
        )
        """`forecast` and `traffic_forecast` are the plant's routines, or 0 to call its methods."""
        timing_log = np.full((MOST_STEPS, len(TIMING_COLUMNS)), math.nan)
        timing_log[:, TIMING_COLUMNS.index("deadline_missed")] = 0
        self.readings, self.answer = np.zeros(len(self.names)), np.zeros(len(self._answered))
        """The answer has the actuators' values, and then the ECU's state."""
        self._link = link = _Link(
            *(self.own, make_codec(ends, self._notebook.notes), self.readings, self.answer),
            *(port.outbox, port.inbox, np.zeros(_BATCH_FRAMES + 2 * spare, FRAME), timing_log),
        )
        previews = tuple(
            _Preview(index, each.forecast_w, each.rows, each.routine.handle * bool(each.length_s))
            for index, each in enumerate(channel.sender for channel in self._channels)
        )
        self.exchanging = Routine(_exchange, link)
        self.following_up = Routine(_follow_up, link, previews)
        self._exchange, self._follow_up = self.exchanging.caller(), self.following_up.caller()
        # For a few numbers `struct` is several times quicker than NumPy.
        self._pick = picker(self.names)
        self._put = partial(struct.Struct(f"{len(self.names)}d").pack_into, self.readings.data, 0)
        self._get: Callable[[], tuple[float, ...]] = partial(
            struct.Struct(f"{len(self.answer)}d").unpack, self.answer.data
        )

    def take_over(self) -> None:
        """From the full link."""
        node, messages = self._node, self._link.codec.messages
        messages["counter"], messages["mark"] = [each["counter"] for each in self._lenders], 0
        planned_ns = node.simulation.steps_done * node.rig.timing.period_ns
        self.own["late_ns"] = node.context.clock.now_ns() - planned_ns

    def hand_back(self) -> None:
        self.empty_logs()
        messages = self._link.codec.messages
        for message, lender, faults in zip(messages, self._lenders, self._faults, strict=True):
            if message["mark"] or message["counter"] != lender["counter"]:
                faults.remember(int(message["frame_id"]), message["mark"].tobytes())
            lender["counter"] = message["counter"]

    def exchange(self) -> bool:
        """For the simulation's sample. Returns whether the logs have room for another."""
        simulation = self._node.simulation
        self._put(*self._pick(simulation.readings))
        return bool(self._exchange((simulation.steps_done,)))

    def verdict(self) -> Verdict:
        answer = dict(zip(self._answered, self._get()))  # noqa: B905
        return answer, _STATES[int(answer["ecu_state"])], True

    def follow_up(self) -> None:
        self._follow_up((self._node.simulation.steps_done,))

    def empty_logs(self) -> None:
        """Into the recorder."""
        recorder, own, link = self._node.recorder, self.own, self._link
        self._tell()
        recorder.frames += link.frame_log[: own["frames"]].view(np.uint8).data
        times = link.timing_log[: own["timings"]]
        # Not that of a step which the run's end has cut short.
        recorder.timing += times[times[:, 0] < self._node.simulation.steps_done].tobytes()
        own["frames"] = own["timings"] = 0

    def _tell(self) -> None:
        recorder, now_s = self._node.recorder, self._node.recorder.time_s
        for each in self._notebook.take():
            recorder.time_s = each.time_s
            recorder.warn(each.kind, each.detail)
        recorder.time_s = now_s

    def _forecast(self, asked: int) -> None:
        channel = self._channels[asked % 2]
        self._node.simulation.forecast(channel.forecast, asked // 2, channel.sender.forecast_w)
