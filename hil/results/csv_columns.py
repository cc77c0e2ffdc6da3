"""Reads the columns of a run's CSV file. One that is still as a run wrote it is read quickly."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hil.bus.protocol import STATE_NAMES
from hil.rig.signals import STATE_COLUMNS

_BLOCK_BYTES = 1 << 18
_WIDTH = 16
"""Of the window on a cell's last characters. A number that leaves one free is exact as a float."""
_STATE = np.dtype("U8")
_HEAD = re.compile(rb"\w+(,\w+)+\n")
_WINDOW = np.dtype((np.void, _WIDTH))
_LAST_BYTES = np.array([bytes(_WIDTH - n) + b"\xff" * n for n in range(_WIDTH + 1)], _WINDOW)
_ZERO = ord("0")
_STATE_WINDOWS = [bytes(c ^ _ZERO for c in n.encode()).rjust(_WIDTH, b"\0") for n in STATE_NAMES]
_SCALES = np.array([*(float(10**power) for power in reversed(range(_WIDTH))), 1.0])
"""By the place of the point in the window. The last is for none."""
_SHIFTS = np.append(10 * _SCALES[:-1], np.inf)


class ColumnReader:
    """With `has_blanks`, an empty cell after the first is NaN."""

    def __init__(self, path: Path, *, has_blanks: bool) -> None:
        self._path, self._has_blanks = path, has_blanks
        self._names: list[str] = []
        self._blocks: list[NDArray[np.float64]] = []
        self._read_bytes = 0

    def read_ahead(self) -> None:
        """What a run has written so far, so that less is left for `columns`."""
        with contextlib.suppress(OSError, ValueError):  # `columns` will meet it again.
            self._read_on()

    def columns(self) -> dict[str, NDArray[Any]]:
        """The whole file. Call it once.

        Raises:
            OSError: It cannot be read.
            ValueError: It is no table of numbers.
            StopIteration: It is empty.
        """
        try:
            self._read_on()
        except ValueError:
            self._blocks.clear()
            return _as_edited(self._path, has_blanks=self._has_blanks)
        table = np.empty((len(self._names), end := sum(map(len, self._blocks))))
        while self._blocks:  # One at a time, so that the rows are never in memory twice.
            rows = self._blocks.pop()
            table[:, end - len(rows) : end], end = rows.T, end - len(rows)
        states = np.array(STATE_NAMES, _STATE)
        return {
            name: states.take(column.astype(np.intp)) if name in STATE_COLUMNS else column
            for name, column in zip(self._names, table, strict=True)
        }

    def _read_on(self) -> None:
        """Raises `ValueError` at anything that a run does not write."""
        with self._path.open("rb") as file:
            if not self._read_bytes:
                head = file.readline()
                self._names = names = head.decode().strip().split(",")
                _expect(_HEAD.fullmatch(head) and len(set(names)) == len(names))
                self._read_bytes = len(head)
            is_state = np.array([name in STATE_COLUMNS for name in self._names])
            file.seek(self._read_bytes)
            for block in _blocks(file):
                self._blocks.append(_rows(block, is_state, has_blanks=self._has_blanks))
                self._read_bytes += len(block)


def whole_lines(path: Path) -> Iterator[str]:
    """All but a last line that a crash cut short."""
    with path.open(encoding="utf-8-sig") as file:
        yield from (line for line in file if line.endswith("\n") and line.strip())


def _fill_blanks(line: str) -> str:
    return line.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n")


def _as_edited(path: Path, *, has_blanks: bool) -> dict[str, NDArray[Any]]:
    """This one forgives what it can, and says where the rest is."""
    lines = whole_lines(path)
    names = next(lines).strip().split(",")
    kinds = np.dtype([(name, _STATE if name in STATE_COLUMNS else "f8") for name in names])
    if has_blanks:
        lines = (_fill_blanks(line) for line in lines)
    with warnings.catch_warnings(action="ignore"):  # That there are no rows.
        table = np.loadtxt(lines, kinds, delimiter=",", ndmin=1)
    return {name: table[name] for name in names}


def _expect(is_so: object) -> None:
    if not is_so:
        raise ValueError


def _codes(text: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(text, np.uint8)


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """Of whole lines."""
    while (block := file.read(_BLOCK_BYTES) + file.readline()).endswith(b"\n"):
        yield block
    lines, newline, cut = block.rpartition(b"\n")
    _expect(cut.isascii() and b"\r" not in cut)
    if newline:
        yield lines + newline


def _rows(block: bytes, is_state: NDArray[np.bool_], *, has_blanks: bool) -> NDArray[np.float64]:
    """A state is its number."""
    codes, shape = _codes(block), (-1, len(is_state))
    is_newline = codes == ord("\n")
    ends = np.flatnonzero(is_newline | (codes == ord(",")))
    line_ends = ends.reshape(shape)[:, -1]
    _expect(is_newline[line_ends].all() and np.count_nonzero(is_newline) == len(line_ends))
    starts = np.append(0, ends[:-1] + 1)
    is_negative = codes.take(starts) == ord("-")
    lengths = ends - starts - is_negative
    windows = np.ndarray(len(block), _WINDOW, bytes(_WIDTH) + block, strides=1)[ends]
    cells = (windows.view(np.uint8) ^ _ZERO) & _LAST_BYTES.take(lengths, mode="clip").view(np.uint8)
    values, is_read = _decimals(cells, lengths)
    values[np.flatnonzero(is_negative)] *= -1
    if has_blanks:
        is_blank = starts == ends
        is_blank[:: len(is_state)] = False
        values[is_blank] = np.nan
        is_read |= is_blank
    for column in np.flatnonzero(is_state):
        own = slice(column, None, len(is_state))
        words, sizes = cells.view(f"S{_WIDTH}")[own], ends[own] - starts[own]
        is_read[own] = False
        for number, window in enumerate(_STATE_WINDOWS):
            is_it = (words == window) & (sizes == len(STATE_NAMES[number]))
            values[own][is_it], is_read[own][is_it] = number, True
        _expect(is_read[own].all())
    rest = np.flatnonzero(~is_read)
    spans = zip(starts[rest].tolist(), ends[rest].tolist(), strict=True)
    texts = [block[start:end] for start, end in spans]
    _expect(not b"".join(texts).translate(None, b"0123456789.e+-naif"))
    values[rest] = list(map(float, texts))
    return values.reshape(shape)


def _decimals(
    cells: NDArray[np.uint8], lengths: NDArray[np.intp]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The number in each window, and whether that has only digits and at most one point.

    The digits and the power of ten are exact, so their quotient is the nearest float to the text.
    """
    is_digit = cells < 10
    points = np.packbits(cells == ord(".") ^ _ZERO, bitorder="little").view("<u2")
    others = ~np.packbits(is_digit, bitorder="little").view("<u2")
    is_plain = (others == points) & (points & (points - 1) == 0)
    is_plain &= (lengths > (points != 0)) & (lengths < _WIDTH)
    digits: NDArray[Any] = cells * is_digit.view(np.uint8)
    for size in (1, 2, 4):  # Each pass joins neighbours, into numbers of twice as many digits.
        digits = digits.view(f"<u{2 * size}")
        digits *= (10**size << 8 * size) + 1
        digits >>= 8 * size
    halves = digits.view("<i8").astype(np.float64)
    number = halves[::2] * 1e8 + halves[1::2]
    places = np.bitwise_count(points - 1).astype(np.intp)
    scale = _SCALES.take(places)
    number -= 9 * scale * np.floor(number / _SHIFTS.take(places))  # The point was read as a zero.
    return number / scale, is_plain
