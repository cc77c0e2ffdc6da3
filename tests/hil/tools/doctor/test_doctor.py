"""`hil doctor` and `hil link`, on made-up devices. `make test-vcan` has real interfaces."""

import json
import os
from pathlib import Path

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from hil import InputError, RunError
from hil.bus import links
from hil.bus.adapters import slcan
from hil.bus.links import Link
from hil.core import privileges
from hil.core.clock import Clock
from hil.tools.doctor import buses, host
from tests.support.commands import hil

SOUND = {"is_up": True, "queue_frames": 10, "state": "ERROR-ACTIVE"}
SOUND |= {"bitrate_bps": 250_000, "restart_ms": 100}


@pytest.fixture
def can0(monkeypatch):
    def make(**changes):
        monkeypatch.setattr(links, "names", lambda: ["can0"])
        monkeypatch.setattr(links, "read", {"can0": Link("can0", **SOUND | changes)}.get)

    return make


def test_it_covers_each_subject_and_whatever_is_wrong_has_a_cure():
    Path("file").touch()
    done = hil("doctor", "--json", env=os.environ | {"NUMBA_CACHE_DIR": "file"})
    found = {each["subject"]: each for each in json.loads(done.stdout)["findings"]}
    assert done.returncode == 0
    assert found.keys() >= {"system", "real-time priority", "timer latency", "local bus"}
    assert "NUMBA_CACHE_DIR" in found["Numba cache"]["cure"]
    assert all(each["cure"] for each in found.values() if each["level"] != "ok")


def test_a_32_bit_system_is_a_problem(monkeypatch):
    monkeypatch.setattr(host.struct, "calcsize", lambda _: 4)
    assert next(host.system()).level == "problem"


def test_refused_rights_come_with_their_limits():
    priority, memory = host.judge_privileges(privileges.none())
    assert ("rtprio 49" in priority.cure, "memlock unlimited" in memory.cure) == (True, True)


@pytest.mark.parametrize(("stall_every", "level"), [(500, "ok"), (50, "warning")])
def test_timer_latency_is_judged_by_its_99th_percentile(stall_every, level):
    times_ns = [0]

    def sleep(duration_s):
        late_ns = 30_000 if len(times_ns) % stall_every else 20_000_000
        times_ns.append(times_ns[-1] + round(duration_s * 1e9) + late_ns)

    finding = host.judge_wakeups(host.wakeups_us(Clock(lambda: times_ns[-1], sleep)))
    assert finding.level == level
    assert "30 µs (p50)" in finding.detail
    assert "20,000 µs (max)" in finding.detail


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"is_up": False}, "is down"),
        ({"state": "BUS-OFF"}, "is bus-off"),
        ({"restart_ms": 0}, "would not restart"),
        ({"queue_frames": 1000}, "old commands"),
    ],
)
def test_what_the_doctor_finds_wrong_with_a_link_is_mended_by_its_cure(can0, changes, words):
    can0()
    assert [each.level for each in buses.socketcan()] == ["ok"]
    assert links.steps("can0", 250_000, None) == []
    can0(**changes)
    (warning,) = (each for each in buses.socketcan() if each.level == "warning")
    assert words in warning.detail
    assert "`hil link can0 --bitrate 250000`" in warning.cure
    assert links.steps("can0", 250_000, None)


def test_a_candlelight_that_the_kernel_cannot_restart_is_sound_without(can0):
    """`make test-vcan` has the real driver."""
    can0(restart_ms=0, driver="gs_usb", bitrate_bps=83_333)
    assert [each.level for each in buses.socketcan()] == ["ok"]
    assert links.steps("can0", 83_334, None) == []
    assert [each for each in links.steps("can0", 500_000, None) if "restart-ms" in each] == []


def test_a_link_that_cannot_be_made_is_explained(can0):
    can0()
    with pytest.raises(RunError, match=r"no CAN interface can1\. This machine has can0"):
        links.steps("can1", 500_000, None)
    with pytest.raises(InputError, match="cannot name"):
        links.steps("-x; reboot", 500_000, None)


def test_a_dry_run_prints_the_commands():
    printed = hil("link", "vcan77", "--dry-run").stdout.splitlines()
    assert printed == ["ip link add dev vcan77 mtu 72 type vcan", "ip link set dev vcan77 up"]
    assert not links.exists("vcan77")


def test_adapters_are_found_with_what_keeps_them_from_working(tmp_path, monkeypatch):
    port = ListPortInfo("ttyUSB0")
    port.vid, port.description = 0x0403, "CANUSB"
    monkeypatch.setattr(list_ports, "comports", lambda: [port, ListPortInfo("ttyS0")])
    monkeypatch.setattr(slcan, "latency_timer_ms", lambda device: 16)
    monkeypatch.setattr(links, "USB_DEVICES", tmp_path / "usb")
    for name, ids in {"1-1": "1d50 606f", "1-2": "0c72 000c", "1-3": "046d c077"}.items():
        (tmp_path / "usb" / name).mkdir(parents=True)
        for key, value in zip(("idVendor", "idProduct"), ids.split(), strict=True):
            (tmp_path / "usb" / name / key).write_text(f"{value}\n")
    (tmp_path / "usb/1-1/1-1:1.0/net/can0").mkdir(parents=True)
    found = [f"{each.subject}: {each.detail}; {each.cure}" for each in buses.adapters()]
    expected = "slcan:ttyUSB0", "dialout", "latency_timer", "has it as can0", "pcan:PCAN_USBBUS1"
    for text, words in zip(found, expected, strict=True):
        assert words in text
