"""The ECU's state machine. It has no clock: each call is told the plant time.

The first line that holds decides:

    no usable temperature for the time-out          failsafe    the rig's safe output
    over-temperature                                failsafe    full cooling
    another measurement absent for the time-out     degraded    the fallback controller
    anything lost or rejected since the last step   degraded    the controller
    otherwise                                       normal      the controller

In an under-temperature the supervisor also cuts whatever a controller would cool with.
"""

import math

from hil.bus.protocol import State
from hil.core.kernels import Record, helper, record
from hil.nodes.safe_output import RELEASE_K

CONTROLLER, FALLBACK, FULL_COOLING, SAFE_OUTPUT = range(4)
"""Where a command comes from."""
NORMAL, DEGRADED, FAILSAFE = map(int, State)
_NEVER_NS = -(2**62)


def machine_record(
    period_ns: int, timeout_ns: int, over_temp_c: float, under_temp_c: float
) -> Record:
    return record(
        period_ns=period_ns,
        timeout_ns=timeout_ns,
        over_temp_c=float(over_temp_c),
        under_temp_c=float(under_temp_c),
        is_hot=0,
        is_cold=0,
        **dict.fromkeys(("temp_ns", "whole_ns", "step_ns"), _NEVER_NS),
    )


@helper
def change_state(machine: Record, time_ns: int, temp_c: float, is_whole: bool) -> tuple[int, int]:
    """The state and the source of the command.

    `temp_c` is this step's reading, or NaN if it is not usable. `is_whole`: all others came.
    """
    follows = machine.step_ns == time_ns - machine.period_ns or machine.step_ns == _NEVER_NS
    machine.step_ns, has_temp = time_ns, not math.isnan(temp_c)
    if is_whole:
        machine.whole_ns = time_ns
    if has_temp:
        machine.temp_ns = time_ns
        machine.is_hot = temp_c >= machine.over_temp_c or (
            machine.is_hot != 0 and temp_c > machine.over_temp_c - RELEASE_K
        )
        machine.is_cold = temp_c <= machine.under_temp_c or (
            machine.is_cold != 0 and temp_c < machine.under_temp_c + RELEASE_K
        )
    if is_blind(machine, time_ns):
        return FAILSAFE, SAFE_OUTPUT
    if machine.is_hot:
        return FAILSAFE, FULL_COOLING
    if _has_timed_out(machine, machine.whole_ns, time_ns):
        return DEGRADED, FALLBACK
    return NORMAL if is_whole and follows and has_temp else DEGRADED, CONTROLLER


@helper
def is_blind(machine: Record, time_ns: int) -> bool:
    """Whether the last usable temperature is too old to act on."""
    return _has_timed_out(machine, machine.temp_ns, time_ns)


@helper
def _has_timed_out(machine: Record, since_ns: int, time_ns: int) -> bool:
    # Time runs backward if the ECU had followed a false step number.
    return not 0 <= time_ns - since_ns < machine.timeout_ns
