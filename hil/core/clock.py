"""Time, as something that a test can replace."""

import time
from collections.abc import Callable
from dataclasses import dataclass

NS_PER_S = 1_000_000_000


@dataclass(frozen=True)
class Clock:
    """The host's monotonic clock, unless told otherwise.

    On Linux `perf_counter` is `monotonic`. On Windows the latter has steps of 15.6 ms.
    """

    now_ns: Callable[[], int] = time.perf_counter_ns
    sleep: Callable[[float], None] = time.sleep
