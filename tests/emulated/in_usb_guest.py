"""What `test_vcan.py` runs in its guest on USB devices, beside the suite of every bus."""

import json
from pathlib import Path

import pytest

from hil import RunError
from hil.bus import links
from hil.bus.adapters.serial_line import stable_path
from hil.cli.link import command as hil_link
from hil.tools.doctor import buses
from hil.tools.doctor.pair import check_pair
from plant_sim.physical import plant
from tests.emulated import gadgets
from tests.support import arduino
from tests.support.commands import wait_until
from tests.support.dummy_cell import DummyCell
from tests.support.ports import get_through, heard, noted, opened
from tests.support.rigs import make_plant, make_rig, readings


def test_slcan_opens_every_time_and_takes_two_frames_in_a_row(stack):
    first, second = gadgets.plugged_in(stack, "slcan")
    two = opened(stack, second.spec)
    assert Path(first.path).resolve().name.startswith("ttyACM")
    for number in range(10):
        one = opened(stack, first.spec)
        frames = [(0x100, bytes([number, index])) for index in range(6)]
        for pair in zip(frames[::2], frames[1::2], strict=True):
            assert [one.send(*each) for each in pair] == [True, True]
            assert (heard(two), heard(two)) == pair
        one.close()
        wait_until(lambda: not first.is_open)
        assert not one.notes


def test_the_doctor_finds_an_slcan_adapter_under_its_stable_name(stack):
    device = Path(gadgets.plugged_in(stack, "slcan")[0].path).resolve()
    wait_until(lambda: stable_path(str(device)) != str(device))
    (finding,) = (each for each in buses.adapters() if each.subject == str(device))
    assert "--bus slcan:/dev/serial/by-id/usb-" in finding.detail


@pytest.fixture
def cell(stack, monkeypatch):
    """The real firmware behind `cdc-acm`."""
    gadgets.require_guest()
    cell = DummyCell(arduino.load(Path("/mnt/firmware"))(), cable=gadgets.UsbSerial)
    stack.callback(cell.unplug)
    monkeypatch.setattr(plant, "Clock", lambda: cell.clock)
    return cell


def test_the_board_obeys_comes_back_after_an_unplug_and_gets_its_last_command(cell):
    notes, model = [], make_plant(make_rig("dummy-cell", {"plant.port": cell.port}))
    model.begin_run(lambda kind, _: notes.append(kind))

    def step():
        cell.sleep(0.01)
        model.advance(1)
        return cell.arduino.duties

    model.apply_command({"air_flow_kgps": 0.0315, "liquid_flow_kgps": 0.0125})
    wait_until(lambda: step()[1:] == (166, 102))  # 65% and 40%, from the rig's tables.
    assert readings(model)["pack_temp_c"] == pytest.approx(cell.temp_c, abs=0.5)
    cell.unplug()
    wait_until(lambda: step() and "board_lost" in notes)
    cell.plug_in()
    model.apply_command({"air_flow_kgps": 0.0, "liquid_flow_kgps": 0.0})
    wait_until(lambda: step()[1:] == (0, 0))

    cell.sleep(0.05)
    model.advance(1)  # A command is due, and is still in flight when the last one follows.
    model.close()
    # By itself the board would wait for a second.
    assert any(cell.sleep(0.01) or cell.arduino.duties == arduino.SAFE for _ in range(50))


@pytest.fixture
def candlelights(stack):
    """On the kernel's own `gs_usb`."""
    return gadgets.plugged_in(stack, "gs_usb")


def link(capsys, name, bitrate_bps=500_000):
    hil_link(name, bitrate_bps, None, is_dry=False, as_json=True)
    return json.loads(capsys.readouterr().out)["commands"]


def test_a_healthy_candlelight_is_left_alone_and_not_warned_of(stack, candlelights, capsys):
    names = [each.interface for each in candlelights]
    for name in names:
        assert link(capsys, name, 83_333)
    one, two = (opened(stack, f"socketcan:{name}") for name in names)
    assert [link(capsys, name, 83_333) for name in names] == [[], []]
    assert {each.level for each in buses.socketcan() if each.subject in names} == {"ok"}
    assert "runs at 83333 bit/s" in one.notes.latest["bitrate_differs"]
    get_through(one, two)
    candlelights[0].go_bus_off()
    noted(one, "bus_off")


def test_a_rate_that_the_kernel_would_round_is_refused(candlelights, capsys):
    name = candlelights[0].interface
    with pytest.raises(RunError, match=r"cannot make that bit rate: it came up at 9\d+ bit/s"):
        link(capsys, name, 970_000)
    assert not links.is_up(name)


def test_the_loopback_test_finds_two_links_at_different_rates(candlelights, capsys):
    names = [each.interface for each in candlelights]
    specs = [f"socketcan:{name}" for name in names]
    link(capsys, names[0], 250_000)
    link(capsys, names[1], 500_000)
    assert check_pair(specs, None, {})[1]["causes"] == ["bit rate"]
    link(capsys, names[1], 250_000)
    findings, figures = check_pair(specs, None, {})
    assert [each for each in findings if each.level == "problem"] == []
    assert figures["bitrate_bps"] == 250_000


def test_libusb_takes_only_an_adapter_that_is_down_and_gives_it_back(stack, candlelights, capsys):
    name = candlelights[0].interface
    link(capsys, name)
    with pytest.raises(RunError, match=f"is up as {name}.*--bus socketcan:{name}"):
        opened(stack, candlelights[0].spec)
    links.run_ip(["link", "set", name, "down"])
    port = opened(stack, candlelights[0].spec)
    assert not links.exists(name)
    port.close()
    wait_until(lambda: links.exists(name))
