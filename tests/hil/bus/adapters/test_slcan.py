"""What goes wrong on the serial line to a USB adapter."""

import os
import termios
import threading
from pathlib import Path

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from hil import InputError, RunError
from hil.bus.adapters import serial_line
from hil.bus.adapters import slcan as driver
from hil.bus.port import EXTENDED, REMOTE
from hil.bus.wire import Wire
from tests.support import slcan
from tests.support.commands import wait_until
from tests.support.ports import get_through, heard, in_time, opened

LINE, FRAME = b"t1232BEEF\r", (0x123, b"\xbe\xef")
LAST_LINE, LAST_FRAME = b"t7FF0\r", (0x7FF, b"")


@pytest.fixture
def adapters(stack, tmp_path):
    return stack.enter_context(slcan.Wire(tmp_path)).adapters


def frames_in(adapter, port, data):
    adapter.say(data + LAST_LINE)
    return list(iter(lambda: heard(port), LAST_FRAME))


def test_the_channel_opens_once_after_its_bit_rate_is_set_and_closes_after_the_last_frame(
    stack, adapters
):
    one, two = (opened(stack, each.spec, Wire(250_000)) for each in adapters)
    one.send(*FRAME)
    one.close()
    assert heard(two) == FRAME
    wait_until(lambda: not adapters[0].is_open)
    assert [each for each in adapters[0].commands if each != b"V"] == [b"C", b"S5", b"O", b"C"]


def test_acknowledgements_never_hide_a_frame_that_waits(stack, adapters):
    port = opened(stack, adapters[0].spec)
    adapters[0].say(b"z\r\rZ\r" * 20 + LINE)
    wait_until(lambda: port.bus.serialPortOrig.in_waiting >= 100 + len(LINE))
    assert port.receive(0) == FRAME
    assert not port.notes


@pytest.mark.parametrize(
    "damage",
    [
        b"t12\r",
        b"t1238BEEF\r",
        b"t1232BEEF0\r",
        b"t1232BEXF\r",
        b"t9232BEEF\r",
        b"t1239000000000000000000000000\r",
        b"T2FFFFFFF0\r",
        b"t1232BE\xff\xfeEF\r",
        b"\x80\r",
        b"\0" * 1000 + b"\r",
        b"\xff",
        b"t4568AA",
    ],
)
def test_a_damaged_line_is_counted_and_costs_no_other_frame(stack, adapters, damage):
    port = opened(stack, adapters[0].spec)
    assert frames_in(adapters[0], port, LINE + damage + LINE) == [FRAME, FRAME]
    assert set(port.notes) == {"damaged_line"}


def test_no_noise_makes_it_raise_or_lose_its_place(stack, adapters):
    port = opened(stack, adapters[0].spec)

    @given(st.binary(max_size=300) | st.text("tTrRdDbBx0123F\r\a", max_size=60).map(str.encode))
    def check(noise):
        assert frames_in(adapters[0], port, noise + b"\r" + LINE)[-1] == FRAME
        assert set(port.notes) <= {"damaged_line"}

    check()


def test_time_stamps_line_feeds_and_other_dialects_are_read(stack, adapters):
    port = opened(stack, adapters[0].spec)
    lines = b"t1232BEEF1A2B\r\nt1232beef\rx000001232BEEF\rr1238\r"
    frames = [FRAME, FRAME, (0x123 | EXTENDED, FRAME[1]), (0x123 | REMOTE, b"")]
    assert frames_in(adapters[0], port, lines) == frames
    assert not port.notes


def test_a_frame_that_the_adapter_refuses_is_counted(stack, adapters):
    port = opened(stack, adapters[0].spec)
    adapters[0].is_open = False
    port.send(*FRAME)
    wait_until(lambda: port.receive(0) or port.notes["adapter_refused"])


def test_a_board_that_restarts_when_opened_is_waited_for(stack, adapters):
    adapters[0].deaf_for_lines = 4
    one, two = (opened(stack, each.spec) for each in adapters)
    one.send(*FRAME)
    assert heard(two) == FRAME


def test_a_device_that_answers_nothing_is_used_with_a_warning(stack, adapters):
    adapters[0].is_mute = True
    one, two = opened(stack, adapters[0].spec, boot_s=0.05), opened(stack, adapters[1].spec)
    one.send(*FRAME)
    assert heard(two) == FRAME
    assert set(one.notes) == {"adapter_silent"}


def test_a_line_that_does_not_drain_drops_whole_frames_and_never_blocks(stack, adapters):
    one, two = (opened(stack, each.spec) for each in adapters)
    adapters[0].is_stalled = True
    assert not all(one.send(0x100, bytes(8)) for _ in range(100_000))
    assert one.notes["queue_full"]
    adapters[1].is_hung = True  # Or it would pass on more than its own host reads in time.
    adapters[0].is_stalled = False
    wait_until(lambda: one.receive(0) or one.send(*FRAME))
    adapters[1].is_hung = False
    get_through(one, two)
    assert all(line in (b"V", b"C", b"S6", b"O") for line in adapters[0].commands)


def test_an_adapter_comes_back_under_its_stable_name_after_an_unplug(
    stack, adapters, tmp_path, monkeypatch
):
    monkeypatch.setattr(serial_line, "BY_ID", tmp_path)
    first_name = os.path.realpath(adapters[0].path)
    one, two = opened(stack, f"slcan:{first_name}@115200"), opened(stack, adapters[1].spec)
    adapters[0].unplug()
    wait_until(lambda: one.receive(0) or one.notes)
    assert (one.send(*FRAME), one.notes) == (False, {"device_lost": 1})
    while True:  # Until the terminal has another number.
        adapters[0].plug_in()
        if os.path.realpath(adapters[0].path) != first_name:
            break
        adapters[0].unplug()
        for descriptor in os.openpty():
            stack.callback(os.close, descriptor)
    get_through(two, one)
    get_through(one, two)
    assert one.notes.latest["bus_recovered"] == "the bus works again after device_lost"


