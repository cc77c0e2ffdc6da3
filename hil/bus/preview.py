"""The load preview: a window of one-second slots that slides with plant time.

Each frame names the second that it starts at, so frames can come in any order. The plant sends
every second as it enters the window, and beside that goes round the window again and again, so a
lost frame or a late start heals by itself.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hil.core.clock import NS_PER_S
from hil.core.kernels import Floats, Record, helper, record
from hil.core.routines import Routine

SECOND_MODULUS = 1 << 13
SLOTS_PER_FRAME = 3
SIGNALS = ("first_second", "load_0_w", "load_1_w", "load_2_w")


@helper
def second_begun(step: int, period_ns: int) -> int:
    """The second of plant time that this step is the first of, or -1. Then frames are due."""
    second, into_ns = divmod(step * period_ns, NS_PER_S)
    return second if into_ns < period_ns else -1


@helper
def fill_frames(sender: Record, forecast_w: Floats, frames: Floats, first_s: int) -> int:
    """Fill a row of `SIGNALS` for each frame due when the window starts at `first_s`.

    The seconds that are new come first, then one frame of old ones. Returns the number of rows.
    """
    end_s = first_s + sender.length_s
    has_old = sender.sent_until_s > first_s
    count = 0
    for start_s in range(max(sender.sent_until_s, first_s), end_s, SLOTS_PER_FRAME):
        _fill_frame(frames[count], forecast_w, first_s, start_s)
        sender.sent_until_s = start_s + SLOTS_PER_FRAME
        count += 1
    if not has_old:
        return count
    if not first_s <= sender.rotation_s < end_s:
        sender.rotation_s = first_s
    _fill_frame(frames[count], forecast_w, first_s, sender.rotation_s)
    sender.rotation_s += SLOTS_PER_FRAME
    return count + 1


@helper
def _fill_frame(frame: Floats, forecast_w: Floats, first_s: int, start_s: int) -> None:
    frame[0] = start_s % SECOND_MODULUS
    for slot in range(SLOTS_PER_FRAME):
        frame[1 + slot] = forecast_w[start_s - first_s + slot]


@helper
def slide(window: Record, slots_w: Floats, first_s: int) -> None:
    """Make `first_s` the current second. Those that enter hold the load of the last one."""
    shift = first_s - window.first_s
    window.first_s = first_s
    kept = len(slots_w) - shift if 0 <= shift < len(slots_w) else 0
    last_w, later_w = slots_w[-1], slots_w[len(slots_w) - kept :]
    if shift:
        for index in range(kept):
            slots_w[index] = later_w[index]
        for index in range(kept, len(slots_w)):
            slots_w[index] = last_w


@helper
def accept(window: Record, slots_w: Floats, frame: Floats) -> None:
    """Take those seconds of a frame's `SIGNALS` that are available and fall inside the window."""
    for slot in range(SLOTS_PER_FRAME):
        index = (int(frame[0]) + slot - window.first_s) % SECOND_MODULUS
        if index < len(slots_w) and not math.isnan(frame[1 + slot]):
            slots_w[index] = frame[1 + slot]


class PreviewSender:
    """Chooses which seconds the plant sends next."""

    def __init__(self, length_s: int) -> None:
        self.length_s = length_s
        self.forecast_w = np.zeros(length_s + SLOTS_PER_FRAME - 1)
        """The load from the window's first second on. The caller fills it before `frames`."""
        self._state = record(length_s=length_s, sent_until_s=0, rotation_s=0)
        self.rows = np.zeros((length_s // SLOTS_PER_FRAME + 2, len(SIGNALS)))
        self.routine = Routine(fill_frames, self._state, self.forecast_w, self.rows)
        self._fill = self.routine.caller()

    def join_at(self, first_s: int) -> None:
        """Leave the window as it stands to the rotation: in a run, it must not come all at once."""
        self._state["sent_until_s"] = first_s + self.length_s

    def frames(self, first_s: int) -> list[dict[str, float]]:
        rows = self.rows[: self._fill((first_s,))].tolist()
        return [dict(zip(SIGNALS, row, strict=True)) for row in rows]


class PreviewWindow:
    """The ECU's copy."""

    def __init__(self, length_s: int) -> None:
        # The frame with the newest second reaches past the end of the window.
        self.slots_w = np.zeros(length_s + SLOTS_PER_FRAME - 1)
        self.load_w: NDArray[np.float64] = self.slots_w[:length_s]
        """Always the same array, read-only; element 0 is the current second."""
        self.load_w.flags.writeable = False
        self.place = record(first_s=0, length_s=length_s)

    def hold(self, load_w: float) -> None:
        """Expect this load from now on."""
        self.slots_w.fill(load_w)

    def clear(self) -> None:
        self.hold(0.0)
        self.place["first_s"] = 0
