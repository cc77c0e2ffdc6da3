"""Whether a rig's frames fit its bit rate and its serial line."""

import pytest
from cantools.database.can import Message

import hil
from hil import InputError
from hil.bus import spec
from hil.bus.wire import Wire
from hil.rig.traffic import Traffic
from tests.support.commands import hil as command
from tests.support.rigs import ZHU, make_rig


@pytest.mark.parametrize(
    ("length", "is_extended", "bits"), [(8, False, 135), (8, True, 160), (0, False, 55)]
)
def test_a_frames_length_is_that_of_davis_et_al(length, is_extended, bits):
    """Real-Time Systems 35 (2007): 55 + 10 bits a byte, or 80 + 10 with an extended ID."""
    message = Message(1, "Any", length, [], is_extended_frame=is_extended)
    assert Wire(1_000_000).can_s(message) == pytest.approx(bits * 1e-6)
    line = f"{'T00000001' if is_extended else 't001'}{length}{'00' * length}\r"
    assert Wire(1, baud=10).serial_s(message) == len(line)


def check(bus, settings):
    traffic = Traffic(make_rig(ZHU, settings), spec.parse(bus))
    traffic.wire.check(traffic.flows, traffic.steps_per_s)


def test_a_kilohertz_needs_more_than_500_kbit_per_s():
    kilohertz = {"timing.control_period_s": 0.001}
    with pytest.raises(InputError, match=r"4,001 frames a second, which is 108.0% .* 500000 bit/s"):
        check("socketcan:can0", kilohertz)
    check("socketcan:can0", kilohertz | {"bus.bitrate_bps": 1_000_000})


def test_a_uart_limits_the_speed_and_plain_usb_does_not():
    check("slcan:/dev/ttyUSB0", {"run.speed": 140})
    for bus in ("slcan:/dev/ttyUSB0", "slcan:/dev/ttyACM0@115200"):
        with pytest.raises(InputError, match="serial line carries at 115200 baud"):
            check(bus, {"run.speed": 160})
    check("slcan:/dev/ttyUSB0@1000000", {"run.speed": 160})
    check("slcan:/dev/ttyACM0", {"run.speed": 160})


def test_a_run_is_refused_before_its_bus_is_opened_and_a_tight_deadline_is_warned_of():
    refused = command("plant", "--bus", "slcan:absent", "--speed", 1000)
    assert (refused.returncode, "Lower --speed" in refused.stderr) == (2, True)
    tight = command("plant", "--bus", "slcan:absent", "--speed", 100)
    assert "take up to 6.5 ms on slcan:absent, and its deadline is 1 ms" in tight.stderr


def test_the_summary_has_the_load_that_a_wire_would_have():
    run = hil.run(mode="model", duration_s=100)
    frames = len((run.folder / "bus.log").read_text().splitlines())
    assert run.summary["bus"]["load"] == pytest.approx(frames * 135 / 500_000 / 100, abs=1e-6)
