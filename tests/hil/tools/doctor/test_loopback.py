"""`hil doctor --loopback`: figures on a simulated clock, and causes on emulated adapters."""

import json
import os
from collections import deque
from pathlib import Path

import pytest

from hil import InputError
from hil.bus import spec
from hil.bus.adapters import slcan
from hil.bus.locks import lock
from hil.core.clock import Clock
from hil.tools.doctor import loopback, pair
from tests.support.adapters import plugged_in
from tests.support.commands import hil


class Cable:
    """Two ports. A frame takes `frame_us` after the one before it, and then `delay_us`.

    `spoil` turns the list of one sender's frames so far into those that go out now.
    """

    def __init__(self, frame_us=270, delay_us=0, spoil=lambda frames: frames[-1:]):
        self.now_ns = self.free_ns = 0
        self.frame_ns, self.delay_ns, self.spoil = 1000 * frame_us, 1000 * delay_us, spoil
        self.ports = End(self), End(self)
        self.ports[0].peer, self.ports[1].peer = self.ports[::-1]

    def sleep(self, duration_s):
        self.now_ns += round(duration_s * 1e9)

    def test(self, buses=("pcan:1", "pcan:2"), notes=()):
        test = loopback.Loopback(*self.ports, Clock(lambda: self.now_ns, self.sleep))
        test.run()
        ends = [pair.End(spec.parse(each), 500_000) for each in buses]
        for kind in notes:
            ends[0].warn(kind, "so it says")
        self.findings, figures = pair.judge(ends, test)
        return figures


class End:
    def __init__(self, cable):
        self.cable, self.coming, self.sent = cable, deque(), []

    def send(self, *frame):
        cable = self.cable
        self.sent.append(frame)
        for each in cable.spoil(self.sent) if self is cable.ports[0] else [frame]:
            cable.free_ns = max(cable.free_ns, cable.now_ns) + cable.frame_ns
            self.peer.coming.append((cable.free_ns + cable.delay_ns, each))

    def receive(self, timeout_s):
        until_ns = self.cable.now_ns + round(timeout_s * 1e9)
        if not self.coming or self.coming[0][0] > until_ns:
            self.cable.now_ns = until_ns
            return None
        due_ns, frame = self.coming.popleft()
        self.cable.now_ns = max(self.cable.now_ns, due_ns)
        return frame


def test_latency_and_rate_are_those_of_the_wire():
    figures = Cable(delay_us=730).test()
    for way in figures["directions"]:
        assert (way["sent"], way["lost"]) == (1200, 0)
        assert way["latency_us"] == {"p50": 1000, "p99": 1000, "max": 1000}
    assert figures["max_control_rate_hz"] == pytest.approx(1e6 / (4 * 270 + 2 * 730))
    assert figures["causes"] == []


@pytest.mark.parametrize(
    ("buses", "rate_hz"),
    [(("pcan:1", "pcan:2"), 925.9), (("pcan:1", "slcan:/dev/ttyUSB0"), 115_200 / 220 / 4)],
)
def test_no_rate_is_promised_that_the_wire_cannot_carry_with_stuff_bits(buses, rate_hz):
    cable = Cable(frame_us=10)
    assert cable.test(buses)["max_control_rate_hz"] == pytest.approx(rate_hz, 1e-4)
    assert "at most 40 µs, but the bit rate or baud rate may need" in cable.findings[-1].detail


def every_tenth(change):
    return lambda frames: change(frames[-1]) if len(frames) % 10 == 0 else frames[-1:]


