"""Back ends that ignore their time-outs, fail late or never return."""

import gc
import os
import subprocess
import sys
import threading
import time
from queue import Empty, SimpleQueue

import can
import pytest

from hil import RunError
from hil.bus import opening
from hil.bus.adapters import threaded
from hil.bus.port import ERROR
from tests.support.commands import wait_until
from tests.support.ports import heard, in_time, noted, opened

FRAME = 0x100, b"data"


class Stubborn(can.BusABC):
    """A plug-in. Each call that is among `stuck` waits until it is taken out."""

    stuck: set
    opened: list

    def __init__(self, channel, **options):
        self._obey("open")
        self.coming, self.sent, self.refusal = SimpleQueue(), [], None
        self.timeouts_s = set()
        self.opened.append(self)
        super().__init__(channel)

    def _obey(self, call):
        while call in self.stuck:
            time.sleep(0.005)

    def send(self, msg, timeout=None):
        self._obey("send")
        if self.refusal:
            raise can.CanOperationError(*self.refusal)
        self.sent.append(bytes(msg.data))

    def _recv_internal(self, timeout):
        self.timeouts_s.add(timeout)
        self._obey("receive")
        try:
            coming = self.coming.get(timeout=timeout)
        except Empty:
            return None, False
        if isinstance(coming, BaseException):
            raise coming from coming
        return coming, False

    def shutdown(self):
        self._obey("close")
        super().shutdown()


@pytest.fixture
def driver(monkeypatch):
    monkeypatch.setitem(can.interfaces.BACKENDS, "stubborn", (__name__, "Stubborn"))
    monkeypatch.setattr(can, "VALID_INTERFACES", {"stubborn"})
    monkeypatch.setattr(Stubborn, "stuck", set(), raising=False)
    monkeypatch.setattr(Stubborn, "opened", [], raising=False)
    yield Stubborn
    Stubborn.stuck.clear()


def message(**fields):
    return can.Message(**{"arbitration_id": 0x100, "is_extended_id": False} | fields)


def test_no_call_waits_for_a_driver_that_is_stuck_and_no_queued_frame_is_lost(stack, driver):
    driver.stuck |= {"send", "receive"}
    port = opened(stack, "stubborn:0")
    taken = in_time(lambda: [port.send(0x100, bytes([number])) for number in range(40)])
    assert taken == [True] * 32 + [False] * 8
    assert in_time(lambda: [port.receive(each) for each in (0, 1e-4, 0.01)]) == [None] * 3
    driver.stuck.clear()
    wait_until(lambda: driver.opened[0].sent == [bytes([number]) for number in range(32)])


@pytest.mark.parametrize("call", ["send", "receive"])
def test_a_driver_that_never_returns_is_given_up_and_opened_again(stack, driver, call):
    driver.stuck |= {call, "close"}
    port = opened(stack, "stubborn:0")
    port.send(*FRAME)
    bus = port.bus
    wait_until(lambda: getattr(bus, f"_{'writ' if call == 'send' else 'read'}ing_since_s") < 1e18)
    bus._now_s = lambda: time.monotonic() + threaded.HUNG_AFTER_S
    noted(port, "device_lost")
    wait_until(lambda: len(driver.opened) == 2)
    driver.stuck.clear()
    driver.opened[1].coming.put(message(data=b"back"))
    assert heard(port) == (0x100, b"back")


def test_a_process_that_stood_still_does_not_blame_its_driver(stack, driver):
    driver.stuck.add("receive")
    port = opened(stack, "stubborn:0")
    wait_until(lambda: driver.opened[0].timeouts_s)
    woken_s = time.monotonic() + 10 * threaded.HUNG_AFTER_S
    port.bus._now_s = lambda: woken_s
    assert port.receive(0) is None
    driver.opened[0].coming.put(message())
    driver.stuck.clear()
    assert (heard(port), port.notes) == ((0x100, b""), {})


def test_an_unknown_driver_waits_only_briefly_since_it_may_keep_the_interpreter(stack, driver):
    opened(stack, "stubborn:0")
    wait_until(lambda: driver.opened[0].timeouts_s)
    assert driver.opened[0].timeouts_s == {0.001}


def test_opening_and_closing_have_their_bounds(stack, driver, monkeypatch):
    port = opened(stack, "stubborn:0")
    driver.stuck |= {"open", "close"}
    assert in_time(port.close) is None
    monkeypatch.setattr(opening, "_OPEN_WITHIN_S", 0.05)
    with pytest.raises(RunError, match=r"stubborn:0: its driver has not answered for 0.05 s"):
        opened(stack, "stubborn:0", boot_s=0)
    driver.stuck.clear()
    wait_until(lambda: [each._is_shutdown for each in driver.opened] == [True, True])


