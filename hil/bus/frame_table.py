"""Frames as rows of an array, which kernels, channels and files all take as they are."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FIELDS = [
    *((name, "<i8") for name in ("time_ns", "frame_id", "length", "bits")),
    ("rest", "<i8", 7),
]
FRAME = np.dtype((np.record, np.dtype(_FIELDS, align=True)))
"""The ID has its flags. `bits` are the first eight bytes, and `rest` those of CAN FD.

Bytes past the `length` may hold anything.
"""
ROW = struct.Struct("<3q64s")
"""The same for Python, with the data in one piece."""

Frames = NDArray[Any]
TimedFrame = tuple[int, int, bytes]
"""The time in ns, the ID with its flags, and the data."""
