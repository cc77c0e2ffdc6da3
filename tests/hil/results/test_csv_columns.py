"""Python's `float` and NumPy's `loadtxt` are the references."""

import math
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.bus.protocol import STATE_NAMES
from hil.results import csv_columns
from hil.results.csv_columns import ColumnReader

TABLE = b"time_s,ecu_state,soc\n0,normal,-0.25\n1.5,failsafe,1e-07\n"


def written(content):
    (path := Path("table.csv")).unlink(missing_ok=True)  # To cut a file makes ext4 flush it.
    path.write_bytes(content)
    return path


def read_columns(path, has_blanks):
    return ColumnReader(path, has_blanks=has_blanks).columns()


def quickly(path, has_blanks):
    with mock.patch.object(csv_columns, "_as_edited", None):
        return read_columns(path, has_blanks)


def outcome(read, path, has_blanks):
    try:
        columns = read(path, has_blanks=has_blanks)
    except (ValueError, StopIteration) as error:
        return repr(error)
    return [(name, each.dtype, each.tobytes()) for name, each in columns.items()]


def assert_read_quickly(texts):
    path = written(("a,b\n" + "".join(f"{text},{text}\n" for text in texts)).encode())
    for column in quickly(path, has_blanks=False).values():
        assert list(map(repr, column.tolist())) == [repr(float(text)) for text in texts]


@given(
    st.lists(st.floats() | st.floats(-1e8, 1e8) | st.floats(-1, 1)),
    st.sampled_from(["%.7g", "%.12g", "%.15g", "%.1f", "%r"]),
)
def test_any_floats_come_back_to_the_bit(values, form):
    assert_read_quickly([form % value for value in values])


def test_every_length_with_the_point_in_every_place():
    draw = np.random.default_rng(0)
    numbers = [str(each) for each in draw.integers(10**17, 10**18, 100)] + ["9" * 18, "0" * 18]
    starts = [number[:length] for number in numbers for length in range(1, 19)]
    texts = [f"{each[:place]}.{each[place:]}" for each in starts for place in range(len(each) + 1)]
    assert_read_quickly([sign + text for text in starts + texts for sign in ("", "-")])


@pytest.mark.parametrize("block_bytes", [1, 20, 1000])
def test_states_blanks_and_a_line_cut_short(monkeypatch, block_bytes):
    monkeypatch.setattr(csv_columns, "_BLOCK_BYTES", block_bytes)
    rows = "".join(f"{step},,{name},\n" for step, name in enumerate(STATE_NAMES))
    path = written(f"step,a,plant_state,b\n{rows}7,1,nor".encode())
    columns = quickly(path, has_blanks=True)
    assert columns["step"].tolist() == list(range(len(STATE_NAMES)))
    assert columns["plant_state"].tolist() == list(STATE_NAMES)
    assert all(map(math.isnan, [*columns["a"], *columns["b"]]))


@pytest.mark.parametrize("end", [b"2,normal,1\n", b"2, normal,1\r\n"])
def test_reading_ahead_of_a_file_that_grows_changes_nothing(end):
    whole = TABLE + end
    for written_bytes in range(len(whole) + 1):
        reader = ColumnReader(path := written(whole[:written_bytes]), has_blanks=False)
        reader.read_ahead()
        path.write_bytes(whole)
        assert reader.columns()["soc"].tolist() == [-0.25, 1e-7, 1]


@pytest.mark.parametrize("has_blanks", [False, True])
def test_an_edited_file_gives_what_loadtxt_gives_or_its_error(has_blanks):
    pieces = [b"", *(bytes([code]) for code in b'07.-+e_,;\n\r #"\0\xff'), b"nan", b"\xef\xbb\xbf"]
    for place in range(len(TABLE) + 1):
        for rest in (TABLE[place:], TABLE[place + 1 :], TABLE[place + 3 :], b""):
            for piece in pieces:
                path = written(TABLE[:place] + piece + rest)
                expected = outcome(csv_columns._as_edited, path, has_blanks)
                assert outcome(read_columns, path, has_blanks) == expected, path.read_bytes()
