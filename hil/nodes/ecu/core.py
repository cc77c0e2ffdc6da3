"""The ECU in our own protocol, compiled: it answers each step, and tells of one that is missing.

    frames and the time in -> check and decode -> supervisor and controller -> encode -> frames out

It has no clock and no bus of its own. It is told the time, and sends by a routine that it is
given. What only Python can do, such as making a controller, it asks of its host, and never between
a step's last frame and its command.
"""

import math
from typing import NamedTuple

from hil.bus.codec import (
    ACCEPTED,
    ANY_COUNTER,
    FRAME_BYTES,
    Codec,
    decode,
    encode,
    gather,
    index_of,
    scatter,
)
from hil.bus.port import ERROR
from hil.bus.preview import accept, slide
from hil.bus.protocol import STEP_MODULUS, TIMING_STEP_MODULUS, Phase
from hil.core.clock import NS_PER_S
from hil.core.kernels import Floats, Record, Records, helper
from hil.core.notes import is_half_full, note, sentence, set_time
from hil.core.routines import call
from hil.nodes.ecu import steps as counting
from hil.nodes.ecu.steps import NEW, NONE, STALE
from hil.nodes.ecu.workspace import ENTERED, NOT_SOLVED

SENT = (
    *("ecu_ready", "ecu_layout", "traffic_request", "ecu_timing"),
    *("tock", "setting_answer", "observer_state"),
)
READ = (
    *("preview", "traffic", "plant_status", "plant_pace"),
    *("tick", "setting_change", "observer_request"),
)
"""The codec has these messages, then the commands, and then the measurements."""
_READY, LAYOUT, _TRAFFIC_REQUEST, _TIMING, _TOCK, _SETTING_ANSWER, _OBSERVER_STATE = range(7)
_PREVIEW, _TRAFFIC, _STATUS, _PACE, _TICK, _SETTING_CHANGE, _OBSERVER_REQUEST = range(7, 14)
FIRST_COMMAND = 14

EMPTY_LOGS, RESTART, RECOVER, CHANGE_SETTING, OBSERVE = range(5)
"""What it asks of its host. The last two find and leave a frame's values in the codec."""
SHORTEST_WATCH_NS = 1_000_000
_WAITING, _RUNNING = int(Phase.WAITING), int(Phase.RUNNING)

_OWN_ID = sentence("own_id", "frame {0:id} is one that this node sends")
_UNKNOWN_ID = sentence("unknown_id", "frame {0:id} is not one of this rig's")
_SKIPPED = sentence("step_skipped", "step {0:.0f} was overtaken by the next")
_STALE = sentence("stale_step", "step {0:.0f} came after step {1:.0f}")
_MISSING = sentence("step_missing", "step {0:.0f} did not come from the plant in time")


class Core(NamedTuple):
    """All its state. `hil.nodes.ecu.synchronous` makes it, and describes `link`."""

    link: Record
    steps: Record
    codec: Codec
    decision: Record
    readings: Floats
    answer: Floats
    """The actuators' values, the step, the ECU's state, and whether it speaks unasked."""
    last_answer: Floats
    preview: Record
    preview_slots_w: Floats
    traffic: Record
    traffic_slots_w: Floats
    outgoing: Record
    frame_log: Records
    timing_log: Floats


