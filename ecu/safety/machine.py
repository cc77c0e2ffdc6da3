"""The ECU's state machine. It has no clock: each call is told the plant time.

The first line that holds decides:

    no usable temperature for the time-out          failsafe    the rig's safe output
    over-temperature                                failsafe    full cooling
    another measurement absent for the time-out     degraded    the fallback controller
    anything lost or rejected since the last step   degraded    the controller
    otherwise                                       normal      the controller

In an under-temperature the supervisor also cuts whatever a controller would cool with.
"""

from enum import Enum, auto

from hil.bus.protocol import State
from hil.nodes.safe_output import RELEASE_K

_NEVER_NS = -(2**63)


class Source(Enum):
    """Where a command comes from."""

    CONTROLLER = auto()
    FALLBACK = auto()
    FULL_COOLING = auto()
    SAFE_OUTPUT = auto()


_NORMAL = State.NORMAL, Source.CONTROLLER
_ON_ESTIMATE = State.DEGRADED, Source.CONTROLLER


class EcuMachine:
    def __init__(
        self, period_ns: int, timeout_ns: int, over_temp_c: float, under_temp_c: float = 0.0
    ) -> None:
        self._period_ns = period_ns
        self._timeout_ns = timeout_ns
        self._over_temp_c, self._under_temp_c = over_temp_c, under_temp_c
        self._is_hot = self.is_cold = False
        self._temp_ns = self._whole_ns = self._step_ns = _NEVER_NS

    def step(self, time_ns: int, temp_c: float | None, is_whole: bool) -> tuple[State, Source]:
        """`temp_c` is this step's reading, if usable. `is_whole`: all other measurements came."""
        follows = self._step_ns in (time_ns - self._period_ns, _NEVER_NS)
        self._step_ns = time_ns
        if is_whole:
            self._whole_ns = time_ns
        if temp_c is not None:
            self._temp_ns = time_ns
            self._is_hot = temp_c >= self._over_temp_c or (
                self._is_hot and temp_c > self._over_temp_c - RELEASE_K
            )
            self.is_cold = temp_c <= self._under_temp_c or (
                self.is_cold and temp_c < self._under_temp_c + RELEASE_K
            )
        elif self.is_blind(time_ns):
            return State.FAILSAFE, Source.SAFE_OUTPUT
        if self._is_hot:
            return State.FAILSAFE, Source.FULL_COOLING
        if not is_whole and self._has_timed_out(self._whole_ns, time_ns):
            return State.DEGRADED, Source.FALLBACK
        return _NORMAL if is_whole and follows and temp_c is not None else _ON_ESTIMATE

    def is_blind(self, time_ns: int) -> bool:
        """Whether the last usable temperature is too old to act on."""
        return self._has_timed_out(self._temp_ns, time_ns)

    def _has_timed_out(self, since_ns: int, time_ns: int) -> bool:
        # Time runs backward if the ECU had followed a false step number.
        return not 0 <= time_ns - since_ns < self._timeout_ns
