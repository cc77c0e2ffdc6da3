"""The benchmark's echoes. The C ends meet python-can here, and no test judges a time."""

import math
import os
import shutil
import signal
import socket
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import can
import pytest
from can.interfaces.socketcan import socketcan

from hil.bus.local import LocalBus
from hil.bus.spec import BusSpec
from hil.core import privileges
from hil.core.errors import RunError
from hil.tools.bench import c_echo, echo, five_khz, realtime
from hil.tools.bench.findings import BenchResults, make_rig
from tests.support.commands import leftovers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark needs Linux")
FIRST, LAST, ANSWER = 0x101, 0x102, 0x200
POLLINGS = [(0, 0), (250_000, 250_000)]


def message(frame_id, data=bytes(8)):
    return can.Message(arbitration_id=frame_id, is_extended_id=False, data=data)


FRAMES = [message(each) for each in (FIRST, LAST, ANSWER)]


@pytest.fixture(scope="module")
def library():
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    with c_echo.built(BenchResults(True, "local:any"), "") as path:
        assert path
        yield str(path)


class PairedSocket:
    """Stands for a CAN socket, with python-can's packing. It too keeps frames apart."""

    def __init__(self, end):
        self.fileno, self._end = end.fileno, end

    def send(self, frame):
        self._end.send(socketcan.build_can_frame(frame))

    def recv(self, timeout):
        self._end.settimeout(timeout)
        frame_id, *_, data = socketcan.dissect_can_frame(self._end.recv(72))
        return message(frame_id, data)


@pytest.fixture(params=["local", "socketcan"])
def ends(request, channel):
    """A line for C, and the bus at its other end."""
    with ExitStack() as stack:
        if request.param == "local":
            ours, theirs = (stack.enter_context(LocalBus(channel)) for _ in range(2))
        else:
            pair = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            ours, theirs = (PairedSocket(stack.enter_context(each)) for each in pair)
        yield c_echo.line_of(ours, FRAMES), theirs


@pytest.mark.parametrize("polling", POLLINGS)
def test_the_asker_goes_on_without_answers_and_matches_each_to_its_step(library, ends, polling):
    line, bus = ends
    heard = []

    def answer_late():
        heard.extend(bus.recv(10) for _ in range(8))
        bus.send(message(0x300, heard[3].data))  # Step 1 gets no answer but another node's frame.
        bus.send(message(ANSWER, bytes([255] * 8)))
        for step in (0, 2, 3):
            bus.send(message(ANSWER, heard[2 * step + 1].data))

    thread = threading.Thread(target=answer_late)
    thread.start()
    times_us, _ = c_echo.ask(library, line, 0.001, polling, 4)
    thread.join()
    assert [each.arbitration_id for each in heard] == [FIRST, LAST] * 4
    assert [math.isnan(each) for each in times_us] == [False, True, False, False]


@pytest.mark.parametrize("polling", POLLINGS)
def test_the_answerer_answers_only_the_last_measurement_until_a_signal(library, ends, polling):
    line, bus = ends
    heard = []

    def ask():
        try:
            for step in range(3):
                bus.send(message(FIRST, bytes([9] * 8)))
                bus.send(message(LAST, bytes([step] * 8)))
                heard.append(bus.recv(10))
        finally:
            os.kill(os.getpid(), signal.SIGUSR1)

    former = signal.signal(signal.SIGUSR1, lambda *_: None)
    thread = threading.Thread(target=ask)
    thread.start()
    try:
        c_echo.answer(library, line, 0.001, polling)
    finally:
        thread.join()
        signal.signal(signal.SIGUSR1, former)
    assert [(each.arbitration_id, each.data) for each in heard] == [
        (ANSWER, bytes([step] * 8)) for step in range(3)
    ]


