"""The compiled sketch under simavr. Lines are made and read here without the host's code."""

import random

import pytest

from tests.support.arduino import CELL, OPEN_V, SAFE, SHORTED_V, protected, thermistor_v

HEATING = (200, 40, 0)
SILENT, HOT, BROKEN = 1, 2, 4
FIELDS = ("version", "uptime_ms", "token", "alarms", "limit", "heater", "fan", "pump", *range(4))


def counts(temp_c):
    return round(thermistor_v(temp_c) / 5 * 25600)


def command(duties=HEATING, cutoff=0, token=7):
    return protected("SET {} {} {} {} {}".format(token, *duties, cutoff))


def keep_sending(arduino, line, duration_s):
    for _ in range(round(duration_s / 0.05)):
        arduino.write(line)
        arduino.run(0.05)


def reports(arduino):
    """Each whole line since the last call, which must be intact."""
    lines = [line for line in arduino.read().splitlines(True) if line.endswith(b"\n")]
    texts = [line.decode().partition("*")[0] for line in lines if line.startswith(b"BTMS ")]
    assert [protected(text) for text in texts] == lines[-len(texts) :]
    return [dict(zip(FIELDS, map(int, text.split()[1:]), strict=True)) for text in texts]


def duties_at(arduino, temp_c, cutoff=0):
    arduino.set_input(CELL, thermistor_v(temp_c))
    keep_sending(arduino, command(cutoff=cutoff), 0.25)
    return arduino.duties


@pytest.fixture
def heating(arduino):
    assert duties_at(arduino, 25) == HEATING
    return arduino


def test_the_heater_is_never_on_from_power_up_and_the_cooling_is_within_a_millisecond(arduino):
    for _ in range(200):
        arduino.run(5e-6)
        assert not arduino.duties[0]
    assert arduino.duties == SAFE
    arduino.run(0.5)
    assert arduino.duties == SAFE
    assert reports(arduino)[-1]["alarms"] == SILENT


def test_a_command_has_no_effect_until_the_cell_has_been_measured(arduino):
    arduino.run(0.001)
    keep_sending(arduino, command(), 0.05)
    assert arduino.duties == SAFE
    arduino.run(0.06)
    assert arduino.duties == HEATING


def test_it_reports_each_input_ten_times_a_second(arduino):
    codes = [300, 1, 1023, 777]
    for pin, code in enumerate(codes):
        arduino.set_input(pin, code * 5 / 1024)
    keep_sending(arduino, command(token=999_999_999), 1.1)
    *earlier, last = reports(arduino)
    assert len(earlier) == 9
    assert last.pop("uptime_ms") == pytest.approx(1030, abs=20)
    assert last.pop("limit") == pytest.approx(counts(60), abs=1)
    assert list(last.values()) == [1, 999_999_999, 0, *HEATING, *(25 * code for code in codes)]


def test_each_duty_reaches_its_own_pin(heating):
    for duties in [(0, 0, 0), (255, 255, 255), (1, 128, 254), (254, 0, 1)]:
        heating.write(command(duties))
        heating.run(0.01)
        assert heating.duties == duties


def test_a_silent_host_turns_the_heater_off_and_the_cooling_on_after_a_second(heating):
    heating.write(command())
    heating.run(0.99)
    assert heating.duties == HEATING
    heating.run(0.03)
    assert heating.duties == SAFE
    heating.write(command())
    heating.run(0.01)
    assert heating.duties == HEATING
    heating.read()
    heating.run(0.25)
    assert [each["alarms"] for each in reports(heating)][:2] == [SILENT, 0]  # Even a brief one.


BAD_LINES = {
    "no CRC": b"SET 1 9 9 9 0\n",
    "no star": protected("SET 1 9 9 9 0").replace(b"*", b" "),
    "empty": b"\n",
    "no end": protected("SET 1 9 9 9 0")[:-1],
    "other word": protected("GET 1 9 9 9 0"),
    "own report": protected("BTMS 1 9 9 9 0"),
    "too few": protected("SET 1 9 9 9"),
    "too many": protected("SET 1 9 9 9 0 0"),
    "empty number": protected("SET 1 9  9 0"),
    "negative": protected("SET 1 -9 9 9 0"),
    "duty too high": protected("SET 1 256 9 9 0"),
    "cut-off too high": protected("SET 1 9 9 9 25601"),
    "wraps to 9": protected(f"SET 1 {2**32 + 9} 9 9 0"),
    "long, good start": protected("SET 000000001 000000009 00009 9 000")[:-1] + b"0\n",
    "long, good end": b"x" * 40 + protected("SET 1 9 9 9 0"),
    "noise": random.Random(0).randbytes(570),  # All that the wire can carry.
}


@pytest.mark.parametrize("kind", BAD_LINES)
def test_a_bad_line_changes_nothing_and_never_feeds_the_watchdog(heating, kind):
    keep_sending(heating, BAD_LINES[kind], 0.8)
    assert heating.duties == HEATING
    keep_sending(heating, BAD_LINES[kind], 0.25)
    assert heating.duties == SAFE
    keep_sending(heating, b"\n" + protected("SET 000000001 000000009 00009 9 000"), 0.5)
    assert heating.duties == (9, 9, 9)


def test_no_line_with_one_bit_flipped_is_obeyed(heating):
    line = command((1, 2, 3))
    for bit in range(8 * len(line)):
        heating.write(command())
        heating.write((int.from_bytes(line) ^ 1 << bit).to_bytes(len(line)) + b"\n")
        heating.run(0.012)
        assert heating.duties == HEATING, bit
    heating.write(line)
    heating.run(0.012)
    assert heating.duties == (1, 2, 3)


@pytest.mark.parametrize(("asked_c", "cutoff_c"), [(40, 40), (60, 60), (90, 60), (900, 60)])
def test_the_host_can_lower_the_cut_off_and_never_raise_it(heating, asked_c, cutoff_c):
    cutoff = counts(asked_c)
    assert duties_at(heating, cutoff_c - 0.3, cutoff) == HEATING
    assert duties_at(heating, cutoff_c + 0.3, cutoff) == SAFE
    assert reports(heating)[-1]["alarms"] == HOT
    assert duties_at(heating, cutoff_c - 3.5, cutoff) == SAFE
    assert duties_at(heating, cutoff_c - 5, cutoff) == HEATING


def test_the_cut_off_needs_no_line_from_the_host(heating):
    heating.set_input(CELL, thermistor_v(61))
    heating.run(0.21)  # Two reports, and well within the watchdog's second.
    assert heating.duties == SAFE


@pytest.mark.parametrize("pin_v", [OPEN_V, SHORTED_V])
@pytest.mark.parametrize("duration_s", [0.005, 0.3], ids=["loose contact", "lasting"])
def test_a_broken_thermistor_counts_as_too_hot(heating, pin_v, duration_s):
    heating.set_input(CELL, pin_v)
    heating.run(duration_s)
    heating.set_input(CELL, thermistor_v(25))
    seen = set()
    for _ in range(5):
        keep_sending(heating, command(), 0.05)
        seen.add(heating.duties)
    assert SAFE in seen
    assert BROKEN in [each["alarms"] for each in reports(heating)[2:]]
    assert heating.duties == HEATING


def test_a_hung_program_is_reset_by_the_chip_s_watchdog(heating):
    heating.hang()
    heating.run(0.1)
    assert heating.duties == HEATING
    heating.read()
    heating.run(0.3)
    assert heating.duties == SAFE
    assert reports(heating)[0]["uptime_ms"] < 110
    assert duties_at(heating, 25) == HEATING