@helper
def take(core: Core, frame: Record, _: int) -> None:
    """The routine `link.handle`: check a frame that has come, and act on it."""
    link, codec, values = core.link, core.codec, core.codec.values
    _make_room(core)
    index = index_of(codec.messages, frame.frame_id)
    if 0 <= index < _PREVIEW or FIRST_COMMAND <= index < link.first_measurement:
        # A second node of this role, or a bus that echoes.
        note(codec.notes, _OWN_ID, float(frame.frame_id), 0.0, 0.0)
        return
    _log(link, core.frame_log, frame)
    if index < 0:
        if not frame.frame_id & ERROR:  # Of an error frame the port has warned.
            note(codec.notes, _UNKNOWN_ID, float(frame.frame_id), 0.0, 0.0)
    elif decode(codec, codec.messages[index], frame.length, frame.bits) != ACCEPTED:
        return
    elif index == len(codec.messages) - 1:
        _on_step(core, frame.time_ns)
    elif index >= link.first_measurement:
        scatter(codec, codec.messages[index], core.readings)
        link.fresh += codec.messages[index].mark != link.sample
        codec.messages[index].mark, link.fresh_ns = link.sample, frame.time_ns
    elif index == _PREVIEW:
        accept(core.preview, core.preview_slots_w, values)
    elif index == _TRAFFIC:
        accept(core.traffic, core.traffic_slots_w, values)
    elif index == _STATUS:
        _on_status(core, int(values[0]), int(values[1]))
    elif index == _PACE:
        counting.set_pace(core.steps, int(values[0]) * 1000, frame.time_ns)
    elif index == _TICK:
        link.tick = int(values[0])
    elif index == _SETTING_CHANGE:
        call(link.host, CHANGE_SETTING)
        call(link.send, _SETTING_ANSWER)
    else:
        link.is_watched = int(values[0])


@helper
def _on_step(core: Core, now_ns: int) -> None:
    """The last frame of a sample has come."""
    link, steps, codec = core.link, core.steps, core.codec
    before, on_wire = steps.last, int(codec.values[link.step_at])
    is_whole = link.fresh == len(codec.messages) - link.first_measurement - 1
    link.has_met_plant, link.fresh, link.sample = 1, 0, link.sample + 1
    arrival = counting.arrive(steps, on_wire, now_ns)
    if arrival == NEW:
        if link.is_asked:
            note(codec.notes, _SKIPPED, float(before), 0.0, 0.0)
        link.is_asked, core.decision.is_whole = 1, is_whole
        scatter(codec, codec.messages[-1], core.readings)
        if before == NONE:  # It may have joined a run.
            _say_layout(link, codec.values)
    elif arrival == STALE:
        note(codec.notes, _STALE, float(on_wire), float(before), 0.0)
    elif not link.is_asked:  # The plant has not had the answer, and asks again.
        _send_command(link, codec, core.last_answer, FIRST_COMMAND)


@helper
def answer_step(core: Core) -> None:
    """Once it `is_asked`: decide, and send the command."""
    link, decision, values = core.link, core.decision, core.codec.values
    link.is_asked = 0
    step = _decide(core, 1)
    _send_command(link, core.codec, core.answer, FIRST_COMMAND)
    link.answered_ns = core.outgoing.time_ns
    turnaround_us = (link.answered_ns - core.steps.came_ns) / 1000

    # All that can wait until the command has been sent.
    for index in range(len(core.answer)):
        core.last_answer[index] = core.answer[index]
    solve_us = math.nan if decision.solve_ns == NOT_SOLVED else decision.solve_ns / 1000
    values[0], values[1], values[2] = step % TIMING_STEP_MODULUS, solve_us, turnaround_us
    call(link.send, _TIMING)
    if link.is_recorded:
        row = core.timing_log[link.timings]
        row[0], row[1], row[2] = step, solve_us, turnaround_us
        link.timings += 1
    if decision.needs_recovery:
        call(link.host, RECOVER)
    _close_step(link, decision, core.codec.notes)
    if link.is_watched and call(link.host, OBSERVE):
        call(link.send, _OBSERVER_STATE)
    _slide_to(core, decision.time_ns + link.period_ns)


@helper
def watch(core: Core, now_ns: int) -> None:
    """In real time, when no frame is waiting: speak up if a step is overdue."""
    is_step_coming = core.link.fresh > 0 and now_ns - core.link.fresh_ns < SHORTEST_WATCH_NS
    if not is_step_coming and counting.misses_at(core.steps, now_ns):
        _speak_unasked(core)


@helper
def answer_tick(core: Core) -> None:
    """Without a wall clock, once a `tick` has come and its step is answered."""
    link = core.link
    tick, link.tick = link.tick, NONE
    if counting.misses_tick(core.steps, tick):
        _speak_unasked(core)
    core.codec.values[0] = tick
    call(link.send, _TOCK)


