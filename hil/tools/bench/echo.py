"""The floor under any round trip: a step's frames and an answer, with nothing but python-can.

`python -m hil.tools.bench.echo ROLE BUS ...` is one end. Both get the rights that the nodes get.
"""

import json
import signal
import subprocess
import sys
import time

import can

from hil.bus.opening import open_bus
from hil.bus.spec import parse
from hil.bus.wire import Wire
from hil.core import privileges
from hil.core.errors import RunError
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig

_PATIENCE_S = 5.0


def round_trips_us(rig: Rig, bus: str, period_s: float, steps: int) -> list[float]:
    """Run both ends, each in a process.

    Raises:
        RunError: They did not hear each other.
    """
    ids = [each.frame_id for each in (*protocol_of(rig).measurements, protocol_of(rig).command)]
    task = json.dumps([bus, rig.bus.bitrate_bps, ids, period_s, steps])
    command = [sys.executable, "-P", "-m", "hil.tools.bench.echo"]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [*command, "ecu", task], stdout=pipe, stderr=subprocess.DEVNULL
    ) as answerer:
        try:
            assert answerer.stdout is not None
            answerer.stdout.readline()
            asker = subprocess.run([*command, "plant", task], capture_output=True, check=False)
        finally:
            answerer.terminate()
    if asker.returncode:
        raise RunError(f"The bare echo got no answer on {bus}. Check that nothing else uses it.")
    times_us: list[float] = json.loads(asker.stdout)
    return times_us


def _ask(bus: can.BusABC, frames: list[can.Message], period_s: float, steps: int) -> None:
    *first_frames, last_frame, answer = frames
    times_us = []
    due_s = time.monotonic()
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
    print(json.dumps(times_us))


def _answer(bus: can.BusABC, frames: list[can.Message]) -> None:
    *_, last_frame, answer = frames
    print(flush=True)
    while heard := bus.recv(_PATIENCE_S):
        if heard.arbitration_id == last_frame.arbitration_id:
            bus.send(answer)


def _main(role: str, task: str) -> None:
    name, bitrate_bps, ids, period_s, steps = json.loads(task)
    spec = parse(name)
    assert spec is not None
    frames = [can.Message(arbitration_id=each, is_extended_id=False, data=bytes(8)) for each in ids]
    with open_bus(spec, Wire(bitrate_bps)) as bus:
        privileges.stop_collecting_garbage()
        privileges.acquire(role)
        if role == "plant":
            _ask(bus, frames, period_s, steps)
        else:
            _answer(bus, frames)


if __name__ == "__main__":
    privileges.end_with_parent()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Leave the bus on the way out.
    _main(*sys.argv[1:])
