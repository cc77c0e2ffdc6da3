"""Whether this machine can compile the kernels, and how well it keeps time."""

import platform
import struct
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hil.core import privileges
from hil.core.clock import Clock
from hil.core.errors import describe
from hil.core.system import IS_WINDOWS
from hil.tools.doctor.check import Check

_WAKEUPS = 1000
_PERIOD_NS = 1_000_000
_GOOD_P99_US = 500
_GRANT = (
    "Put `YOUR_NAME - {limit}` into /etc/security/limits.d/btms-hil.conf, and log in again. "
    "In Docker, pass {flags}"
)


def system() -> Iterator[Check]:
    # Not the kernel's word for it: a Pi may have a 64-bit kernel under a 32-bit system.
    bits = 8 * struct.calcsize("P")
    detail = f"{bits}-bit Python {platform.python_version()} on {sys.platform} {platform.machine()}"
    if bits == 64:
        yield Check("ok", "system", detail)
    else:
        yield Check("problem", "system", detail, "Install a 64-bit system: Numba needs one")
    if IS_WINDOWS:
        cure = "Give each run --mode model. For a bus, use Linux or WSL2"
        yield Check("note", "buses", "on Windows only what needs no bus works", cure)
    elif not privileges.has_a_core_to_spare():
        cure = "For timing, give it two cores, or run the nodes on two machines"
        yield Check("warning", "cores", "the nodes would share one core", cure)


def kernel_cache() -> Iterator[Check]:
    try:
        from hil.core.kernels import cache_dir, check_compiled
    except Exception as error:
        cure = "Run `pip install --force-reinstall numba`"
        yield Check("problem", "Numba", f"it does not load: {describe(error)}", cure)
        return
    check_compiled()
    if not (folder := cache_dir("hil")):
        detail = "it cannot be written, so every run compiles anew"
        yield Check("warning", "Numba cache", detail, "Set NUMBA_CACHE_DIR to a writable folder")
    elif any(Path(folder).rglob("*.nbc")):
        yield Check("ok", "Numba cache", f"there are compiled kernels in {Path(folder).parent}")
    else:
        mode = "model" if IS_WINDOWS else "lockstep"
        cure = f"Run `hil run --mode {mode} --duration 1` once, or the first run starts slowly"
        yield Check("note", "Numba cache", f"nothing is compiled in {Path(folder).parent}", cure)


def timing() -> Iterator[Check]:
    with ThreadPoolExecutor(1) as pool:  # The priority ends with the thread.
        granted, late_us = pool.submit(
            lambda: (privileges.acquire("ecu"), wakeups_us(Clock()))
        ).result()
    yield from judge_privileges(granted)
    yield judge_wakeups(late_us)


def wakeups_us(clock: Clock) -> list[float]:
    """How late each of some short sleeps ends."""
    late_us = []
    for _ in range(_WAKEUPS):
        due_ns = clock.now_ns() + _PERIOD_NS
        clock.sleep(_PERIOD_NS / 1e9)
        late_us.append((clock.now_ns() - due_ns) / 1000)
    return late_us


def judge_privileges(granted: dict[str, Any]) -> Iterator[Check]:
    for subject, key, limit, flags in (
        ("real-time priority", "priority", "rtprio 49", "--cap-add SYS_NICE --ulimit rtprio=49"),
        ("locked memory", "memory_locked", "memlock unlimited", "--ulimit memlock=-1"),
    ):
        if granted[key]:
            yield Check("ok", subject, "it is granted")
        else:
            cure = _GRANT.format(limit=limit, flags=flags)
            yield Check("warning", subject, "it is refused, and runs go without", cure)


def judge_wakeups(late_us: list[float]) -> Check:
    ranked = sorted(late_us)
    p50, p99 = ranked[len(ranked) // 2], ranked[len(ranked) * 99 // 100]
    detail = (
        f"{len(ranked):,} sleeps of 1 ms ended late by {p50:,.0f} µs (p50), {p99:,.0f} µs (p99) "
        f"and {ranked[-1]:,.0f} µs (max)"
    )
    if p99 <= _GOOD_P99_US:
        return Check("ok", "timer latency", detail)
    cure = (
        "Short control periods will miss deadlines. Close other programs, run "
        "`sudo cpupower frequency-set -g performance`, or use a PREEMPT_RT kernel"
    )
    return Check("warning", "timer latency", detail, cure)
