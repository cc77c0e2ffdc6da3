"""What lets an ECU run as a service for months: signs of life, and a bounded record."""

import os
import socket
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.bus.spec import BusSpec
from hil.core import privileges
from hil.launch.closing import close_run
from hil.launch.ending import Ending
from hil.launch.session import ProgressListener, Session
from hil.nodes.recorder import Batch, Recorder
from hil.results import folder
from hil.rig.resolve import Override, resolve
from tests.support.commands import PATIENCE_S, started
from tests.support.frames import as_table

STEPS = 1000


def test_an_idle_loop_hands_on_an_empty_batch_each_second():
    batches = []
    recorder = Recorder("ecu", batches.append)
    for tenth in range(35):
        recorder.flush_if_due(tenth * 100_000_000)
    assert [each.is_empty for each in batches] == [True] * 4


def test_an_ecu_without_a_plant_says_ready_and_then_answers_the_watchdog(channel):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        systemd.settimeout(PATIENCE_S)
        words = ("ecu", "--keep-running", "--controller", "pid", "--bus", f"local:{channel}")
        with started(*words, env=os.environ | {"NOTIFY_SOCKET": "notify"}) as ecu:
            heard = [systemd.recv(64) for _ in range(3)]
            ecu.terminate()
            assert ecu.wait(PATIENCE_S) == 130  # What the unit takes for a clean stop.
    assert heard == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


def record_an_ecu(*, keeps_running):
    rig = resolve("prius-air", [Override("bus.ecu_keeps_running", keeps_running, "test")])
    session = Session(rig, BusSpec("local", "unused"), Path("out"), ProgressListener())
    session.start({"ecu": {"rights": privileges.none()}})
    for step in range(STEPS):
        event = {"time_s": step, "node": "ecu", "kind": "state", "detail": ""}
        frames, times = as_table([(step, 0x80, bytes(8))]), np.array([[step, 1.0, 2, 3, 4, 0]])
        session.record(Batch(frames, np.zeros((0, 1)), times, [event]))
    return close_run(session.folder, rig, session.opening, {}, Ending(is_stopped=True))


@pytest.fixture
def part_bytes(monkeypatch):
    monkeypatch.setattr(folder, "PART_BYTES", 10_000)
    return folder.PART_BYTES


def test_a_run_without_an_end_keeps_its_last_two_parts(part_bytes):
    summary = record_an_ecu(keeps_running=True).summary
    others = "rig.toml", "summary.json", "bus.dbc"
    rows = [path for path in Path("out").iterdir() if path.name not in others]
    assert len(rows) == 6
    assert part_bytes < sum(path.stat().st_size for path in rows) < 2.1 * part_bytes
    steps = list(hil.load_run("out").timing["step"])
    earlier = [int(row.split(",")[0]) for row in Path("out/timing.csv.1").read_text().split()[1:]]
    assert earlier + steps == list(range(earlier[0], STEPS))
    assert (summary["steps"], summary["bus"]["frames"]) == (len(steps), len(steps))
    assert summary["error"] is None


def test_a_run_with_an_end_keeps_everything(part_bytes):
    assert record_an_ecu(keeps_running=False).summary["steps"] == STEPS
    assert Path("out/bus.log").stat().st_size > part_bytes
