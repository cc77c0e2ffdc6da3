"""Stands between the bus and a controller, so that a command is always finite and in range."""

from collections.abc import Callable, Mapping

from hil.bus.protocol import State
from hil.controller import Controller, Sample
from hil.errors import Note, describe
from hil.nodes.parts import Decision
from hil.rig.schema import Actuator


class Supervisor:
    """Runs the controller, and sends the rig's safe output when it cannot."""

    def __init__(
        self,
        make_controller: Callable[[], Controller],
        actuators: Mapping[str, Actuator],
        note: Note,
        now_ns: Callable[[], int],
    ) -> None:
        self._make_controller = make_controller
        self._limits = [(name, each.min, each.max) for name, each in actuators.items()]
        self._safe = {name: each.safe for name, each in actuators.items()}
        self._note = note
        self._now_ns = now_ns
        self._controller: Controller | None = make_controller()

    def decide(self, sample: Sample, is_whole: bool) -> Decision:
        """The state, the command, and the solve time in ns if the controller ran.

        `is_whole` says that every measurement came in this step; if not, older ones stand in.
        """
        if sample.pack_temp_c != sample.pack_temp_c:
            self._note("no_temperature", "the pack's temperature is not available")
            return State.FAILSAFE, self._safe, None
        try:
            if self._controller is None:
                self._controller = self._make_controller()
            started_ns = self._now_ns()
            wanted = self._controller.step(sample)
            solve_ns = self._now_ns() - started_ns
            command = self._within_limits(wanted)
        except (Exception, SystemExit) as error:  # It may be anybody's code.
            is_ours = isinstance(error, _BadCommandError)
            self._note("controller_failed", str(error) if is_ours else describe(error))
            self._controller = None  # Whatever failed may have poisoned its state.
            return State.FAILSAFE, self._safe, None
        return State.NORMAL if is_whole else State.DEGRADED, command, solve_ns

    def _within_limits(self, wanted: Mapping[str, float]) -> dict[str, float]:
        command = {}
        for name, lowest, highest in self._limits:
            try:
                value = float(wanted[name])
            except (LookupError, TypeError, ValueError):
                raise _BadCommandError(
                    f"step must return a dict with a number for each of {', '.join(self._safe)}, "
                    f"and returned {wanted!r:.80}"
                ) from None
            if not lowest <= value <= highest:
                if value - value != 0:
                    raise _BadCommandError(f"step returned {name} = {value}")
                value = min(max(value, lowest), highest)
            command[name] = value
        return command


class _BadCommandError(Exception):
    """A controller returned something that cannot be sent."""
