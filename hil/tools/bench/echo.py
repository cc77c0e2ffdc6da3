"""A step's frames and an answer, and nothing else: through python-can, or in C.

`python -m hil.tools.bench.echo ROLE TASK` is one end. Both get the rights that the nodes get.
"""

import contextlib
import json
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import can

from hil.bus.opening import open_bus
from hil.bus.spec import parse
from hil.bus.wire import Wire
from hil.core import privileges
from hil.core.errors import RunError
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig
from hil.tools.bench import c_echo

_PATIENCE_S = 5.0


class Echoes(NamedTuple):
    round_trips_us: list[float]
    """NaN for a step without an answer."""
    rate_hz: float
    """That which was reached."""


def run(rig: Rig, steps: int, library: Path | None = None) -> Echoes:
    """Run both ends, each in a process, on the rig's bus and at its pace. In C, given `library`.

    Raises:
        RunError: They did not hear each other.
    """
    task = json.dumps([rig.model_dump(mode="json"), steps, library and str(library)])
    with _started("ecu", task) as answerer, _started("plant", task) as asker:
        # Both have joined the bus before either looks for the other, and the answerer is first.
        if all(said.readline() for _, said in (answerer, asker)):
            for told, said in (answerer, asker):
                told.close()
                line = said.readline()
            if line and not all(map(math.isnan, (found := json.loads(line))[0])):
                return Echoes(*found)
    raise RunError(f"The echo got no answer on {rig.bus.spec}. Check that nothing else uses it.")


@contextlib.contextmanager
def _started(role: str, task: str) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """An end's input and output. It says a line on joining, and begins when its input ends."""
    command, pipe = [sys.executable, "-P", "-m", "hil.tools.bench.echo"], subprocess.PIPE
    with subprocess.Popen(
        [*command, role, task], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
    ) as end:
        try:
            assert end.stdin and end.stdout  # noqa: PT018
            yield end.stdin, end.stdout
        finally:
            end.terminate()


def _ask(bus: can.BusABC, frames: list[can.Message], period_s: float, steps: int) -> Echoes:
    *first_frames, last_frame, answer = frames
    times_us = []
    started_s = due_s = time.monotonic()
    for _ in range(steps):
        due_s += period_s
        time.sleep(max(due_s - time.monotonic(), 0))
        for frame in first_frames:
            bus.send(frame)
        sent_ns = time.monotonic_ns()
        bus.send(last_frame)
        while (heard := bus.recv(_PATIENCE_S)) and heard.arbitration_id != answer.arbitration_id:
            pass
        times_us.append((time.monotonic_ns() - sent_ns) / 1000)
        if heard is None:
            sys.exit(1)
    return Echoes(times_us, steps / (time.monotonic() - started_s))


def _answer(bus: can.BusABC, frames: list[can.Message]) -> None:
    *_, last_frame, answer = frames
    while heard := bus.recv(_PATIENCE_S):
        if heard.arbitration_id == last_frame.arbitration_id:
            bus.send(answer)


def _main(role: str, task: str) -> None:
    tables, steps, library = json.loads(task)
    rig = Rig.model_validate(tables)
    spec, protocol = parse(rig.bus.spec), protocol_of(rig)
    assert spec is not None
    period_s = rig.timing.control_period_s / rig.run.speed
    polling = c_echo.polling_ns(role, spec, period_s)
    frames = [
        can.Message(arbitration_id=each.frame_id, is_extended_id=False, data=bytes(8))
        for each in (*protocol.measurements, protocol.command)
    ]
    with open_bus(spec, Wire(rig.bus.bitrate_bps)) as bus, contextlib.ExitStack() as held:
        print(flush=True)
        sys.stdin.read()
        line = c_echo.line_of(bus, frames) if library else None
        privileges.stop_collecting_garbage()
        granted = privileges.acquire(role)
        if line:
            from hil.nodes import awake  # Late: it loads Numba.

            cores = sorted(os.sched_getaffinity(0))
            if granted["cpu"] is None and polling[0]:  # As a node does on a host that has room.
                os.sched_setaffinity(0, cores := [privileges.core_of(role, cores)])
            core = cores[0] if polling[0] and awake.is_wanted(rig) else None
            held.enter_context(awake.keep_core_awake(core))(_PATIENCE_S + steps * period_s)
        if role == "ecu":
            print(flush=True)
            if line:
                c_echo.answer(library, line, period_s, polling)
            else:
                _answer(bus, frames)
            return
        if line:
            echoes = Echoes(*c_echo.ask(library, line, period_s, polling, steps))
        else:
            echoes = _ask(bus, frames, period_s, steps)
    print(json.dumps(echoes), flush=True)


if __name__ == "__main__":
    privileges.end_with_parent()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Leave the bus on the way out.
    _main(*sys.argv[1:])
