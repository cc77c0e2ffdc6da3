"""Just before a step is due, the ECU answers a made-up one, with nothing sent, and undoes that.

After a sleep the processor's caches are cold, and the first step would take several times as long.
"""

from hil.bus.codec import FRAME_BYTES, Codec, encode, gather
from hil.bus.protocol import STEP_MODULUS
from hil.core.kernels import Floats, Record, helper, record
from hil.core.libc import Words
from hil.core.routines import Routine, arrays_in, call
from hil.core.snapshot import restore, save, snapshot_of
from hil.nodes.ecu.control import Control
from hil.nodes.ecu.core import Core
from hil.nodes.ecu.steps import current
from hil.nodes.ecu.workspace import compiled_law

_FORGOTTEN_IN_STEPS = 256
_MOST_STATE_BYTES = 256 << 10


@helper
def _rehearse(
    link: Record, steps: Record, decision: Record, own: Record, snapshot: Words, _: int
) -> None:
    """It leaves out a controller that has lately been slow, or whose step cannot be undone."""
    if link.fresh or link.is_asked or 4 * link.spin_ns > steps.pace_ns:
        return
    own.slowest_ns = max(decision.solve_ns, own.slowest_ns - own.slowest_ns // _FORGOTTEN_IN_STEPS)
    save(snapshot)
    decision.skips_controller = not own.may_step or 4 * own.slowest_ns > link.spin_ns
    decision.is_rehearsal, link.is_watched = 1, 0
    link.port_receive, link.port_send, link.host = own.made_up_frame, own.nothing, own.nothing
    own.next_message = link.first_measurement
    for _frame in range(own.measurements):
        call(link.serve, 0)
    restore(snapshot)


@helper
def _make_up_frame(
    own: Record, steps: Record, codec: Codec, readings: Floats, incoming: Record, _: int
) -> bool:
    """A rehearsal's port: the last readings again, as the next step."""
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
            slowest_ns=0,
        )
        self._port = Routine(_make_up_frame, own, core.steps, core.codec, core.readings, incoming)
        self._nothing = Routine(_do_nothing)
        own["made_up_frame"], own["nothing"] = self._port.handle, self._nothing.handle
        self._followed: list[Routine] = []

    def follow_controllers(self) -> None:
        """Call it whenever one may have been made."""
        core, supervisor = self._core, self._control.supervisor
        laws = [law.routine for law in map(compiled_law, supervisor.controllers) if law]
        if self._followed == (followed := [supervisor.routine, *laws]):
            return
        self._followed = followed  # This also keeps the memory that the snapshot points to.
        theirs = [array for law in laws for array in arrays_in(law.fixed)]
        is_small = sum(each.nbytes for each in theirs) <= _MOST_STATE_BYTES
        self._own["may_step"] = may_step = is_small and all(law.is_self_contained for law in laws)
        ours = arrays_in(
            core[: core._fields.index("frame_log")]
        )  # The logs need only their counts.
        snapshot = snapshot_of([*ours, *arrays_in(supervisor.routine.fixed), *theirs * may_step])
        self._routine = Routine(
            _rehearse, core.link, core.steps, core.decision, self._own, snapshot
        )
        core.link["rehearsal"] = self._routine.handle
