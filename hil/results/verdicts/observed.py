"""In which steps of a record a fault was at work, and what is known of the ECU in each."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hil.results.run import Run
from hil.rig.faults import Fault
from hil.rig.schema import Rig

Flags = NDArray[np.bool_]
"""One for each step."""


def reach(fault: Fault, rig: Rig) -> range:
    """Its steps, and those in which the nodes may still be answering it."""
    span = fault.steps(rig.timing.period_ns)
    return range(span.start, span.stop + rig.safety.timeout_periods + (fault.periods or 0))


def within_reach(faults: Iterable[Fault], rig: Rig, steps: int) -> Flags:
    flags = np.zeros(steps, bool)
    for fault in faults:
        span = reach(fault, rig)
        flags[span.start : span.stop] = True
    return flags


def stretches(flags: Flags) -> NDArray[np.intp]:
    """A row for each run of true ones, with its first step and the step after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def ecu_is_observed(run: Run, rig: Rig) -> Flags:
    """A gap shorter than the time-out, with no fault of the bus, is only a frame that came late."""
    steps = len(run.signals["time_s"])
    # In a record without that column, the plant's own state is the nearest thing to it.
    is_heard: Flags = run.signals.get("is_ecu_heard", run.signals["plant_state"] == "normal") == 1
    is_faulted = within_reach((each for each in rig.faults if each.target == "bus"), rig, steps)
    for first, end in stretches(~is_heard) if is_heard.any() else ():
        if end - first < rig.safety.timeout_periods and not is_faulted[first:end].any():
            is_heard[first:end] = True
    return is_heard


def is_without_controller(run: Run) -> Flags:
    """The steps that the ECU has answered with no solve time to tell of."""
    timing = run.timing
    is_bare = np.isnan(timing["solve_us"]) & np.isfinite(timing["turnaround_us"])
    return np.isin(np.arange(len(run.signals["time_s"])), timing["step"][is_bare])
