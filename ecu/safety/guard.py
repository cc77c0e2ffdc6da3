"""A controller that may be anybody's code: its command is finite and in range, or there is none."""

import math
from collections.abc import Callable

from hil.core.clock import NS_PER_S
from hil.core.errors import describe
from hil.core.kernels import Floats, Record, Records, helper, record
from hil.core.notes import note, sentence
from hil.core.routines import Routine, call
from hil.nodes.ecu.workspace import HAS_WARNED, NOT_SOLVED, Workspace
from hil.rig.controller import Controller

RESTART_EVERY_NS = NS_PER_S
"""Of plant time. Making a controller can take longer than a short period."""


@helper
def guarded_step(guard: Record, actuators: Records, command: Floats, notes: Floats) -> int:
    """Step the controller, and clamp the command. Returns the solve time in ns, or `NOT_SOLVED`.

    A controller that fails is dropped, since that may have poisoned its state.
    """
    if not guard.routine:
        return NOT_SOLVED
    outcome = call(guard.routine, 0)
    if outcome < 0:
        if outcome != HAS_WARNED:
            note(notes, guard.raised, float(-outcome), 0.0, 0.0)
        guard.routine = 0
        return NOT_SOLVED
    for index in range(len(actuators)):
        actuator = actuators[index]
        if not math.isfinite(command[index]):
            note(notes, guard.not_finite, float(actuator.name), command[index], 0.0)
            guard.routine = 0
            return NOT_SOLVED
        command[index] = min(max(command[index], actuator.lowest), actuator.highest)
    return outcome


class Guard:
    """Makes the controller, and after a failure makes it again. It warns of one as `kind`."""

    _controller: Controller | None
    _routine: Routine | None

    def __init__(self, make: Callable[[], Controller], workspace: Workspace, kind: str) -> None:
        self._workspace, self._kind = workspace, kind
        self.state = record(
            routine=0,
            raised=sentence(kind, "{0:exception}"),
            not_finite=sentence(kind, "step returned {0:name} = {1}"),
        )
        self._restarted_ns = -RESTART_EVERY_NS
        self.replace(make(), make)

    @property
    def controller(self) -> Controller | None:
        """None while it awaits its restart."""
        return self._controller if self.state["routine"] else None

    def replace(self, controller: Controller, make: Callable[[], Controller]) -> None:
        self._routine = self._workspace.connect(controller, self._kind)
        self._controller, self._make = controller, make
        self.state["routine"] = self._routine.handle

    def restart_if_due(self, time_ns: int) -> None:
        if self.controller is None and abs(time_ns - self._restarted_ns) >= RESTART_EVERY_NS:
            self._restarted_ns = time_ns
            self._controller = self._routine = None  # It may hold what the next one needs.
            try:
                self.replace(self._make(), self._make)
            except (Exception, SystemExit) as error:
                self._workspace.warn(self._kind, f"it did not start again: {describe(error)}")