def test_closing_an_unplugged_adapter_frees_its_port(stack, adapters):
    port = opened(stack, adapters[0].spec)
    adapters[0].unplug()
    port.close()
    assert not port.bus.serialPortOrig.is_open


def test_an_adapter_that_hangs_in_silence_is_opened_again(stack, adapters):
    one, two = opened(stack, adapters[0].spec, lull_s=5), opened(stack, adapters[1].spec)
    one._now_s = lambda: 0
    two.send(*FRAME)
    assert heard(one) == FRAME
    adapters[0].is_hung = True
    one._now_s = lambda: 4.9
    assert (one.receive(0), one.notes) == (None, {})
    one._now_s = lambda: 5.1
    get_through(two, one)
    assert one.notes == {"adapter_reopened": 1}


def test_a_slow_latency_timer_is_warned_of(stack, adapters, monkeypatch):
    Path("timer").write_text("16\n")
    monkeypatch.setattr(driver, "latency_timer_file", lambda device: Path("timer"))
    assert "16 ms" in opened(stack, adapters[0].spec).notes.latest["adapter_slow"]


def test_each_mistake_in_opening_is_explained(stack, adapters):
    with pytest.raises(RunError, match=r"no serial device nothing.*hil doctor"):
        opened(stack, "slcan:nothing")
    with pytest.raises(InputError, match=r"cannot do bus.bitrate_bps = 300000.*250000"):
        opened(stack, adapters[0].spec, Wire(300_000))
    opened(stack, adapters[0].spec)
    with pytest.raises(RunError, match="Another process is using"):
        opened(stack, adapters[0].spec)
    assert adapters[0].is_open
    adapters[1].rates = b"0"
    with pytest.raises(RunError, match="the adapter refuses 500000 bit/s"):
        opened(stack, adapters[1].spec)


def waiting(monkeypatch, count):
    """Have every port say that so many bytes wait, after each write."""
    monkeypatch.setattr(serial.Serial, "out_waiting", property(lambda _: count()))


def test_a_driver_that_counts_whole_buffers_is_not_taken_for_full(stack, adapters, monkeypatch):
    """As `cdc-acm` does, for each write in flight. `make test-vcan` has the real one."""
    two = opened(stack, adapters[1].spec)
    readings = iter([0, 0])
    waiting(monkeypatch, lambda: next(readings, 1280))
    one = opened(stack, adapters[0].spec)
    assert all([one.send(0x100, bytes([number])) for number in range(16)])  # noqa: C419
    assert [heard(two)[1][0] for _ in range(16)] == list(range(16))


def test_a_uart_holds_no_more_than_ten_frames_behind_the_one_that_it_sends(
    stack, adapters, monkeypatch
):
    port, taken = opened(stack, adapters[0].spec), []
    waiting(monkeypatch, lambda: 22 * sum(taken))
    for _ in range(20):
        taken.append(port.send(0x100, bytes(8)))
    assert taken == [True] * 11 + [False] * 9


def test_a_port_that_the_kernel_will_not_close_does_not_hold_the_node(stack, adapters):
    port, is_drained = opened(stack, adapters[0].spec), threading.Event()
    stack.callback(is_drained.set)
    close = port.bus.serialPortOrig.close
    port.bus.serialPortOrig.close = lambda: is_drained.wait() and close()
    assert in_time(port.close) is None


@pytest.mark.parametrize("rate_bps", [83_300, 83_333, 750_000, 800_000])
def test_a_rate_that_adapters_disagree_on_needs_the_users_word(stack, adapters, rate_bps):
    command = "S7" if rate_bps > 500_000 else "S9"
    adapters[0].rates += b"9"
    with pytest.raises(InputError, match=r"Adapters differ.*bitrate_command=S7"):
        opened(stack, adapters[0].spec, Wire(rate_bps))
    assert adapters[0].commands == []
    assert not opened(stack, adapters[0].spec, Wire(rate_bps), bitrate_command=command).notes
    wait_until(lambda: adapters[0].is_open)
    assert adapters[0].rate == command.encode()


def test_a_bit_rates_command_can_be_nothing_else(stack, adapters):
    with pytest.raises(InputError, match="sets no bit rate"):
        opened(stack, adapters[0].spec, bitrate_command="S6\rt1230")
    for command, words in (("S0", "sets 10000 bit/s"), ("S7", "sets 750000 or 800000 bit/s")):
        with pytest.raises(InputError, match=words):
            opened(stack, adapters[0].spec, bitrate_command=command)


def test_python_cans_own_options_reach_it(stack, adapters):
    assert opened(stack, adapters[0].spec, rtscts=True).bus.serialPortOrig.rtscts
    assert opened(stack, adapters[1].spec, baudrate=9600).notes == {"option_unknown": 1}


def test_a_channel_that_was_left_open_does_not_go_on_at_its_old_rate(stack, adapters):
    adapters[0].rates, adapters[0].rate, adapters[0].is_open = b"6", b"S6", True
    with pytest.raises(RunError, match="the adapter refuses 1000000 bit/s"):
        opened(stack, adapters[0].spec, Wire(1_000_000))
    wait_until(lambda: not adapters[0].is_open)


def test_a_second_user_leaves_the_baud_rate_as_it_is(stack, adapters):
    port = opened(stack, f"{adapters[0].spec}@3000000").bus.serialPortOrig
    with pytest.raises(RunError, match="Another process is using"):
        opened(stack, adapters[0].spec)
    assert termios.tcgetattr(port)[4] == termios.B3000000
