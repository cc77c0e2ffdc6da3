"""Naming, claiming and opening a bus, and the port around it."""

import can
import pytest

from hil import InputError, RunError
from hil.bus import links, port, spec
from hil.bus.locks import lock
from hil.bus.opening import open_bus
from hil.bus.spec import BusSpec
from hil.bus.wire import Wire
from tests.support.commands import leftovers
from tests.support.ports import CLASSIC, WITH_FD


@pytest.fixture
def devices(tmp_path, monkeypatch):
    monkeypatch.setattr(links, "_NET_DEVICES", tmp_path)

    def add(name, flags):
        (tmp_path / name).mkdir(exist_ok=True)
        (tmp_path / name / "flags").write_text(f"{flags}\n")
        (tmp_path / name / "type").write_text("280\n")

    return add


def test_a_channel_may_hold_colons_and_slashes():
    bus = spec.parse("slcan:/dev/serial/by-path/pci-0:1 a")
    assert (bus.interface, bus.channel) == ("slcan", "/dev/serial/by-path/pci-0:1 a")
    assert bus.label == "pci-0_1_a"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("vcan0", "INTERFACE:CHANNEL"),
        ("socketcan:", "INTERFACE:CHANNEL"),
        ("socketcn:can0", "Did you mean 'socketcan'"),
        ("virtual:x", "inside one process"),
        ("local:../x", "cannot name"),
        ("slcan:socket://localhost:1", "not a serial device"),
        ("slcan:/dev/ttyUSB0@fast", "optional baud rate"),
    ],
)
def test_a_bad_name_is_explained(text, words):
    with pytest.raises(InputError, match=words):
        spec.parse(text)


def test_auto_takes_vcan0_only_when_it_is_up_and_never_a_physical_bus(devices):
    devices("can0", "0x40081")
    assert spec.auto("hil") == BusSpec("local", "hil")
    devices("vcan0", "0x80")
    assert spec.auto("hil") == BusSpec("local", "hil")
    devices("vcan0", "0x81")
    assert spec.auto("hil") == BusSpec("socketcan", "vcan0")


def test_a_missing_or_down_interface_comes_with_its_cure(devices):
    with pytest.raises(RunError, match=r"vcan3 does not exist.*`hil link vcan3`"):
        open_bus(BusSpec("socketcan", "vcan3"), CLASSIC)
    devices("can1", "0x80")
    with pytest.raises(RunError, match=r"can1 is down.*`hil link can1 --bitrate 250000`"):
        open_bus(BusSpec("socketcan", "can1"), Wire(250_000))
    devices("can1", "0x81")
    with pytest.raises(RunError, match=r"not set up for CAN FD.*--data-bitrate 2000000`"):
        open_bus(BusSpec("socketcan", "can1"), WITH_FD)


def test_a_node_does_not_poll_where_that_would_hold_up_its_frames(devices, tmp_path):
    for name, subsystem in (("can0", "spi"), ("can1", "usb")):
        devices(name, "0x81")
        (tmp_path / name / "device").mkdir()
        (tmp_path / name / "device" / "subsystem").symlink_to(f"../../bus/{subsystem}")
    names = "socketcan:can0", "socketcan:can1", "local:a", "slcan:a", "gs_usb:0", "kvaser:0"
    assert [each for each in names if spec.parse(each).suffers_from_polling] == [
        "socketcan:can0",
        "gs_usb:0",
        "kvaser:0",
    ]


def test_python_cans_hidden_settings_are_ignored(channel, monkeypatch):
    monkeypatch.setenv("CAN_CONFIG", '{"receive_own_messages": true}')
    with open_bus(BusSpec("local", channel), CLASSIC) as bus:
        bus.send(can.Message())
        assert bus.recv(0) is None


def test_a_bus_has_one_node_of_each_role_at_a_time(channel):
    bus = BusSpec("local", channel)
    refused = pytest.raises(RunError, match="already has a running plant")
    with lock(bus, "plant"), lock(bus, "ecu"), refused, lock(bus, "plant"):
        pass
    with lock(bus, "plant"):
        assert leftovers(channel)
    assert not leftovers(channel)
    with lock(BusSpec("kvaser", 30 * channel), "plant"):
        pass


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({"is_extended_id": False}, 0x80),
        ({"is_extended_id": True}, 0x80 | port.EXTENDED),
        ({"is_error_frame": True}, 0x80 | port.ERROR),
        ({"is_extended_id": False, "is_remote_frame": True}, 0x80 | port.REMOTE),
    ],
)
def test_no_other_kind_of_frame_passes_for_one_of_our_ids(channel, flags, expected):
    bus = BusSpec("local", channel)
    with open_bus(bus, CLASSIC) as theirs, open_bus(bus, CLASSIC) as ours:
        theirs.send(can.Message(arbitration_id=0x80, **flags))
        assert port.CanPort(ours, None, print).receive(0) == (expected, b"")