@helper
def _speak_unasked(core: Core) -> None:
    link, notes = core.link, core.codec.notes
    _make_room(core)
    step = _decide(core, 0)
    note(notes, _MISSING, float(step), 0.0, 0.0)
    _send_command(link, core.codec, core.answer, link.first_measurement - 1)
    link.fresh, link.sample = 0, link.sample + 1
    _close_step(link, core.decision, notes)


@helper
def _decide(core: Core, is_asked: int) -> int:
    """Have the supervisor fill the answer. Returns the step."""
    decision, answer, step = core.decision, core.answer, counting.current(core.steps)
    decision.time_ns = step * core.link.period_ns
    core.readings[0] = decision.time_ns / NS_PER_S
    set_time(core.codec.notes, core.readings[0])
    if is_asked:
        _slide_to(core, decision.time_ns)
    call(core.link.supervisor, is_asked)
    answer[-3], answer[-2], answer[-1] = step % STEP_MODULUS, decision.state, 1 - is_asked
    return step


@helper
def _slide_to(core: Core, time_ns: int) -> None:
    slide(core.preview, core.preview_slots_w, time_ns // NS_PER_S)
    slide(core.traffic, core.traffic_slots_w, time_ns // NS_PER_S)


@helper
def _close_step(link: Record, decision: Record, notes: Floats) -> None:
    """What comes from now on belongs to the next step."""
    if decision.state != link.state:
        link.state = decision.state
        note(notes, ENTERED, float(link.state), 0.0, 0.0)
    set_time(notes, (decision.time_ns + link.period_ns) / NS_PER_S)


@helper
def _on_status(core: Core, phase: int, next_step: int) -> None:
    link, steps = core.link, core.steps
    # Noise passes an 8-bit CRC now and then, so the step number must fit the phase as well.
    is_repeated = phase == link.status_phase and next_step == link.status_step
    is_credible = is_repeated or next_step == counting.current(steps) + 1
    link.status_phase, link.status_step = phase, next_step
    if phase == _WAITING and next_step == 0:
        for index in range(_PREVIEW, len(core.codec.messages)):
            if not FIRST_COMMAND <= index < link.first_measurement:
                core.codec.messages[index].counter = ANY_COUNTER
        if steps.last != NONE or steps.pace_ns:
            call(link.host, RESTART)
        _say_ready(core)
    elif phase == _RUNNING:
        counting.align(steps, next_step)
        _say_ready(core)
    elif phase != _WAITING and link.has_met_plant and is_credible:
        if link.keeps_running:
            steps.pace_ns = 0  # No more steps are due.
        else:
            link.end = phase


@helper
def _say_ready(core: Core) -> None:
    link, values = core.link, core.codec.values
    link.has_met_plant = 1
    _say_layout(link, values)
    if core.traffic.length_s:
        values[0] = core.traffic.length_s
        call(link.send, _TRAFFIC_REQUEST)
    values[0], values[1], values[2] = link.ready_id, core.preview.length_s, link.period_ns // 1000
    call(link.send, _READY)


@helper
def _say_layout(link: Record, values: Floats) -> None:
    if link.layout_id:
        values[0] = link.layout_id
        call(link.send, LAYOUT)


@helper
def _send_command(link: Record, codec: Codec, answer: Floats, first: int) -> None:
    for index in range(first, link.first_measurement):
        gather(codec, codec.messages[index], answer)
        call(link.send, index)


@helper
def send(link: Record, codec: Codec, outgoing: Record, frame_log: Records, index: int) -> None:
    """The routine `link.send`: the codec's values go out as the message at `index`."""
    message = codec.messages[index]
    outgoing.frame_id, outgoing.length = message.frame_id, FRAME_BYTES
    outgoing.bits = encode(codec, message)
    if call(link.port_send, 0):
        _log(link, frame_log, outgoing)


@helper
def _log(link: Record, frame_log: Records, frame: Record) -> None:
    if link.is_recorded:
        frame_log[link.frames] = frame
        link.frames += 1


@helper
def _make_room(core: Core) -> None:
    """Half of each log holds all that one frame can lead to."""
    if is_half_full(core.codec.notes) or 2 * core.link.frames >= len(core.frame_log):
        call(core.link.host, EMPTY_LOGS)
