"""A controller that may be anybody's code: its command is finite and in range, or there is none."""

from collections.abc import Callable, Mapping

from hil.core.clock import NS_PER_S
from hil.core.errors import Warn, describe
from hil.rig.controller import Controller
from hil.rig.sample import Sample
from hil.rig.schema import Actuator

RESTART_EVERY_NS = NS_PER_S
"""Of plant time. Making a controller can take longer than a short period."""


class Guard:
    """Warns of a failure as `kind`, and drops the controller, whose state it may have poisoned."""

    def __init__(
        self,
        make: Callable[[], Controller],
        actuators: Mapping[str, Actuator],
        warn: Warn,
        kind: str,
        now_ns: Callable[[], int],
    ) -> None:
        self.make = make
        self._limits = [(name, each.min, each.max) for name, each in actuators.items()]
        self._warn = warn
        self._kind = kind
        self._now_ns = now_ns
        self.controller: Controller | None = make()
        self._restarted_ns = -RESTART_EVERY_NS

    def step(self, sample: Sample) -> tuple[dict[str, float], int] | None:
        """The command and the solve time in ns; None if it fails, or awaits its restart."""
        if self.controller is None:
            return None
        try:
            started_ns = self._now_ns()
            wanted = self.controller.step(sample)
            solve_ns = self._now_ns() - started_ns
            return self._within_limits(wanted), solve_ns
        except (Exception, SystemExit) as error:
            is_ours = isinstance(error, _BadCommandError)
            self._warn(self._kind, str(error) if is_ours else describe(error))
            self.controller = None
            return None

    def restart_if_due(self, time_ns: int) -> None:
        if self.controller is None and abs(time_ns - self._restarted_ns) >= RESTART_EVERY_NS:
            self._restarted_ns = time_ns
            try:
                self.controller = self.make()
            except (Exception, SystemExit) as error:
                self._warn(self._kind, f"it did not start again: {describe(error)}")

    def _within_limits(self, wanted: Mapping[str, float]) -> dict[str, float]:
        command = {}
        for name, lowest, highest in self._limits:
            try:
                value = float(wanted[name])
            except (LookupError, TypeError, ValueError):
                names = ", ".join(name for name, _, _ in self._limits)
                raise _BadCommandError(
                    f"step must return a dict with a number for each of {names}, "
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
