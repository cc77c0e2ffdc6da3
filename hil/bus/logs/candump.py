"""Frames as the lines of `candump -L`."""

import re

import numpy as np
from numpy.typing import NDArray

from hil.bus.frame_table import FRAME, Frames
from hil.bus.port import ERROR, EXTENDED, FD, REMOTE

LINE = re.compile(
    r"(?P<start>\(\d+\.\d+\)\s+\S+\s+)(?P<id>[0-9A-F]{3}|[0-3][0-9A-F]{7})#"
    r"(?:R[0-8]?|(?:#(?P<flags>[0-9A-F]))?(?P<data>(?:[0-9A-F]{2})*))(?:_[9A-F])?(?:\s+[RT])?",
    re.ASCII | re.IGNORECASE,
)
"""A whole line, as can-utils or python-can writes it."""

_DATA_AT = dict(FRAME.fields or {})["bits"][1]
_HEX = np.frombuffer(bytes(range(256)).hex().upper().encode(), np.uint16)
_PLACES_US = 10 ** np.arange(15, -1, -1)


def lines(frames: Frames, channel: str, epoch_ns: int) -> str:
    """`epoch_ns` is the Unix time at which the frames' clock read zero."""
    if not len(frames):
        return ""
    times_ns, ids = frames["time_ns"], frames["frame_id"].copy()
    is_new = _is_new(times_ns)
    stamps = _stamps((times_ns[is_new] + epoch_ns) // 1000, channel)
    in_order = np.sort(ids)  # `np.unique` takes ten times as long.
    known = in_order[_is_new(in_order)]
    heads = np.array([_head(frame_id) for frame_id in known.tolist()], "S")
    fields = stamps.take(is_new.cumsum() - 1), heads.take(known.searchsorted(ids)), _data(frames)
    rows = _joined(len(frames), *fields, b"\n")
    return rows.tobytes().replace(b"\0", b"").decode()


def _is_new(values: NDArray[np.int64]) -> NDArray[np.bool_]:
    return np.append(True, values[1:] != values[:-1])


def _joined(count: int, *fields: NDArray[np.bytes_] | bytes) -> NDArray[np.bytes_]:
    """Side by side. NUL fills what a text leaves of its field."""
    rows = np.empty(count, [("", np.asarray(field).dtype) for field in fields])
    for index, field in enumerate(fields):
        rows[f"f{index}"] = field
    return rows.view(f"S{rows.itemsize}")


def _texts(codes: NDArray[np.integer]) -> NDArray[np.bytes_]:
    return codes.view(f"S{codes[0].nbytes}")[:, 0]


def _stamps(times_us: NDArray[np.int64], channel: str) -> NDArray[np.bytes_]:
    leading = times_us // _PLACES_US[:, None]
    digits = (leading - leading // 10 * 10 + ord("0")).astype(np.uint8)
    digits[:-7] *= leading[:-7] > 0
    seconds, micros = (_texts(each.T.copy()) for each in (digits[:-6], digits[-6:]))
    return _joined(len(times_us), b"(", seconds, b".", micros, f") {channel} ".encode())


def _data(frames: Frames) -> NDArray[np.bytes_]:
    lengths = frames["length"]
    most = max(lengths.max(), 1)
    pairs = _HEX.take(frames[:, None].view(np.uint8)[:, _DATA_AT : _DATA_AT + most])
    short = np.flatnonzero(lengths < most)
    pairs[short] *= np.arange(most) < lengths[short, None]
    return _texts(pairs)


def _head(frame_id: int) -> str:
    digits = 8 if frame_id & (EXTENDED | ERROR) else 3
    kind = "#0" if frame_id & FD else "R" if frame_id & REMOTE else ""
    return f"{frame_id & ~(EXTENDED | REMOTE | FD):0{digits}X}#{kind}"
