"""What kernels need of the operating system: a clock, memory, and on Linux a descriptor's data."""

from __future__ import annotations

import sys
import time
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from hil.core.clock import NS_PER_S, Clock
from hil.core.kernels import IS_INTERPRETED, helper
from hil.core.routines import PythonRoutine, Routine

IS_AVAILABLE = sys.platform == "linux" and sys.maxsize > 2**32 and not IS_INTERPRETED
"""Whether all of it is. The numbers below are those of 64-bit Linux."""
POLLIN = 1
CLOCK_REALTIME, CLOCK_MONOTONIC = 0, 1

_int, _long = types.int32, types.int64
read = types.ExternalFunction("read", _long(_int, _long, _long))
write = types.ExternalFunction("write", _long(_int, _long, _long))
send = types.ExternalFunction("send", _long(_int, _long, _long, _int))
usleep = types.ExternalFunction("usleep", _int(_int))
copy_memory = types.ExternalFunction("memmove", _long(_long, _long, _long))
_clock_gettime = types.ExternalFunction("clock_gettime", _int(_int, _long))
_ppoll = types.ExternalFunction("ppoll", _int(_long, _long, _long, _long))
_let_threads_run = types.ExternalFunction("PyEval_SaveThread", _long())
_hold_threads = types.ExternalFunction("PyEval_RestoreThread", types.void(_long))

Words = np.ndarray[Any, Any]


def scratch() -> Words:
    """Room for a `timespec` and a `pollfd`."""
    return np.zeros(3, np.int64)


@intrinsic  # type: ignore[untyped-decorator]
def address_of(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(data, context.get_value_type(types.int64))

    return types.int64(array), generate


@helper
def now_ns(words: Words, clock: int) -> int:
    _clock_gettime(clock, address_of(words))
    return int(words[0] * NS_PER_S + words[1])


@helper
def poll(words: Words, descriptor: int, timeout_ns: int) -> int:
    """The descriptor's events, as soon as it has any. 0 after the time-out, or a signal."""
    words[0], words[1] = timeout_ns // NS_PER_S, timeout_ns % NS_PER_S
    words[2] = descriptor | POLLIN << 32
    thread = _let_threads_run() if timeout_ns else 0
    _ppoll(address_of(words) + 16, 1, address_of(words), 0)
    if thread:
        _hold_threads(thread)
    return int(words[2] >> 48)


def clock_routine(clock: Clock) -> Routine:
    """It returns the clock's time, when called with `CLOCK_MONOTONIC`."""
    if IS_AVAILABLE and clock.now_ns is time.perf_counter_ns:
        return Routine(now_ns, scratch())
    return PythonRoutine(lambda _: clock.now_ns())
