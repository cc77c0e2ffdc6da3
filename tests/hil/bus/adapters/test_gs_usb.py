"""What is special to a candleLight through libusb. `test_every_bus.py` has the rest."""

import pytest
import usb.core

from hil import InputError, RunError
from hil.bus.wire import Wire
from tests.support.adapters import plugged_in
from tests.support.commands import wait_until
from tests.support.ports import WITH_FD, get_through, noted, opened


@pytest.fixture
def adapters(stack):
    return plugged_in(stack, "gs_usb")


# The clocks of a candleLight, a candleLight FD, and boards with an STM32G0 or G4.
@pytest.mark.parametrize("clock_mhz", [48, 40, 64, 80, 160, 170])
def test_the_registers_give_the_usual_rates_on_every_clock(stack, adapters, clock_mhz):
    adapters[0].clock_hz = clock_mhz * 1_000_000
    for rate_bps in (20_000, 83_333, 125_000, 250_000, 500_000, 1_000_000):
        port = opened(stack, adapters[0].spec, Wire(rate_bps))
        assert adapters[0].bitrate_bps == rate_bps
        assert 0.85 <= adapters[0].sample_point <= 0.9
        port.close()


def test_a_rate_that_the_clock_cannot_make_is_refused_with_its_neighbours(stack, adapters):
    with pytest.raises(InputError, match=r"48 MHz cannot make bus.bitrate_bps = 501000.*500000"):
        opened(stack, adapters[0].spec, Wire(501_000))
    assert not adapters[0].is_in_use


def test_can_fd_is_refused_at_the_start_and_the_adapter_is_free_again(stack, adapters):
    with pytest.raises(InputError, match=r"needs CAN FD, and gs_usb has none.*SocketCAN"):
        opened(stack, adapters[0].spec, WITH_FD)
    get_through(*(opened(stack, each.spec) for each in adapters))


@pytest.mark.parametrize(
    "options", [{"serial": "0029A1"}, {"bus": 1, "address": 3}, {"usb_port": "1-1.2"}, {"index": 1}]
)
def test_an_option_picks_the_adapter(stack, adapters, options):
    assert not opened(stack, "gs_usb:0", **options).notes
    assert [each.is_in_use for each in adapters] == [False, True]


def test_closing_an_unplugged_adapter_does_not_reset_the_one_that_has_its_index_now(
    stack, adapters
):
    one, _ = (opened(stack, each.spec) for each in adapters)
    adapters[0].unplug()
    noted(one, "device_lost")
    one.close()
    assert (adapters[1].resets, adapters[1].is_in_use) == (1, True)


def test_clones_with_one_serial_number_are_told_apart_by_their_sockets(stack, adapters):
    adapters[1].serial = adapters[0].serial
    port = opened(stack, adapters[0].spec)
    adapters[0].unplug()
    noted(port, "device_lost")
    assert not any(port.receive(0.1) or adapters[1].is_in_use for _ in range(5))
    adapters[0].plug_in()
    wait_until(lambda: adapters[0].is_in_use)


def test_a_missing_peer_shows_as_errors_before_any_queue_is_full(stack, adapters):
    port = opened(stack, adapters[0].spec)
    assert port.send(0x100, b"")
    noted(port, "error_passive")


def test_each_mistake_in_opening_is_explained(stack, adapters, monkeypatch):
    with pytest.raises(RunError, match="none of the 2 gs_usb adapters here has the index 2"):
        opened(stack, "gs_usb:2")
    with pytest.raises(RunError, match="has the serial X"):
        opened(stack, "gs_usb:0", serial="X")
    with pytest.raises(RunError, match="has the bus 7"):
        opened(stack, "gs_usb:0", bus=7)
    adapters[0].is_forbidden = True
    with pytest.raises(RunError, match=r"You may not open gs_usb:0.*udev rule"):
        opened(stack, "gs_usb:0")

    def no_libusb(**_):
        raise usb.core.NoBackendError("No backend available")

    monkeypatch.setattr(usb.core, "find", no_libusb)
    with pytest.raises(RunError, match="Install libusb"):
        opened(stack, "gs_usb:0")
