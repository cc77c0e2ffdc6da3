"""Just before a step is due, the ECU answers the last one again, sends nothing, and undoes that.

After a sleep the processor's caches are cold, and the real step would take several times as long.
It is the last step, and not the coming one, because only that is known to be quick.
"""

from typing import NamedTuple

import numpy as np

from hil.bus.codec import FRAME_BYTES, Codec, encode, gather
from hil.bus.protocol import STEP_MODULUS
from hil.core.kernels import Floats, Record, helper, record
from hil.core.libc import Words, address_of, copy_memory
from hil.core.routines import Routine, arrays_in, call
from hil.core.snapshot import restore, save, size_bytes, snapshot_of
from hil.nodes.ecu.control import Control
from hil.nodes.ecu.core import Core
from hil.nodes.ecu.steps import current
from hil.nodes.ecu.workspace import compiled_law

_MOST_STATE_BYTES = 256 << 10
_NO_STEP = -2


class _Stage(NamedTuple):
    own: Record
    link: Record
    steps: Record
    decision: Record
    readings: Floats
    last_readings: Floats
    present: Words
    earlier: Words
    """The snapshot from just after the step `own.saved_step`."""


@helper
def _rehearse(stage: _Stage, _: int) -> None:
    """It leaves out a controller whose last step was slow, or cannot be repeated and undone."""
    own, link, last = stage.own, stage.link, stage.steps.last
    if link.fresh or link.is_asked or 4 * link.spin_ns > stage.steps.pace_ns:
        return
    save(stage.present)
    _copy(stage.readings, stage.last_readings)
    was_quick = 0 <= 4 * stage.decision.solve_ns <= link.spin_ns
    is_repeated = own.may_step != 0 and was_quick and own.saved_step == last - 1
    if is_repeated:
        restore(stage.earlier)
    stage.decision.is_rehearsal, stage.decision.skips_controller = 1, not is_repeated
    link.port_receive, link.port_send, link.host = own.made_up_frame, own.nothing, own.nothing
    link.is_watched = link.is_recorded = 0
    own.next_message = link.first_measurement
    for _frame in range(own.measurements):
        call(link.serve, 0)
    restore(stage.present)
    _copy(stage.present, stage.earlier)
    own.saved_step = last


@helper
def _copy(source: Words, target: Words) -> None:
    copy_memory(address_of(target), address_of(source), 8 * len(source))


@helper
def _make_up_frame(
    own: Record, steps: Record, codec: Codec, readings: Floats, incoming: Record, _: int
) -> bool:
    """A rehearsal's port: the last readings, as the step that the core expects."""
    if own.next_message == len(codec.messages):
        return False
    message = codec.messages[own.next_message]
    own.next_message += 1
    readings[own.step_at] = (current(steps) + 1) % STEP_MODULUS
    gather(codec, message, readings)
    due = message.counter = max(message.counter, 0)
    incoming.frame_id, incoming.length = message.frame_id, FRAME_BYTES
    incoming.bits, message.counter = encode(codec, message), due
    return True


@helper
def _do_nothing(_: int) -> int:
    return 1


class Rehearsal:
    """It gives the core its routine `link.rehearsal`."""

    def __init__(self, core: Core, incoming: Record, control: Control) -> None:
        self._core, self._control = core, control
        self._own = own = record(
            measurements=len(core.codec.messages) - int(core.link["first_measurement"]),
            step_at=control.workspace.names.index("step"),
            **dict.fromkeys(("made_up_frame", "nothing", "next_message", "may_step"), 0),
            saved_step=_NO_STEP,
        )
        self._readings = np.zeros_like(core.readings)
        self._port = Routine(_make_up_frame, own, core.steps, core.codec, self._readings, incoming)
        self._nothing = Routine(_do_nothing)
        own["made_up_frame"], own["nothing"] = self._port.handle, self._nothing.handle
        self._followed: list[Routine] = []

    def follow_controllers(self) -> None:
        """Call it whenever one may have been made or dropped."""
        core, own, supervisor = self._core, self._own, self._control.supervisor
        own["saved_step"] = _NO_STEP  # That snapshot may hold the handle of a routine that is gone.
        laws = [law.routine for law in map(compiled_law, supervisor.controllers) if law]
        if self._followed == (followed := [supervisor.routine, *laws]):
            return
        self._followed = followed  # This also keeps the memory that the snapshots point to.
        theirs = [array for law in laws for array in arrays_in(law.fixed)]
        is_small = size_bytes(theirs) <= _MOST_STATE_BYTES
        own["may_step"] = may_step = is_small and all(law.is_self_contained for law in laws)
        ours = arrays_in((core[: core._fields.index("frame_log")], supervisor.routine.fixed))
        snapshot = snapshot_of([*ours, *theirs * may_step])
        parts = core.link, core.steps, core.decision, core.readings, self._readings
        self._routine = Routine(_rehearse, _Stage(own, *parts, snapshot, snapshot.copy()))
        core.link["rehearsal"] = self._routine.handle
