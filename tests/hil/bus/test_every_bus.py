"""What a node may expect of a port, on each kind of bus.

`make test-vcan` runs it on a real kernel too: on `vcan`, and with the adapters as USB devices.
"""

import json
from pathlib import Path

import pytest

import hil
from hil import RunError
from hil.bus.port import EXTENDED, FD
from tests.emulated import gadgets
from tests.support.adapters import plugged_in
from tests.support.commands import PATIENCE_S, started, wait_until
from tests.support.commands import hil as command
from tests.support.ports import CLASSIC, WITH_FD, get_through, heard, in_time, noted, opened

ADAPTERS = ["slcan", "gs_usb", "pcan", "slcan-on-kernel", "gs_usb-on-kernel"]
FRAME = 0x100, bytes(8)
on_every_bus = pytest.mark.parametrize("kind", ["local", "vcan", *ADAPTERS])
on_every_adapter = pytest.mark.parametrize("kind", ADAPTERS)


@pytest.fixture
def adapters(kind, stack):
    if kind.endswith("-on-kernel"):
        return gadgets.plugged_in(stack, kind.removesuffix("-on-kernel"))
    return plugged_in(stack, kind)


@pytest.fixture
def buses(kind, request, channel):
    """Two ways onto one bus."""
    if kind in ADAPTERS:
        return [each.spec for each in request.getfixturevalue("adapters")]
    return 2 * [request.getfixturevalue("vcan0") if kind == "vcan" else f"local:{channel}"]


@pytest.fixture
def ports(kind, stack, buses):
    return [opened(stack, bus, CLASSIC if "gs_usb" in kind else WITH_FD) for bus in buses]


@on_every_bus
def test_every_kind_of_frame_arrives_unchanged_and_its_sender_hears_no_echo(kind, ports):
    one, two = ports
    frames = [
        (0x000, b""),
        (0x7FF, bytes(range(248, 256))),
        (0x080 | EXTENDED, b"\r\a\n"),
        (0x1FFFFFFF | EXTENDED, bytes(8)),
    ]
    if "gs_usb" not in kind:
        frames += [(0x081 | FD, bytes(range(12))), (0x12345 | EXTENDED | FD, bytes(range(64)))]
    for frame in frames:
        assert one.send(*frame)
        assert heard(two) == frame
    assert two.send(0x000, b"last")
    assert heard(one) == (0x000, b"last")
    assert not any(each.notes for each in ports)


@on_every_bus
def test_bursts_keep_their_order_both_ways_and_no_frame_is_lost(ports):
    one, two = ports
    for number in range(0, 200, 8):
        burst = [(0x100, (number + index).to_bytes(2)) for index in range(8)]
        for sender, receiver in ((one, two), (two, one)):
            assert all([sender.send(*frame) for frame in burst])  # noqa: C419
            assert [heard(receiver) for _ in burst] == burst


@on_every_bus
def test_every_time_out_ends_on_a_quiet_bus_and_a_port_may_be_closed_twice(ports):
    one, two = ports
    timeouts_s = [0, 1e-9, 1e-4, 4.9e-4, 9e-4, 0.0012, 0.0104] * 3
    assert in_time(lambda: [one.receive(each) for each in timeouts_s]) == [None] * len(timeouts_s)
    assert one.send(0x100, b"last")
    one.close()
    one.close()
    assert heard(two) == (0x100, b"last")
    assert not one.notes


@on_every_adapter
def test_a_queue_that_fills_refuses_frames_and_then_blames_the_wire(adapters, ports):
    one, two = ports
    adapters[0].is_stalled = True
    assert not in_time(lambda: all(one.send(*FRAME) for _ in range(100_000)))
    assert one.notes["queue_full"] or one.notes["no_ack"]
    one.notes.clear()
    noted(one, "no_ack", doing=lambda: one.send(*FRAME))
    adapters[0].is_stalled = False
    get_through(one, two)
    get_through(two, one)
    assert one.notes["bus_recovered"]
    assert not one.notes.keys() & {"send_failed", "receive_failed", "device_lost"}


@on_every_adapter
def test_an_adapter_that_stands_still_can_be_closed(adapters, ports):
    adapters[0].is_stalled = True
    assert not in_time(lambda: all(ports[0].send(*FRAME) for _ in range(100_000)))
    assert in_time(ports[0].close) is None
    adapters[0].is_stalled = False


@on_every_adapter
def test_a_bus_off_is_named_if_the_adapter_tells_of_it_and_is_survived(kind, adapters, ports):
    one, two = ports
    adapters[0].go_bus_off()
    if "slcan" not in kind:
        noted(one, "bus_off")
    one.send(*FRAME)
    adapters[0].recover()
    get_through(two, one)
    get_through(one, two)
    assert set(one.notes) == (set() if "slcan" in kind else {"bus_off", "bus_recovered"})


@on_every_adapter
def test_an_unplugged_adapter_is_taken_up_again_and_its_peer_is_left_alone(adapters, ports):
    """The peer's adapter moves up in the driver's list meanwhile."""
    one, two = ports
    adapters[0].unplug()
    noted(one, "device_lost")
    assert not one.send(*FRAME)
    assert [one.receive(0.1) for _ in range(5)] == [None] * 5
    adapters[0].plug_in()
    get_through(one, two)
    get_through(two, one)
    assert (one.notes["device_lost"], one.notes["bus_recovered"]) == (1, 1)
    assert not two.notes


@on_every_adapter
def test_an_idle_adapter_never_stands_in_for_one_that_is_unplugged(stack, adapters, buses):
    """It may be on a vehicle."""
    one = opened(stack, buses[0])
    adapters[0].unplug()
    noted(one, "device_lost")
    assert not any(one.receive(0.1) or one.send(*FRAME) for _ in range(10))
    adapters[0].plug_in()
    wait_until(lambda: one.receive(0.01) or one.send(*FRAME))


@on_every_adapter
def test_an_adapter_that_is_in_use_is_refused_and_not_disturbed(stack, buses, ports):
    one, two = ports
    get_through(one, two)
    with pytest.raises(RunError, match="Another process is using"):
        opened(stack, buses[0])
    assert two.send(*FRAME)
    while heard(one) != FRAME:
        pass
    assert not one.notes


@pytest.mark.slow
@on_every_bus
def test_the_loopback_test_passes(buses):
    done = command("doctor", "--loopback", *buses, "--json")
    result = json.loads(done.stdout)["loopback"]
    assert done.returncode == 0, done.stdout
    for way in result["directions"]:
        assert (way["lost"], way["out_of_order"], way["sent"] > 1) == (0, 0, True)
    assert result["max_control_rate_hz"] > 0


@pytest.mark.slow
@on_every_bus
def test_both_nodes_give_the_signals_of_model_mode(buses):
    options = "prius-air", "--mode", "lockstep", "--set", f"bus.peer_timeout_s={PATIENCE_S}"
    scenario = "--duration", 40, "--fault", "corrupt@10+10"
    with (
        started("ecu", *options, "--bus", buses[0], "--out", "ecu") as ecu,
        started("plant", *options, *scenario, "--bus", buses[1], "--out", "plant") as plant,
    ):
        for node in (plant, ecu):
            assert node.wait(PATIENCE_S) == 0, node.stderr.read()
    model = hil.run("prius-air", mode="model", duration_s=40, faults="corrupt@10+10")
    assert Path("plant/signals.csv").read_bytes() == (model.folder / "signals.csv").read_bytes()
    for role in ("plant", "ecu"):
        assert "own_id" not in hil.load_run(role).summary["counts"][role]
