"""`cyclictest`, from rt-tests: how late this host wakes a C program."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

_SAMPLE = re.compile(rb"^\s*(\d+):\s*\d+:\s*(\d+)$", re.MULTILINE)


def missing(priority: int | None) -> str | None:
    """Why it cannot run, if it cannot."""
    if _program() is None:
        return "it is not installed (Debian's package rt-tests)"
    return "it needs real-time rights" if priority is None else None


def _program() -> str | None:
    return shutil.which("cyclictest", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")


@contextmanager
def watching(period_us: int, priority: int, cpus: list[int]) -> Iterator[dict[int, list[float]]]:
    """Run a thread on each of these cores during the block. Then, each one's wake-ups in µs."""
    command = [
        str(_program()),
        *(f"--interval={period_us}", "--distance=0", f"--priority={priority}"),
        *(f"--threads={len(cpus)}", f"--affinity={','.join(map(str, cpus))}"),
        # Leave the processor's idle states as they are for the nodes.
        *("--default-system", "--mlockall", "--nsecs", "--verbose"),
    ]
    wakeups_us: dict[int, list[float]] = {cpu: [] for cpu in cpus}
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
            try:
                yield wakeups_us
            finally:
                process.send_signal(signal.SIGINT)
        output.seek(0)
        for thread, late_ns in _SAMPLE.findall(output.read()):
            wakeups_us[cpus[int(thread)]].append(int(late_ns) / 1000)
