import math

import cantools
import e2e
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.bus import protocol
from hil.bus.codec import Decoder, Encoder
from hil.bus.protocol import PROTECTION
from hil.bus.signals import raw_range

MESSAGES = protocol.database().messages
THERMAL = protocol.message("PackThermal")
READING = {"step": 7, "plant_state": 0, "pack_temp_c": 27.3, "air_temp_c": 25, "coolant_temp_c": 25}


@st.composite
def message_and_values(draw):
    message = draw(st.sampled_from(MESSAGES))
    signals = [signal for signal in message.signals if signal.name not in PROTECTION]
    return message, {s.name: draw(st.floats(s.minimum, s.maximum)) for s in signals}


class Notes(list):
    def __call__(self, kind, detail):
        self.append(kind)


def protected(raw_values, counter=0):
    """A frame made by cantools and autosar-e2e alone."""
    raw = dict.fromkeys(READING, 0) | raw_values | {"crc": 0, "counter": counter}
    data = bytearray(THERMAL.encode(raw, scaling=False, strict=False))
    e2e.p01.e2e_p01_protect(data, THERMAL.frame_id, increment_counter=False)
    return bytes(data)


@given(message_and_values())
def test_cantools_reads_what_we_send_and_autosar_e2e_accepts_it(drawn):
    message, values = drawn
    notes = Notes()
    data = Encoder(message, notes).encode(values)
    theirs = message.decode(data, decode_choices=False)
    ours = Decoder(message, notes).decode(data)
    assert e2e.p01.e2e_p01_check(bytearray(data), message.frame_id)
    assert notes == []
    for name, value in values.items():
        step = message.get_signal_by_name(name).scale
        assert abs(theirs[name] - value) <= step * 0.5001
        assert ours[name] == pytest.approx(theirs[name], abs=step * 1e-6)


def test_crc_and_counter_follow_autosar_e2e_through_a_wrap():
    encoder = Encoder(THERMAL, Notes())
    reference = bytearray(encoder.encode(READING))
    for _ in range(40):
        e2e.p01.e2e_p01_protect(reference, THERMAL.frame_id)
        assert encoder.encode(READING) == reference


def test_a_decimal_comes_out_as_it_went_in():
    data = Encoder(THERMAL, Notes()).encode(READING)
    assert Decoder(THERMAL, Notes()).decode(data) == READING


@pytest.mark.parametrize(
    ("sent", "received", "noted"),
    [
        (120.004, 120, []),
        (120.01, 120, ["value_clamped"]),
        (math.inf, 120, ["value_clamped"]),
        (-1e300, -40, ["value_clamped"]),
        (math.nan, math.nan, []),
    ],
)
def test_a_value_out_of_range_is_clamped_and_nan_is_not_available(sent, received, noted):
    notes = Notes()
    data = Encoder(THERMAL, notes).encode(READING | {"pack_temp_c": sent})
    values = Decoder(THERMAL, notes).decode(data)
    assert values == pytest.approx(READING | {"pack_temp_c": received}, nan_ok=True)
    assert notes == noted


def test_every_flipped_bit_is_rejected():
    bits = int.from_bytes(protected({"step": 1234}), "little")
    notes = Notes()
    for bit in range(64):
        assert Decoder(THERMAL, notes).decode((bits ^ 1 << bit).to_bytes(8, "little")) is None
    assert notes == ["bad_crc"] * 64


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"", "wrong_length"),
        (protected({})[:7], "wrong_length"),
        (protected({}) + bytes(4), "wrong_length"),
        (protected({"pack_temp_c": 16001}), "out_of_range"),
        (protected({"plant_state": 3}), "out_of_range"),
        (protected({}, counter=15), "bad_counter"),
    ],
)
def test_a_bad_frame_is_rejected_with_its_reason(data, kind):
    notes = Notes()
    assert Decoder(THERMAL, notes).decode(data) is None
    assert notes == [kind]


@pytest.mark.parametrize(
    ("raw", "counter", "is_accepted"),
    [
        ({"pack_temp_c": 16000}, 14, True),
        ({"pack_temp_c": 16001}, 14, False),
        ({"pack_temp_c": 16382}, 14, False),
        ({"pack_temp_c": 16383}, 14, True),
        ({"plant_state": 2}, 0, True),
        ({"plant_state": 3}, 0, False),
        ({}, 15, False),
    ],
)
def test_each_check_lets_its_last_good_value_through(raw, counter, is_accepted):
    assert (Decoder(THERMAL, Notes()).decode(protected(raw, counter)) is not None) == is_accepted


def test_a_sender_that_starts_afresh_may_use_any_counter():
    notes = Notes()
    decoder = Decoder(THERMAL, notes)
    decoder.decode(protected({}, 4))
    decoder.forget()
    assert (decoder.decode(protected({}, 4)) is not None, notes) == (True, [])


THEIRS = cantools.database.load_string(
    """VERSION ""
BO_ 300 Theirs: 8 Plant
 SG_ crc : 0|8@1+ (1,0) [0|255] "" ECU
 SG_ counter : 8|4@1+ (1,0) [0|14] "" ECU
 SG_ signed : 12|4@1- (0.5,0) [0|0] "" ECU
 SG_ motorola : 23|13@0+ (0.392156862745098,-3) [0|0] "" ECU
 SG_ both : 26|19@0- (-0.01,7) [-2000|2000] "" ECU
 SG_ top : 48|16@1- (1,0) [-32768|32767] "" ECU
""",
    "dbc",
).messages[0]


@given(st.data())
def test_signed_and_big_endian_signals_are_packed_as_cantools_packs_them(data):
    signals = [each for each in THEIRS.signals if each.name not in PROTECTION]
    raw = {each.name: data.draw(st.integers(*raw_range(each))) for each in signals}
    values = {each.name: raw[each.name] * each.scale + each.offset for each in signals}
    notes = Notes()
    frame = Encoder(THEIRS, notes).encode(values)
    assert THEIRS.decode(frame, scaling=False) == raw | {"crc": frame[0], "counter": 0}
    assert e2e.p01.e2e_p01_check(bytearray(frame), THEIRS.frame_id)
    assert Decoder(THEIRS, notes).decode(frame) == pytest.approx(values)
    assert notes == []


def test_a_repeat_is_rejected_and_a_gap_is_only_counted():
    notes = Notes()
    decoder = Decoder(THERMAL, notes)
    accepted = [decoder.decode(protected({}, counter)) is not None for counter in (13, 14, 0, 0, 2)]
    assert accepted == [True, True, True, False, True]
    assert notes == ["bad_counter", "frame_lost"]


def test_each_signal_that_is_clamped_is_named():
    for name in READING:
        details = []
        encoder = Encoder(THERMAL, lambda _, detail: details.append(detail))  # noqa: B023
        encoder.encode(READING | {name: 1e9})
        assert details == [f"{name} was beyond its range on the bus"]
    assert (encoder.name, encoder.frame_id) == ("PackThermal", 0x180)


def test_only_an_intact_frame_is_shown_for_its_bad_counter():
    decoder, shown = Decoder(THERMAL, Notes()), []
    decoder.on_bad_counter = lambda values: shown.append(values["step"])
    for data in (protected({"step": 1}), protected({"step": 2}), protected({"step": 3})[:7]):
        decoder.decode(data)
    assert shown == [2]
