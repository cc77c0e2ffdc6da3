"""Tables of frames, from and to tuples of the time in ns, the ID and the data."""

import numpy as np

from hil.bus.frame_table import FRAME, ROW


def as_table(frames):
    rows = (ROW.pack(time_ns, frame_id, len(data), data) for time_ns, frame_id, data in frames)
    return np.frombuffer(b"".join(rows), FRAME)


def as_tuples(frames):
    rows = ROW.iter_unpack(frames.tobytes())
    return [(time_ns, frame_id, data[:length]) for time_ns, frame_id, length, data in rows]