@pytest.mark.parametrize(
    ("role", "interface", "has_cores", "period_s", "polling_ns"),
    [
        ("plant", "local", True, 0.02, (400_000, 5_000_000)),
        ("plant", "local", True, 0.0002, (50_000, 50_000)),
        ("ecu", "local", True, 0.0002, (100_000, 100_000)),
        ("ecu", "local", False, 0.02, (0, 0)),
        ("ecu", "kvaser", True, 0.02, (0, 0)),
    ],
)
def test_it_polls_only_where_the_nodes_do(
    monkeypatch, role, interface, has_cores, period_s, polling_ns
):
    monkeypatch.setattr(privileges, "has_a_core_to_spare", lambda: has_cores)
    assert c_echo.polling_ns(role, BusSpec(interface, "0"), period_s) == polling_ns


@pytest.mark.parametrize("is_in_c", [False, True])
def test_an_echo_times_every_step_and_leaves_its_bus(request, channel, is_in_c):
    rig = make_rig("prius-air", {"bus.spec": f"local:{channel}", "run.speed": 1000})
    echoes = echo.run(rig, 20, request.getfixturevalue("library") if is_in_c else None)
    assert [each > 0 for each in echoes.round_trips_us] == [True] * 20
    assert not leftovers(channel)


def test_an_end_that_fails_is_an_error(channel):
    rig = make_rig("prius-air", {"bus.spec": f"local:{channel}"})
    with pytest.raises(RunError, match="got no answer"):
        echo.run(rig, 20, Path("missing.so"))
    assert not leftovers(channel)


@pytest.mark.parametrize(
    ("bus", "compiler", "words"),
    [
        ("kvaser:0", None, "only on a local bus or on SocketCAN"),
        ("local:any", None, "needs a C compiler"),
        ("local:any", "echo no poll.h >&2; exit 1", "could not build it (no poll.h)"),
        ("local:any", "exit 0", "could not be loaded"),
    ],
)
def test_a_c_echo_that_cannot_run_is_left_out(monkeypatch, tmp_path, bus, compiler, words):
    monkeypatch.setenv("PATH", str(tmp_path))
    if compiler:
        (tmp_path / "cc").write_text(f"#!/bin/sh\n{compiler}\n")
        (tmp_path / "cc").chmod(0o755)
    findings = BenchResults(True, bus)
    with c_echo.built(findings, "here") as path:
        assert path is None
    assert words in findings.left_out[0]


@pytest.mark.slow
@pytest.mark.parametrize("has_compiler", [True, False])
def test_the_round_trip_is_set_beside_each_echo_that_can_run(
    library, channel, monkeypatch, has_compiler
):
    if not has_compiler:
        monkeypatch.setenv("PATH", "")
    findings = BenchResults(True, f"local:{channel}")
    realtime.round_trip(findings)
    figures, key = findings.figures, "round_trip.at_50_hz"
    assert ("round_trip.ratio_to_c_echo" in figures) == has_compiler
    for name in ["echo", "c_echo"][: 1 + has_compiler]:
        ratio = figures[f"{key}.round_trip_us"]["p50"] / figures[f"{key}.{name}_us"]["p50"]
        assert figures[f"round_trip.ratio_to_{name}"] == ratio


@pytest.mark.slow
def test_both_sides_play_every_step_at_5_khz_and_a_python_controller_runs(
    library, channel, monkeypatch
):
    monkeypatch.setattr(five_khz, "_TURNS", 1)
    monkeypatch.setattr(five_khz, "_STEPS", 1000)
    monkeypatch.setattr(realtime, "_PYTHON_STEPS", 20)
    findings = BenchResults(False, f"local:{channel}")
    five_khz.five_khz(findings)
    realtime.python_controller(findings)
    assert (findings.figures["five_khz.steps"], findings.figures["five_khz.deadline_us"]) == (
        1000,
        100,
    )
    assert len(findings.samples_us["five_khz.c_echo.round_trip_us"]) == 1000
    assert len(findings.samples_us["five_khz.nodes.round_trip_us"]) > 0
    assert len(findings.samples_us["python_controller.turnaround_us"]) == 20
