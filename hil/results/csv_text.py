"""Tables of numbers as lines of CSV: the text that `%` gives, made for many rows at once.

A cell is put together from pieces of four characters, which are looked up. NUL fills the places
that it does not need, and is taken out at the end. A cell whose digits are in doubt, or that needs
an exponent, holds its format instead, and Python fills that in.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Pieces = NDArray[np.uint32]

_FEW_ROWS = 64
"""Python is done with fewer before NumPy has started."""
_ROWS_AT_ONCE = 1024
_DECIMALS = 15
_POWERS = np.array([float(10**power) for power in range(_DECIMALS + 1)])


class CsvText:
    """Each column has a format: `%d`, `%.1f` to `%.3f`, `%.1g` to `%.12g`, or `%s`.

    A column of `%s` has indices into `words`. With `has_blanks`, NaN is left out.
    """

    def __init__(
        self, formats: Sequence[str], words: Sequence[str] = (), *, has_blanks: bool = False
    ) -> None:
        self._row = ",".join(formats) + "\n"
        self._words, self._has_blanks = words, has_blanks
        self._word_pieces = _pieces(f",{word}" for word in words)
        self._word_columns = [index for index, form in enumerate(formats) if form == "%s"]
        self._spans: list[tuple[str, slice]] = []
        """Of neighbours with the same format."""
        end = 0
        for form, alike in itertools.groupby(formats):
            self._spans.append((form, slice(end, end := end + len(list(alike)))))

    def lines(self, table: Floats) -> str:
        if len(table) < _FEW_ROWS:
            return self._row_by_row(table)
        parts = np.array_split(table, -(-len(table) // _ROWS_AT_ONCE))
        return "".join([self._at_once(part) for part in parts])

    def _row_by_row(self, table: Floats) -> str:
        rows = table.tolist()
        for row, index in itertools.product(rows, self._word_columns):
            row[index] = self._words[int(row[index])]
        text = "".join([self._row % (*row,) for row in rows])
        return text.replace("nan", "") if self._has_blanks else text

    def _at_once(self, table: Floats) -> str:
        is_left = np.zeros(table.shape, bool)
        blocks = []
        for form, span in self._spans:
            values = table[:, span].ravel()
            if form == "%s":
                cells = self._word_pieces.take(values.astype(np.intp), axis=0)
            else:
                cells, left = _cells(values, form, has_blanks=self._has_blanks)
                is_left[:, span].flat[left] = True
            blocks.append(cells.reshape(len(table), -1))
        rows = np.hstack([*blocks, _pieces("\n").repeat(len(table), axis=0)]).view(np.uint8)
        rows[:, 0] = 0  # Each cell starts with a comma.
        text = rows.tobytes().translate(None, b"\0")
        return (text % (*table[is_left].tolist(),) if is_left.any() else text).decode()


def _pieces(texts: Iterable[str]) -> Pieces:
    """A row for each text."""
    encoded = [text.encode() for text in texts]
    width = -(-max(map(len, encoded), default=1) // 4)
    return np.array(encoded, f"S{4 * width}").view(np.uint32).reshape(-1, width)


def _cells(values: Floats, form: str, *, has_blanks: bool) -> tuple[Pieces, NDArray[np.intp]]:
    """A row for each value, and which of them are left to Python."""
    with np.errstate(all="ignore"):
        digits, scale, is_sure = _rounded(values, form)
    unsure = np.flatnonzero(~is_sure)
    digits[unsure] = 0
    whole = np.floor(digits / scale)
    fraction = ((digits - whole * scale) * (_POWERS[_DECIMALS] / scale)).astype(np.int64)
    pieces = _before_point(whole.astype(np.int64), np.signbit(values))
    if form.endswith("f"):
        places = int(form[2:-1])
        pieces.append(_fixed_fractions(places).take(fraction // 10 ** (_DECIMALS - places)))
    else:
        pieces += _after_point(fraction)
    cells = np.stack(pieces, axis=1)
    texts = cells.view(f"S{cells[0].nbytes}")[:, 0]
    if has_blanks:
        texts[unsure] = b","
        unsure = unsure[~np.isnan(values[unsure])]
    texts[unsure] = f",{form}".encode()
    return cells, unsure


def _rounded(values: Floats, form: str) -> tuple[Floats, Floats, Flags]:
    """Each size as a whole number over a power of ten, and whether `%` surely has those digits.

    The power is exact, so the product is rounded once. That can carry it onto a half, which is
    then in doubt, but never across one.
    """
    sizes = np.abs(values)
    if form.endswith("g"):
        count = int(form[2:-1])
        exponents = np.fmin(np.fmax(np.floor(np.log10(sizes)), -4), count - 1)
        scale = _POWERS.take((count - 1 - exponents).astype(np.intp))
        scaled = sizes * scale
        is_plain = (scaled >= _POWERS[count - 1]) | (sizes == 0)
    else:
        count, scale = 12, _POWERS[int(form[2:-1] or 0)]
        scaled = sizes * scale
        is_plain = (scaled == np.floor(scaled)) & ~np.signbit(values) if form == "%d" else np.True_
    digits = np.rint(scaled)
    return digits, scale, is_plain & (digits < _POWERS[count]) & (np.abs(scaled - digits) < 0.5)


def _before_point(whole: NDArray[np.int64], is_negative: Flags) -> list[Pieces]:
    """Two pieces or more. The first has the comma, the sign and two digits."""
    tables = _tables()
    pieces: list[Pieces] = []
    while not pieces or whole.max() >= 100:
        higher = whole // 10_000
        table = tables.higher if pieces else tables.units
        pieces.append(table.take(whole - 10_000 * (higher - (higher == 0))))
        whole = higher
    return [tables.heads.take(whole + 100 * is_negative), *reversed(pieces)]


def _after_point(fraction: NDArray[np.int64]) -> list[Pieces]:
    """Without zeros at the end. The first piece has the point and three digits."""
    tables = _tables()
    pieces: list[Pieces] = []
    unit = 10 ** (_DECIMALS - 3)
    while fraction.any():
        group = fraction // unit
        fraction = fraction - group * unit
        table = tables.decimals if pieces else tables.points
        pieces.append(table.take(group + len(table) // 2 * (fraction == 0)))
        unit //= 10_000
    return pieces


class _Tables(NamedTuple):
    """Pieces by number. The second half of each is for a number's outermost digits."""

    units: Pieces
    higher: Pieces
    points: Pieces
    decimals: Pieces
    heads: Pieces
    """Here it is for negative numbers."""


@functools.cache
def _tables() -> _Tables:
    def table(*halves: Iterable[str]) -> Pieces:
        return _pieces(itertools.chain(*halves)).ravel()

    fours = [f"{number:04}" for number in range(10_000)]
    points = [f".{each[1:]}" for each in fours[:1000]]
    bare = [each.lstrip("0") for each in fours]
    return _Tables(
        units=table(fours, "0", bare[1:]),
        higher=table(fours, bare),
        points=table(points, (each.rstrip(".0") for each in points)),
        decimals=table(fours, (each.rstrip("0") for each in fours)),
        heads=table(f",{sign}{each}" for sign in ("", "-") for each in bare[:100]),
    )


@functools.cache
def _fixed_fractions(places: int) -> Pieces:
    return _pieces(f".{number:0{places}}" for number in range(10**places)).ravel()
