"""Lets a kernel save the state of others, and put it back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from hil.core.kernels import helper
from hil.core.libc import Words, address_of, copy_memory

Arrays = Sequence[np.ndarray[Any, Any]]


def _spans(arrays: Arrays) -> list[tuple[int, int]]:
    return sorted({byte_bounds(each) for each in arrays if each.size})


def size_bytes(arrays: Arrays) -> int:
    """Of a snapshot's copies. That of a view includes its gaps."""
    return sum(end - start for start, end in _spans(arrays))


def snapshot_of(arrays: Arrays) -> Words:
    """The count of their places, each place and size, and then room for all that they hold."""
    spans = _spans(arrays)
    head = [len(spans), *(word for start, end in spans for word in (start, end - start))]
    words = np.zeros(len(head) + size_bytes(arrays) // 8 + 1, np.int64)
    words[: len(head)] = head
    return words


@helper
def save(snapshot: Words) -> None:
    _move(snapshot, True)


@helper
def restore(snapshot: Words) -> None:
    _move(snapshot, False)


@helper
def _move(snapshot: Words, is_saving: bool) -> None:
    kept = address_of(snapshot) + 8 * (1 + 2 * snapshot[0])
    for index in range(snapshot[0]):
        place, size = snapshot[1 + 2 * index], snapshot[2 + 2 * index]
        copy_memory(kept if is_saving else place, place if is_saving else kept, size)
        kept += size
