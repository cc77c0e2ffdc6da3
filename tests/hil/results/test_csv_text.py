"""Python's `%` is the reference."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.results import csv_text
from hil.results.csv_text import CsvText

FORMATS = ["%.7g", "%.12g", "%.6g", "%.1g", "%.1f", "%.3f"]


def assert_as_python(values, form):
    values = np.resize(np.asarray(values, float), max(len(values), csv_text._FEW_ROWS))
    lines = CsvText([form]).lines(values[:, None]).splitlines()
    assert lines == [form % value for value in values.tolist()]


def with_neighbours(values):
    near = [np.array(values), np.nextafter(values, 0), np.nextafter(values, np.inf)]
    return np.concatenate([*near, *(-each for each in near)])


@pytest.mark.parametrize("form", FORMATS)
@given(st.lists(st.floats() | st.floats(-1e8, 1e8) | st.floats(-1e-2, 1e-2), min_size=1))
def test_any_floats(form, values):
    assert_as_python(values, form)


@pytest.mark.parametrize("form", FORMATS)
def test_ties_powers_of_ten_and_the_ends_of_the_range(form):
    starts = ["1", "1.5", "2.5", "1.25", "1.2345675", "1.0000005", "1.234567890125"]
    starts += [f"9.{'9' * count}{last}" for count in range(15) for last in "456"]
    values = [float(f"{start}e{power}") for start in starts for power in range(-18, 19)]
    values += [0.0, 5e-324, 2.2250738585072014e-308, 1e308, math.inf, math.nan, 2.0**53]
    assert_as_python(with_neighbours(values), form)
    for value in values:  # The others of a table decide how wide its cells are.
        assert_as_python([value], form)


@pytest.mark.parametrize("form", FORMATS)
def test_numbers_of_every_length_and_those_halfway_between_them(form):
    draw = np.random.default_rng(0)
    digits = draw.integers(0, 10 ** draw.integers(1, 14, 10_000))
    scales = 10.0 ** draw.integers(0, 17, len(digits))
    assert_as_python(with_neighbours(np.append(digits / scales, (digits + 0.5) / scales)), form)


@given(
    st.lists(st.integers(-(2**60), 2**60) | st.integers(0, 10**7) | st.floats(-9, 9), min_size=1)
)
def test_whole_numbers(values):
    assert_as_python([*values, -0.0], "%d")


@pytest.mark.parametrize("count", [0, 1, 63, 64, 2500])
@pytest.mark.parametrize("has_blanks", [False, True])
def test_a_table_of_any_length_with_words_and_gaps(count, has_blanks):
    formats, words = ["%d", "%.1f", "%.1f", "%s", "%s", "%.7g", "%.7g"], ["on", "degraded"]
    draw = np.random.default_rng(count)
    table = draw.choice([math.nan, -math.inf, 0.25, 3e-9, -41.237, 0, 1e9], (count, len(formats)))
    table[:, 0], table[:, 3:5] = range(count), draw.integers(0, 2, (count, 2))

    def cell(form, value):
        if form == "%s":
            return words[int(value)]
        return "" if has_blanks and math.isnan(value) else form % value

    expected = "".join(",".join(map(cell, formats, row)) + "\n" for row in table.tolist())
    assert CsvText(formats, words, has_blanks=has_blanks).lines(table) == expected