def test_a_frame_that_is_refused_late_is_still_counted(stack, driver):
    port = opened(stack, "stubborn:0")
    driver.stuck.add("send")
    assert port.send(*FRAME)
    driver.opened[0].refusal = ["no idea"]
    driver.stuck.clear()
    noted(port, "send_failed")
    assert port.notes.latest == {"send_failed": "the bus did not take frame 0x100: no idea"}


def test_a_vendors_code_is_no_errno_and_its_error_frame_is_not_socketcans(stack, driver):
    port = opened(stack, "stubborn:0")
    driver.opened[0].refusal = "its fifth error", 5
    port.send(*FRAME)
    noted(port, "send_failed")
    driver.opened[0].coming.put(message(arbitration_id=0x040, is_error_frame=True))
    assert heard(port)[0] == ERROR | 0x080
    assert set(port.notes) == {"send_failed", "error_frame"}


def test_a_driver_that_refuses_every_frame_for_no_known_reason_is_opened_again(stack, driver):
    port = opened(stack, "stubborn:0")
    driver.opened[0].refusal = ["no idea"]
    noted(port, "device_lost", doing=lambda: port.send(*FRAME))
    wait_until(lambda: port.send(*FRAME) and driver.opened[-1].sent)


@pytest.mark.parametrize("oddity", ["no message", SystemExit(0), ValueError("its own cause")])
def test_the_reader_survives_whatever_a_driver_gives_it(stack, driver, oddity):
    port = opened(stack, "stubborn:0")
    for each in (oddity, message()):
        driver.opened[0].coming.put(each)
    assert (heard(port), port.notes) == ((0x100, b""), {"receive_failed": 1})


def test_a_driver_that_exits_as_it_opens_does_not_end_the_program(stack, driver, monkeypatch):
    monkeypatch.setattr(driver, "_obey", lambda *_: sys.exit(0))
    with pytest.raises(RunError, match=r"its driver ended with SystemExit\(0\)"):
        opened(stack, "stubborn:0")


def test_only_our_own_frames_count_as_echoes(stack, driver):
    port = opened(stack, "stubborn:0")
    port.send(*FRAME)
    for each in (message(is_rx=False), message(arbitration_id=0x200, is_rx=False), message()):
        driver.opened[0].coming.put(each)
    assert [heard(port), heard(port)] == [(0x200, b""), (0x100, b"")]


def test_a_node_that_does_not_read_holds_a_bounded_number_of_frames_and_loses_none(stack, driver):
    port = opened(stack, "stubborn:0")
    coming = driver.opened[0].coming
    for number in range(5000):
        coming.put(message(data=number.to_bytes(2)))
    wait_until(lambda: coming.qsize() == 5000 - 4096)
    assert [int.from_bytes(heard(port)[1]) for _ in range(5000)] == list(range(5000))


def test_failures_leave_no_garbage_for_a_node_that_never_collects(stack, driver):
    port = opened(stack, "stubborn:0")
    driver.opened[0].refusal = ["Transmit buffer full"]
    gc.collect()
    gc.disable()
    stack.callback(gc.enable)
    for number in range(200):
        driver.stuck.add("send") if number % 10 == 0 else driver.stuck.clear()
        port.send(*FRAME)
        port.receive(0)
    wait_until(lambda: port.receive(0) or port.notes.total() == 200)
    assert gc.collect() < 20


def test_no_thread_outlives_its_port(stack, driver):
    before = set(threading.enumerate())
    opened(stack, "stubborn:0").close()
    wait_until(lambda: set(threading.enumerate()) <= before)


_RIGHTS = """
import os, threading
from hil.core import privileges as rights
done = threading.Event()
threads = [rights.DriverThread(target=done.wait, daemon=True) for _ in range(2)]
threads[0].start()
granted = rights.acquire("ecu")
threads[1].start()
for each in granted["priority"] and threads or ():
    print(os.sched_getparam(each.native_id).sched_priority)
    print(len(os.sched_getaffinity(each.native_id)))
"""


def test_a_drivers_threads_run_just_below_the_node_and_on_any_core():
    words = subprocess.check_output([sys.executable, "-c", _RIGHTS], text=True).split()
    if not words:
        pytest.skip("this user has no real-time priority")
    assert words == 2 * ["43", str(len(os.sched_getaffinity(0)))]