@pytest.mark.parametrize(
    ("change", "counted", "notes", "cause"),
    [
        (lambda frame: [], {"lost"}, (), "termination"),
        (lambda frame: [], {"lost"}, ("overrun",), "overload"),
        (lambda frame: [], {"lost"}, ("damaged_line",), "serial line"),
        (lambda frame: [], {"lost"}, ("device_lost",), "adapter"),
        (lambda frame: [], {"lost"}, ("send_failed",), "adapter"),
        (lambda frame: [frame, frame], {"duplicated"}, (), "termination"),
        (lambda frame: [(frame[0], frame[1][:7])], {"lost", "damaged"}, (), "termination"),
    ],
)
def test_each_frame_that_goes_wrong_is_counted_and_no_rate_is_given(change, counted, notes, cause):
    figures = Cable(spoil=every_tenth(change)).test(notes=notes)
    there, back = figures["directions"]
    for name in ("lost", "duplicated", "damaged", "out_of_order"):
        assert (there[name], back[name]) == (there["sent"] // 10 * (name in counted), 0)
    assert (figures["causes"], figures["max_control_rate_hz"]) == ([cause], None)


def test_frames_that_overtake_each_other_are_counted():
    def spoil(frames):
        if len(frames) <= 200:
            return frames[-1:]
        return [] if len(frames) % 2 else [frames[-1], frames[-2]]

    figures = Cable(spoil=spoil).test()
    assert [(way["lost"], way["out_of_order"]) for way in figures["directions"]] == [
        (0, 500),
        (0, 0),
    ]
    assert (figures["causes"], figures["max_control_rate_hz"]) == (["adapter"], None)


def test_errors_on_a_wire_that_loses_nothing_are_a_problem():
    assert Cable().test(notes=["error_passive"])["causes"] == ["termination"]


def test_a_pair_that_works_one_way_names_the_adapter_that_is_not_heard():
    cable = Cable(spoil=lambda frames: [])
    assert cable.test()["causes"] == ["adapter"]
    assert cable.findings[-1].detail == "pcan:1 hears pcan:2, but is not heard"


def test_frames_that_are_held_back_point_to_a_latency_timer():
    cable = Cable(delay_us=16_000)
    figures = cable.test()
    assert figures["causes"] == ["latency timer"]
    assert figures["max_control_rate_hz"] == pytest.approx(1e6 / (4 * 270 + 2 * 16_000))
    assert {each.level for each in cable.findings} == {"ok", "warning"}


def test_it_keeps_off_the_ids_of_other_nodes():
    cable = Cable()
    cable.ports[1].coming += [(0, (0x7F0, b"")), (0, (0x7F2, b""))]
    assert cable.test()["causes"] == []
    assert [{frame_id for frame_id, _ in each.sent} for each in cable.ports] == [{0x7F1}, {0x7F3}]
    assert "2 frames of other nodes" in cable.findings[-1].detail


def test_another_nodes_frame_with_our_id_is_no_fault_of_the_wire():
    cable = Cable(spoil=lambda sent: [*[(0x7F0, bytes(8))] * (len(sent) == 9), sent[-1]])
    assert cable.test()["causes"] == []
    assert "1 frame of other nodes" in cable.findings[-1].detail


def test_it_sends_nothing_if_no_id_is_free():
    cable = Cable()
    cable.ports[0].coming += [(0, (frame_id, b"")) for frame_id in range(0x7F1, 0x7FF)]
    assert (cable.test()["causes"], [each.sent for each in cable.ports]) == (["overload"], [[], []])


def test_a_wire_that_is_cut_half_way_is_not_blamed_on_an_adapter():
    assert Cable(spoil=lambda frames: []).test(notes=["no_ack"])["causes"] == ["termination"]


def test_the_option_fd_opens_both_with_can_fd_and_one_that_picks_an_adapter_is_refused(stack):
    adapters = plugged_in(stack, "pcan")
    specs = [each.spec for each in adapters]
    assert pair.check_pair(specs, None, {"fd": True})[1]["max_control_rate_hz"]
    assert [each.data_bitrate_bps for each in adapters] == [2_000_000] * 2
    with pytest.raises(InputError, match="would pick one adapter twice"):
        pair.check_pair(specs, None, {"device_id": 1})


@pytest.fixture
def hasty(monkeypatch):
    """Nothing is to arrive, so there is no need to wait long."""
    monkeypatch.setattr(loopback, "_SILENT_FRAMES", 1)
    monkeypatch.setattr(loopback, "_FLOOD_FRAMES", 20)


def causes(adapters, bitrate_bps=None):
    return pair.check_pair([each.spec for each in adapters], bitrate_bps, {})[1]["causes"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gs_usb", "pcan"])
def test_a_cut_wire_is_told_from_a_wrong_bit_rate(stack, hasty, kind):
    adapters = plugged_in(stack, kind)
    adapters[0].is_stalled = adapters[1].is_stalled = True
    assert causes(adapters) == ["termination"]
    adapters[0].is_stalled = adapters[1].is_stalled = False
    start = adapters[1].start
    adapters[1].start = lambda rate_bps: start(rate_bps * 2 / 3)  # It has another crystal.
    assert causes(adapters) == ["bit rate"]


@pytest.mark.slow
def test_slcan_cannot_tell_them_apart_and_says_so(stack, hasty):
    adapters = plugged_in(stack, "slcan")
    adapters[0]._wire.carry = lambda *_: None
    assert causes(adapters, 125_000) == ["termination", "bit rate"]
    assert [each.rate for each in adapters] == [b"S4", b"S4"]


def test_a_latency_timer_that_is_set_comes_with_its_cure(stack, monkeypatch):
    Path("timer").write_text("16\n")
    monkeypatch.setattr(slcan, "latency_timer_file", lambda device: Path("timer"))
    findings, _ = pair.check_pair([each.spec for each in plugged_in(stack, "slcan")], None, {})
    assert (findings[-1].level, findings[-1].cure) == ("warning", "Run `echo 1 | sudo tee timer`")


def test_a_device_that_is_forbidden_or_absent_is_named_and_nothing_is_sent(stack, monkeypatch):
    adapters = plugged_in(stack, "slcan")
    monkeypatch.setattr(os, "access", lambda path, _: path != adapters[1].path)
    findings, figures = pair.check_pair([each.spec for each in adapters], None, {})
    assert (figures["causes"], figures["directions"]) == (["permissions"], [])
    assert (findings[0].subject, "dialout" in findings[0].cure) == (adapters[1].spec, True)
    adapters[1].unplug()
    assert causes(adapters) == ["adapter"]
    assert adapters[0].frames_sent == 0


def test_it_stays_off_a_bus_that_has_a_running_node(channel):
    with lock(spec.parse(f"local:{channel}"), "ecu"):
        (finding, *_), figures = pair.check_pair(2 * [f"local:{channel}"], None, {})
    assert ("already has a running ecu" in finding.detail, figures["directions"]) == (True, [])


@pytest.mark.parametrize(
    ("names", "words"),
    [(["auto", "local:a"], "only on buses that you name"), (["pcan:1"] * 2, "needs two adapters")],
)
def test_it_needs_two_buses_by_name(names, words):
    with pytest.raises(InputError, match=words):
        pair.check_pair(names, None, {})


@pytest.mark.slow
def test_the_command_fails_with_its_cause_and_keeps_its_json_clean(channel):
    done = hil("doctor", "--loopback", f"local:{channel}", f"local:{channel}-b", "--json")
    assert (done.returncode, json.loads(done.stdout)["loopback"]["causes"]) == (1, ["wiring"])
    assert hil("doctor", "--bitrate", 250_000).returncode == 2
