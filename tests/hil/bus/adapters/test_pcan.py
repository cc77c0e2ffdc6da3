"""What is special to PEAK's library. `test_every_bus.py` has the rest."""

import pytest

from hil import InputError, RunError
from hil.bus.port import ERROR
from hil.bus.wire import Wire
from tests.support import pcan
from tests.support.adapters import plugged_in
from tests.support.ports import WITH_FD, get_through, heard, noted, opened


@pytest.fixture
def adapters(stack):
    return plugged_in(stack, "pcan")


@pytest.mark.parametrize("rate_bps", [33_333, 47_619, 83_333, 95_238, 125_000, 800_000])
def test_the_registers_give_the_rate_that_was_asked_for(stack, adapters, rate_bps):
    assert not opened(stack, adapters[0].spec, Wire(rate_bps)).notes
    assert adapters[0].bitrate_bps == rate_bps


def test_a_rate_without_a_preset_is_refused_and_a_rounded_name_is_told(stack, adapters):
    with pytest.raises(InputError, match=r"pcan cannot do bus.bitrate_bps = 400000.* 83333, "):
        opened(stack, adapters[0].spec, Wire(400_000))
    with pytest.raises(InputError, match="pcan cannot do"):
        opened(stack, adapters[0].spec, Wire(400_000), tseg1=13)
    port = opened(stack, adapters[0].spec, Wire(83_000))
    assert port.notes.latest == {"bitrate_differs": "pcan takes 83000 to mean 83333 bit/s"}


def test_can_fd_has_both_rates_exactly_or_does_not_open(stack, adapters):
    opened(stack, adapters[0].spec, Wire(250_000, 5_000_000))
    assert (adapters[0].bitrate_bps, adapters[0].data_bitrate_bps) == (250_000, 5_000_000)
    for wire in (Wire(500_000, 3_000_000), Wire(501_000, 2_000_000)):
        with pytest.raises(InputError, match="pcan cannot do CAN FD at"):
            opened(stack, adapters[1].spec, wire)


def test_the_users_own_registers_are_taken_if_they_give_the_rigs_rates(stack, adapters):
    nominal = {"f_clock_mhz": 20, "nom_brp": 1, "nom_tseg1": 31, "nom_tseg2": 8, "nom_sjw": 8}
    data = {"data_brp": 1, "data_tseg1": 7, "data_tseg2": 2, "data_sjw": 2}
    assert not opened(stack, adapters[0].spec, WITH_FD, **nominal, **data).notes
    with pytest.raises(InputError, match="it would have 500000 and 1000000"):
        opened(stack, adapters[1].spec, WITH_FD, **nominal, **data | {"data_brp": 2})
    with pytest.raises(InputError, match="give all of nom_brp"):
        opened(stack, adapters[1].spec, WITH_FD, **nominal)


@pytest.mark.parametrize("wire", [Wire(500_000), WITH_FD])
@pytest.mark.parametrize("returns_it", [False, True])
@pytest.mark.parametrize(
    ("status", "kinds"),
    [(pcan.BUSOFF, {"bus_off"}), (pcan.BUSHEAVY, {"error_passive"}), (2, {"overrun"}), (0, set())],
)
def test_a_status_message_is_never_data(stack, adapters, wire, returns_it, status, kinds):
    port = opened(stack, adapters[0].spec, wire)
    adapters[0].tell(3, pcan.STATUS, [0, 0, 0, status], status * returns_it)
    adapters[0].tell(0x123, 0, b"last")
    frames = list(iter(lambda: heard(port), (0x123, b"last")))
    assert [bool(frame_id & ERROR) for frame_id, _ in frames] == [True] * len(kinds)
    assert port.notes.keys() - {"bus_recovered"} == kinds


def test_its_error_frames_are_named_as_socketcans_are(stack, adapters):
    """In SocketCAN's terms, a stuff error's ID and place would read as an overrun."""
    one = opened(stack, adapters[0].spec)
    one.send(0x100, b"")
    noted(one, "no_ack")
    two = opened(stack, adapters[1].spec, Wire(250_000))
    # Bus error, with counters; a stuff error, in the ID; 128 errors in receiving.
    assert heard(two) == (ERROR | 0x288, bytes([0, 0, 0x04, 0x02, 0, 0, 0, 128]))
    assert set(two.notes) == {"error_frame"}


def test_an_echo_that_the_user_asks_for_is_dropped(stack, adapters):
    one = opened(stack, adapters[0].spec, receive_own_messages=True)
    two = opened(stack, adapters[1].spec)
    get_through(one, two)
    two.send(0x200, b"")
    assert heard(one) == (0x200, b"")


def test_it_restarts_after_a_bus_off_unless_told_not_to(stack, adapters):
    opened(stack, adapters[0].spec)
    opened(stack, adapters[1].spec, auto_reset=False)
    assert [0x07 in each.settings for each in adapters] == [True, False]


def test_each_mistake_in_opening_is_explained(stack, adapters):
    with pytest.raises(InputError, match=r"'USB1' is no channel.*PCAN_USBBUS1"):
        opened(stack, "pcan:USB1")
    with pytest.raises(RunError, match=r"Cannot open the bus pcan:PCAN_USBBUS3.*plugged in"):
        opened(stack, "pcan:PCAN_USBBUS3")
