"""Frames as the lines of `candump -L`."""

import re

from hil.bus.frame_table import Frames, as_tuples
from hil.bus.port import ERROR, EXTENDED, FD, REMOTE

LINE = re.compile(
    r"(?P<start>\(\d+\.\d+\)\s+\S+\s+)(?P<id>[0-9A-F]{3}|[0-3][0-9A-F]{7})#"
    r"(?:R[0-8]?|(?:#(?P<flags>[0-9A-F]))?(?P<data>(?:[0-9A-F]{2})*))(?:_[9A-F])?(?:\s+[RT])?",
    re.ASCII | re.IGNORECASE,
)
"""A whole line, as can-utils or python-can writes it."""


def lines(frames: Frames, channel: str, epoch_ns: int) -> str:
    """`epoch_ns` is the Unix time at which the frames' clock read zero."""
    parts = []
    last_ns, stamp = None, ""
    heads: dict[int, str] = {}
    for time_ns, frame_id, data in as_tuples(frames):
        if time_ns != last_ns:
            time_us = str((epoch_ns + time_ns) // 1000)
            last_ns, stamp = time_ns, f"({time_us[:-6]}.{time_us[-6:]}) {channel} "
        if frame_id not in heads:
            heads[frame_id] = _head(frame_id)
        parts.append(f"{stamp}{heads[frame_id]}{data.hex().upper()}\n")
    return "".join(parts)


def _head(frame_id: int) -> str:
    digits = 8 if frame_id & (EXTENDED | ERROR) else 3
    kind = "#0" if frame_id & FD else "R" if frame_id & REMOTE else ""
    return f"{frame_id & ~(EXTENDED | REMOTE | FD):0{digits}X}#{kind}"
