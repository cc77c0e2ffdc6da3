"""Warnings from kernels. A kernel writes down a few numbers, and Python words them later."""

import math
import string
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hil.core.kernels import Floats, helper

_COUNT, _TIME_S = 0, 1
"""Of the first row. Each further row is a note: its sentence, its time and three numbers."""
_SENTENCES: dict[int, tuple[str, str]] = {}
_NAMES: dict[int, str] = {}


def sentence(kind: str, text: str) -> int:
    """The number by which a kernel notes this warning. It is the same in every process.

    `text` formats the note's numbers. `{0:name}` stands for the name of a `name_number`.
    """
    _SENTENCES[number := zlib.crc32(f"{kind} {text}".encode())] = kind, text
    return number


def name_number(name: str) -> int:
    _NAMES[number := zlib.crc32(name.encode())] = name
    return number


@helper
def note(notes: Floats, what: int, first: float, second: float, third: float) -> None:
    """Its owner empties the table in time. If not, the newest note takes the last one's place."""
    count = min(int(notes[0, _COUNT]) + 1, len(notes) - 1)
    notes[0, _COUNT] = count
    notes[count, 0], notes[count, 1] = what, notes[0, _TIME_S]
    notes[count, 2], notes[count, 3], notes[count, 4] = first, second, third


@helper
def set_time(notes: Floats, time_s: float) -> None:
    """For the notes from now on."""
    notes[0, _TIME_S] = time_s


@helper
def is_half_full(notes: Floats) -> bool:
    return bool(2 * notes[0, _COUNT] >= len(notes))


class Note(NamedTuple):
    time_s: float
    kind: str
    detail: str
    first: float


class Notebook:
    """The table that kernels write in. `words` has further ways to format a number, by name."""

    def __init__(self, capacity: int, **words: Callable[[int], str]) -> None:
        self.notes = np.zeros((capacity + 1, 5))
        self._head: Any = self.notes[0].data
        self._format = _Formatter(name=_NAMES.__getitem__, **words).format

    def __len__(self) -> int:
        return int(self._head[_COUNT])

    @property
    def time_s(self) -> float:
        return float(self._head[_TIME_S])

    @time_s.setter
    def time_s(self, time_s: float) -> None:
        self._head[_TIME_S] = time_s

    def take(self) -> Iterator[Note]:
        """All that have been written, oldest first."""
        rows, self._head[_COUNT] = self.notes[1 : len(self) + 1].tolist(), 0.0
        for what, time_s, *numbers in rows:
            kind, text = _SENTENCES[int(what)]
            yield Note(time_s, kind, self._format(text, *numbers), numbers[0])


class _Formatter(string.Formatter):
    def __init__(self, **words: Callable[[int], str]) -> None:
        self._words = words

    def format_field(self, value: Any, format_spec: str) -> str:
        word = self._words.get(format_spec)
        return format(value, format_spec) if word is None else word(math.floor(value))
