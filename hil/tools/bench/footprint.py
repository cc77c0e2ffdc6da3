"""How quick `model` mode and the start are, and how much memory the nodes take."""

import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil.core.errors import RunError
from hil.launch.session import ProgressListener
from hil.nodes.recorder import Batch
from hil.rig.layers import DEFAULT_RIG
from hil.tools.bench.findings import BenchResults, make_rig, scratch_run, simulated_rigs

_HIL = (sys.executable, "-P", "-m", "hil")


def model_speed(findings: BenchResults) -> None:
    """Model mode against the wall clock."""
    repeats = 10 if findings.is_quick else 30
    speeds = []
    for name in (rig.name for rig in simulated_rigs()):
        with scratch_run(make_rig(name, {"run.mode": "model", "run.duration_s": 1})):
            pass  # Loads the kernels, which a process does once.
        rig = make_rig(name, {"run.mode": "model", "run.cycle": f"udds*{repeats}"})
        started_s = time.perf_counter()
        with scratch_run(rig) as run:
            elapsed_s = time.perf_counter() - started_s
        speeds.append(run.summary["steps"] * rig.timing.control_period_s / elapsed_s)
        findings.figures[f"model.rigs.{name}"] = speeds[-1]
    findings.figures["model.times_real_time"] = min(speeds)


def startup(findings: BenchResults) -> None:
    """Time to start."""
    help_s, ready_s = [], []
    for _ in range(1 if findings.is_quick else 5):
        started_s = time.perf_counter()
        subprocess.run([*_HIL, "--help"], check=True, capture_output=True)
        help_s.append(time.perf_counter() - started_s)
        ready_s.append(_ecu_ready_s(findings.bus))
    findings.figures["startup.help_s"] = statistics.median(help_s)
    findings.figures["startup.ecu_ready_s"] = statistics.median(ready_s)


def _ecu_ready_s(bus: str) -> float:
    """From starting `hil ecu` until it says that it is ready."""
    with tempfile.TemporaryDirectory(prefix="btms-hil-") as folder:
        command = [*_HIL, "ecu", "--bus", bus, "--out", folder]
        started_s = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as ecu:
            try:
                line = b""
                for line in ecu.stderr or ():
                    if b"is ready" in line:
                        return time.perf_counter() - started_s
            finally:
                ecu.send_signal(signal.SIGINT)
    raise RunError(f"`hil ecu` did not start: {line.decode(errors='replace').strip()}")


class _MemoryWatch(ProgressListener):
    """Reads each node's resident memory when the run passes each of some steps."""

    def __init__(self, marks: list[int]) -> None:
        self.resident_mb: list[dict[str, float]] = []
        self.peak_mb: dict[str, float] = {}
        self._marks = marks
        self._steps = 0

    def start(self, folder: object, outlines: dict[str, dict[str, Any]]) -> None:
        self._pids = {role: outline["pid"] for role, outline in outlines.items()}

    def show(self, batch: Batch) -> None:
        self._steps += len(batch.signals)
        while self._marks and self._steps >= self._marks[0]:
            del self._marks[0]
            self.resident_mb.append(self._read_mb("VmRSS"))
            self.peak_mb = self._read_mb("VmHWM")
        if not self._marks:
            raise _SeenEnoughError

    def _read_mb(self, field: str) -> dict[str, float]:
        statuses = {
            role: Path(f"/proc/{pid}/status").read_text() for role, pid in self._pids.items()
        }
        pattern = rf"{field}:\s*(\d+) kB"
        return {
            role: int(re.findall(pattern, text)[0]) * 1024 / 1e6 for role, text in statuses.items()
        }


class _SeenEnoughError(Exception):
    """Ends a run that would otherwise outlast the last mark."""


def memory(findings: BenchResults) -> None:
    """Memory over a long run."""
    if sys.platform != "linux":
        findings.left_out.append("Memory: it is read from Linux's /proc.")
        return
    marks = [1000] if findings.is_quick else [100_000, 1_000_000]
    settings = {"run.mode": "lockstep", "bus.spec": findings.bus, "run.duration_s": 2_000_000}
    watch = _MemoryWatch(marks)
    with suppress(_SeenEnoughError), scratch_run(make_rig(DEFAULT_RIG, settings), watch):
        pass
    findings.figures |= {f"memory.{role}_mb": peak_mb for role, peak_mb in watch.peak_mb.items()}
    if findings.is_quick:
        findings.left_out.append("Growth of memory over a million steps: too slow for --quick.")
        return
    early_mb, late_mb = watch.resident_mb
    findings.figures["memory.growth_mb"] = max(late_mb[role] - early_mb[role] for role in late_mb)
