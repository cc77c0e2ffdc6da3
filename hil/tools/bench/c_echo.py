"""The floor under any round trip: an echo in C that waits as the nodes do.

This builds `c_echo.c`, and gives it a bus that python-can has opened.
"""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import can
import numpy as np

from hil.bus import local
from hil.bus.spec import BusSpec
from hil.core.clock import NS_PER_S
from hil.core.errors import RunError
from hil.nodes import polling

if TYPE_CHECKING:  # An end would be slow to load it.
    from hil.tools.bench.findings import BenchResults


@contextlib.contextmanager
def built(findings: "BenchResults", purpose: str) -> Iterator[Path | None]:
    """The library, for as long as the block lasts. Or None, and `findings` says why."""
    with tempfile.TemporaryDirectory(prefix="btms-hil-") as folder:
        library = Path(folder, "c_echo.so")
        if reason := _build(findings.bus, library):
            findings.left_out.append(f"The C echo {purpose}: {reason}.")
        yield None if reason else library


def _build(bus: str, library: Path) -> str | None:
    """Why there is no library, if there is none."""
    if bus.partition(":")[0] not in ("local", "socketcan"):
        return "it runs only on a local bus or on SocketCAN"
    if (compiler := shutil.which("cc")) is None:
        return "it needs a C compiler named cc"
    with resources.as_file(resources.files("hil.tools.bench") / "c_echo.c") as source:
        command = [compiler, "-O2", "-shared", "-fPIC", str(source), "-o", str(library)]
        compiled = subprocess.run(command, capture_output=True, check=False)
    if compiled.returncode:
        complaint = compiled.stderr.decode(errors="replace").strip().partition("\n")[0]
        return f"cc could not build it ({complaint}). Check that the C library's headers are there"
    try:
        ctypes.CDLL(str(library))
    except OSError as error:
        return f"it could not be loaded ({error}). Set TMPDIR to a folder where programs may run"
    return None


class Line(NamedTuple):
    """An opened bus, as C sees it."""

    read_fd: int
    write_fds: Sequence[int]
    frames: Sequence[bytes]
    """A step's measurements and then the answer, all of one length."""
    id_offset: int
    data_offset: int


def line_of(bus: can.BusABC, frames: Sequence[can.Message]) -> Line:
    """On a local bus, it writes to those that have joined by now."""
    if isinstance(bus, local.LocalBus):
        records = [
            local.RECORD.pack(0, each.arbitration_id, 0, each.dlc, len(each.data), each.data)
            for each in frames
        ]
        return Line(bus.fileno(), bus.peers(), records, id_offset=8, data_offset=15)
    from can.interfaces.socketcan.socketcan import build_can_frame

    os.set_blocking(bus.fileno(), False)
    records = [build_can_frame(each) for each in frames]
    return Line(bus.fileno(), [bus.fileno()], records, id_offset=0, data_offset=8)


def polling_ns(role: str, bus: BusSpec, period_s: float) -> tuple[int, int]:
    """How long an end polls before a frame is due, and after. Ask before it is held to one core."""
    share = polling.ECU_SHARE if role == "ecu" else polling.PLANT_SHARE
    lead_ns, most_ns = polling.lead_ns(bus), round(share * period_s * NS_PER_S)
    return (min(lead_ns, most_ns), most_ns) if lead_ns else (0, 0)


class _End(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("period_ns", "lead_ns", "linger_ns")),
        ("frames", ctypes.POINTER(ctypes.c_char)),
        ("write_fds", ctypes.POINTER(ctypes.c_int)),
        *((name, ctypes.c_int) for name in ("write_fd_count", "read_fd", "stop_fd")),
        *((name, ctypes.c_int) for name in ("frame_count", "frame_bytes")),
        *((name, ctypes.c_int) for name in ("id_offset", "data_offset")),
    )


@contextlib.contextmanager
def _end(line: Line, period_s: float, spells_ns: tuple[int, int]) -> Iterator[Any]:
    """Python handles no signal while C runs, so one makes C return."""
    stop_fd, signal_fd = os.pipe2(os.O_NONBLOCK)
    former_fd = signal.set_wakeup_fd(signal_fd)
    try:
        yield ctypes.byref(
            _End(
                round(period_s * NS_PER_S),
                *spells_ns,
                ctypes.create_string_buffer(b"".join(line.frames)),
                (ctypes.c_int * len(line.write_fds))(*line.write_fds),
                *(len(line.write_fds), line.read_fd, stop_fd),
                *(len(line.frames), len(line.frames[0]), line.id_offset, line.data_offset),
            )
        )
    finally:
        signal.set_wakeup_fd(former_fd)
        os.close(stop_fd)
        os.close(signal_fd)


def answer(library: str, line: Line, period_s: float, spells_ns: tuple[int, int]) -> None:
    """Until a signal comes."""
    with _end(line, period_s, spells_ns) as end:
        ctypes.CDLL(library).answer(end)


def ask(
    library: str, line: Line, period_s: float, spells_ns: tuple[int, int], steps: int
) -> tuple[list[float], float]:
    """Each step's round trip in µs, NaN if no answer came, and the rate that was reached in Hz.

    Raises:
        RunError: It was cut short.
    """
    sent_ns, heard_ns = np.full((2, steps), 0, np.int64)  # Filled, so that no page faults later.
    with _end(line, period_s, spells_ns) as end:
        arrays = (each.ctypes.data_as(ctypes.c_void_p) for each in (sent_ns, heard_ns))
        if ctypes.CDLL(library).ask(end, steps, *arrays):
            raise RunError("The C echo was stopped, or lost its bus. Check that the bus is up.")
    times_us = np.where(heard_ns > 0, (heard_ns - sent_ns) / 1000, np.nan)
    return times_us.tolist(), steps / (float(sent_ns[-1] - sent_ns[0]) / NS_PER_S + period_s)
