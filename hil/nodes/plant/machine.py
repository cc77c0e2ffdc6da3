"""The plant's state machine. It has no clock: each call is told the plant time.

The first line that holds decides:

    no valid command for the time-out               failsafe    the rig's safe output
    this step's command is late or absent           degraded    the last valid command
    a second node sends commands                    degraded    the first to come in each step
    otherwise                                       normal      this step's command
"""

from hil.bus.protocol import STEP_MODULUS, State

_NEVER_NS = -(2**63)


class PlantMachine:
    def __init__(self, period_ns: int, timeout_ns: int) -> None:
        self._timeout_ns = timeout_ns
        self._commanded_ns = -period_ns

    def accepts(self, time_ns: int, sampled_ns: int) -> bool:
        """Whether a command for the sample of `sampled_ns` is young enough to be valid."""
        if time_ns - sampled_ns >= self._timeout_ns:
            return False
        self._commanded_ns = time_ns
        return True

    def state(self, time_ns: int, is_on_time: bool, has_rival: bool) -> State:
        """At the deadline of the step of `time_ns`."""
        if time_ns - self._commanded_ns >= self._timeout_ns:
            return State.FAILSAFE
        return State.NORMAL if is_on_time and not has_rival else State.DEGRADED


class SenderCheck:
    """Notices a second sender of commands, which CAN does not name, by counting answers.

    One answer too many is no proof: CAN itself may deliver a frame twice. A second one within
    the time-out is.
    """

    def __init__(self, timeout_ns: int) -> None:
        self._timeout_ns = timeout_ns
        self._awaited = [0] * STEP_MODULUS
        self.has_surplus = False
        self._surplus_ns = self._rival_ns = _NEVER_NS

    def asked(self, step: int, *, again: bool = False) -> None:
        index = step % STEP_MODULUS
        self._awaited[index] = self._awaited[index] + 1 if again else 1

    def heard(self, step_on_wire: int) -> None:
        """An intact command has come, whether or not its counter let it through."""
        if self._awaited[step_on_wire]:
            self._awaited[step_on_wire] -= 1
        else:
            self.has_surplus = True

    def judge(self, time_ns: int, is_answered: bool) -> bool:
        """Once a step: is there a rival? Without the step's own answer it may be one stuck ECU."""
        if self.has_surplus and is_answered:
            if time_ns - self._surplus_ns <= self._timeout_ns:
                self._rival_ns = time_ns
            self._surplus_ns = time_ns
        self.has_surplus = False
        return time_ns - self._rival_ns < self._timeout_ns
