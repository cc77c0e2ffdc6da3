"""Reading logs: every format, and damage in each."""

import gzip
from pathlib import Path

import can
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import InputError
from hil.bus.logs.bus_log import read_log
from hil.bus.port import ERROR, EXTENDED, FD, REMOTE
from tests.support.logs import write_log


def frames_of(path):
    log = read_log(Path(path))
    return [log.frame(index) for index in range(len(log))]


def read(content):
    Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_log(Path("log"))


def written(suffix, count, **options):
    """By python-can: frame n has n in its data."""
    with can.Logger(f"made.{suffix}", **options) as writer:
        for n in range(count):
            data = n.to_bytes(8, "little")
            writer(can.Message(1.7e9 + n / 100, 0x123, is_extended_id=False, data=data))
    return Path(f"made.{suffix}").read_bytes()


def numbers(log):
    return [int.from_bytes(log.frame(index)[1], "little") for index in range(len(log))]


def test_every_kind_of_frame_comes_back_from_our_own_log():
    frames = [
        (0x123, b"\x01\x02"),
        (0x123 | EXTENDED, b""),
        (0x7FF | REMOTE, b""),
        (0x1ABCDEF0 | EXTENDED | FD, bytes(range(64))),
        (0x040 | ERROR, bytes(8)),  # python-can alone takes a bus-off for a data frame,
        (0x088 | ERROR, bytes(range(8))),  # and drops the class and data of this one.
    ]
    assert frames_of(write_log([(0, *each) for each in frames])) == frames


@pytest.mark.parametrize("suffix", ["log", "asc", "blf", "trc"])
def test_the_format_is_told_by_the_content_even_in_an_archive(suffix):
    raw = written(suffix, 30)
    for log in (read(raw), read(gzip.compress(raw))):
        assert (numbers(log), log.damaged) == (list(range(30)), 0)
        assert log.elapsed_s(29) == pytest.approx(0.29, abs=2e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_that_windows_has_saved_is_read(encoding):
    text = written("log", 3).decode().replace("\n", "\r\n")
    assert numbers(read(text.encode(encoding))) == [0, 1, 2]


@pytest.mark.parametrize("suffix", ["log", "asc", "trc"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda line: line.replace("123", "1G3"),
        lambda line: line.replace("123", "923"),
        lambda line: line.replace("00000000 R", "0000000").replace(" 00 00 00", ""),
        lambda line: line[:14],
        lambda line: "\0" * 40,
        lambda line: "\udcff\udcfe junk",
    ],
)
def test_a_damaged_line_is_named_and_costs_no_other(suffix, spoil):
    lines = written(suffix, 10).decode().splitlines()
    at = next(n for n, line in enumerate(lines) if "04000000" in line.replace(" ", "")[-18:])
    lines[at] = spoil(lines[at])
    log = read("\n".join([*lines, ""]).encode(errors="surrogateescape"))
    assert numbers(log) == [0, 1, 2, 3, 5, 6, 7, 8, 9]
    assert log.first_damaged == [f"line {at + 1}"]


def test_a_last_line_that_a_crash_has_cut_is_damage_but_a_whole_one_is_not():
    text = "(1.0) can0 123#0000000000000000\n(2.0) can0 123#0100000000000000"
    assert (len(read(text)), read(text).damaged) == (2, 0)
    assert (len(read(text[:-4])), read(text[:-4]).damaged) == (1, 1)


def test_an_asc_keeps_its_base_and_relative_times_and_its_other_events_are_no_damage():
    log = read(
        "date Mo Mär 4 10:00:00 2024\nbase dec  timestamps relative\n"
        "   0.500000 1  291  Rx   d 2 16 255\n"
        "   0.250000 1  Statistic: D 0 R 0 XD 0 XR 0 E 0 O 0 B 0.00%\n"
        "   0.000000 CAN 1 Status:chip status error active\n"
        "   0.000000 Li 2a Rx 2 00 01 checksum = 3d\n"
        "   0.250000 1  ErrorFrame\n"
        "   1.000000 1  291x Tx   r 4\n"
    )
    assert frames_of("log") == [(291, b"\x10\xff"), (ERROR, b""), (291 | EXTENDED | REMOTE, b"")]
    assert (list(log.times_us), log.damaged) == ([500_000, 1_000_000, 2_000_000], 0)


def test_a_blf_goes_on_after_a_damaged_container_and_keeps_the_start_of_a_cut_one():
    raw = bytearray(written("blf", 300, max_container_size=1000))
    cut = read(raw[:-30])
    assert (cut.damaged, numbers(cut)) == (1, list(range(len(cut))))
    assert 280 < len(cut) < 300
    middle = raw.index(b"LOBJ", len(raw) // 2)
    raw[middle + 40 : middle + 50] = bytes(10)
    log = read(raw)
    assert log.damaged
    assert (numbers(log)[0], numbers(log)[-1]) == (0, 299)
    assert 300 - 23 <= len(set(numbers(log))) == len(log) < 300  # A container holds 21 or so.


def test_a_blf_object_of_size_zero_does_not_hold_the_reader():
    raw = bytearray(written("blf", 5, compression_level=0))
    second = raw.index(b"LOBJ", 144 + 32 + 4)
    raw[second + 8 : second + 12] = bytes(4)
    assert (numbers(read(raw)), read(raw).damaged) == ([0, 2, 3, 4], 1)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["log", "asc", "blf", "trc"])
def test_no_damage_gives_anything_but_a_log_or_a_sentence(suffix):
    whole = written(suffix, 6, compression_level=0)

    @settings(max_examples=40)
    @given(st.dictionaries(st.integers(0, len(whole) - 1), st.integers(0, 255), min_size=1))
    def check(changes):
        try:
            log = read(bytes(changes.get(at, byte) for at, byte in enumerate(whole)))
        except InputError:
            return
        assert len(log) <= 6

    check()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time_s,soc\n0,1\n", "is not a bus log"),
        ("  can0  123   [2]  11 22\n", "candump -L"),
        (b"LOGG\x90\0\0\0", "cannot be read as BLF"),
        (";$FILEVERSION=2.1\n1 0.0 DT 1 0123 Rx - 1 00\n", "cannot be read as TRC"),
    ],
)
def test_what_is_no_log_is_refused_with_the_reason(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_folder_has_both_parts_of_a_log_that_rolled_over():
    write_log([(0, 1, b"")], "bus.log.1")
    write_log([(1000, 2, b"")], "bus.log")
    assert frames_of(".") == [(1, b""), (2, b"")]


@pytest.mark.parametrize(
    ("name", "frames", "ids", "duration_s"),
    [("orion_bms2_candump.log", 10_000, 116, 7.0), ("vector_issue_1256.asc", 1457, 6, 7.9)],
)
def test_real_logs_are_read_and_described(shared_data, command, name, frames, ids, duration_s):
    result = command("replay", shared_data / "canlogs" / name, "--json")
    log = result.json["log"]
    assert (log["frames"], log["foreign_frames"], log["damaged_lines"]) == (frames, frames, 0)
    assert (len(log["messages"]), round(log["duration_s"], 1)) == (ids, duration_s)
    assert (result.status, "[mapping]" in result.error) == (2, True)
    assert not Path("runs").exists()
