"""The memory that the ECU's link, its supervisor and its controllers share."""

import math
import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hil.bus.preview import PreviewWindow
from hil.bus.protocol import State
from hil.core import libc
from hil.core.clock import Clock
from hil.core.errors import describe
from hil.core.kernels import Floats, Record, helper, record
from hil.core.libc import CLOCK_MONOTONIC
from hil.core.notes import Notebook, sentence
from hil.core.routines import PythonRoutine, Routine, call, exception_finder
from hil.nodes.recorder import Recorder
from hil.rig.actuator_table import empty_readings
from hil.rig.compiled_law import CompiledLaw, Wiring, run_law
from hil.rig.controller import Controller, KernelController
from hil.rig.sample import Sample

NOT_SOLVED = -1
"""In place of a solve time."""
HAS_WARNED = -(2**62)
"""From the routine of a controller that has failed. A kernel's gives minus its failure."""
ENTERED = sentence("state", "")
"""Notes the state that the ECU is in now."""
BOOKKEEPING = ("step", "ecu_state", "unasked")
"""What a command's frames carry beside the actuators' values."""
_NOTES_OF_A_STEP = 32
"""At most, beside two for each actuator."""


class _Door(NamedTuple):
    decision: Record
    wiring: Wiring
    readings: Floats
    command: Floats
    preview_w: Floats
    traffic_w: Floats
    clock: int


@helper
def _step_kernel(door: _Door, _: int) -> int:
    if door.decision.skips_controller:
        door.command.fill(0.0)
        return 0
    door.decision.is_in_kernel = 1
    started_ns = call(door.clock, CLOCK_MONOTONIC)
    failure = run_law(door.wiring, door.readings, door.command, door.preview_w, door.traffic_w)
    solve_ns = call(door.clock, CLOCK_MONOTONIC) - started_ns
    door.decision.is_in_kernel = 0
    return -failure if failure else solve_ns


class Workspace:
    """`names` are those of the readings, from `time_s` on."""

    def __init__(
        self,
        names: Sequence[str],
        actuators: Sequence[str],
        windows: tuple[PreviewWindow, PreviewWindow],
        recorder: Recorder,
        clock: Clock,
    ) -> None:
        self.names, self.readings = names, empty_readings(names)
        self.preview, self.traffic = windows
        self.answer = np.zeros(len(actuators) + len(BOOKKEEPING))
        self.command = self.answer[: len(actuators)]
        asked = dict.fromkeys(("time_ns", "is_whole", "is_rehearsal", "skips_controller"), 0)
        decided = dict.fromkeys(("state", "solve_ns", "needs_recovery", "is_in_kernel"), 0)
        self.decision = record(**asked, **decided)
        """Unless `is_whole`, older values stand in for some of the readings.

        A rehearsal never steps a controller in Python, and may skip a kernel too.
        """
        exception_of = exception_finder()
        self.notebook = Notebook(
            2 * (_NOTES_OF_A_STEP + 2 * len(actuators)),
            id="{:#05x}".format,
            exception=lambda failure: describe(exception_of(failure)),
        )
        self.clock = libc.clock_routine(clock)
        self._actuators, self._recorder, self._now_ns = actuators, recorder, clock.now_ns
        self.sample = Sample(preview_w=self.preview.load_w, traffic_preview_w=self.traffic.load_w)
        """For a controller in Python."""

    def clear(self) -> None:
        """As before the first step."""
        self.readings.fill(math.nan)
        self.preview.clear()
        self.traffic.clear()
        self.notebook.time_s = 0.0

    def tell(self) -> None:
        """Hand the notes and the plant's time to the recorder."""
        recorder = self._recorder
        for each in self.notebook.take() if self.notebook else ():
            recorder.time_s = each.time_s
            if each.kind == "state":
                recorder.enter(State(int(each.first)))
            else:
                recorder.warn(each.kind, each.detail)
        recorder.time_s = self.notebook.time_s

    def warn(self, kind: str, detail: str) -> None:
        """From Python, in its turn after the notes."""
        self.tell()
        self._recorder.warn(kind, detail)

    def connect(self, controller: Controller, kind: str) -> Routine:
        """A routine that sets the command from the readings, and returns the solve time in ns.

        Raises:
            InputError: A kernel needs a measurement that the rig lacks.
        """
        if (law := compiled_law(controller)) is None:
            return PythonRoutine(self._python_step(controller, kind))
        wiring, previews_w = law.wiring(self.names), (self.preview.load_w, self.traffic.load_w)
        arrays = self.decision, wiring, self.readings, self.command, *previews_w
        return Routine(_step_kernel, _Door._make((*arrays, self.clock.handle)))

    def _python_step(self, controller: Controller, kind: str) -> Callable[[int], int]:
        names, actuators, now_ns = self.names, self._actuators, self._now_ns
        sample, update, decision = self.sample, vars(self.sample).update, self.decision
        # For a few numbers `struct` is several times quicker than NumPy.
        get = partial(struct.Struct(f"{len(names)}d").unpack_from, self.readings.data)
        put = partial(struct.Struct(f"{len(actuators)}d").pack_into, self.command.data, 0)
        idle = dict.fromkeys(actuators, 0.0)

        def step(_: int) -> int:
            update(zip(names, get()))  # noqa: B905
            try:
                is_skipped, started_ns = decision["is_rehearsal"], now_ns()
                wanted = idle if is_skipped else controller.step(sample)
                solve_ns = now_ns() - started_ns
                try:
                    put(*[float(wanted[name]) for name in actuators])
                except (LookupError, TypeError, ValueError):
                    needed = f"a dict with a number for each of {', '.join(actuators)}"
                    detail = f"step must return {needed}, and returned {wanted!r:.80}"
                else:
                    return solve_ns
            except (Exception, SystemExit) as error:
                detail = describe(error)
            self.warn(kind, detail)
            return HAS_WARNED

        return step


def compiled_law(controller: Controller | None) -> CompiledLaw | None:
    """The law that is its whole step, if there is one."""
    if not isinstance(controller, KernelController):
        return None
    is_whole = getattr(controller.step, "__func__", None) is KernelController.step
    return controller.compiled if is_whole else None
