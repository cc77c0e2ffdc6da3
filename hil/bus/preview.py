"""The load preview: a window of one-second slots that slides with plant time.

Each frame names the second that it starts at, so frames can come in any order. The plant sends
every second as it enters the window, and beside that goes round the window again and again, so a
lost frame or a late start heals by itself.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

SECOND_MODULUS = 1 << 13
LOADS = ("load_0_w", "load_1_w", "load_2_w")
SLOTS_PER_FRAME = len(LOADS)


class PreviewSender:
    """Chooses which seconds the plant sends next."""

    def __init__(self, length_s: int, first_s: int | None = None) -> None:
        """`first_s` is where the window stands if the ECU joins a run that is under way."""
        self.length_s = length_s
        self._sent_until_s = 0 if first_s is None else first_s + length_s
        self._rotation_s = 0
        self.forecast_w = np.zeros(length_s + SLOTS_PER_FRAME - 1 if length_s else 0)
        """The load from the window's first second on. The caller fills it before `frames`."""

    def frames(self, first_s: int, *, rotate: bool) -> list[dict[str, float]]:
        """The frames due when the window starts at `first_s`: new seconds, then one old frame."""
        end_s = first_s + self.length_s
        starts_s = list(range(max(self._sent_until_s, first_s), end_s, SLOTS_PER_FRAME))
        if starts_s:
            self._sent_until_s = starts_s[-1] + SLOTS_PER_FRAME
        if rotate and self.length_s:
            if not first_s <= self._rotation_s < end_s:
                self._rotation_s = first_s
            starts_s.append(self._rotation_s)
            self._rotation_s += SLOTS_PER_FRAME
        return [self._frame(start_s, start_s - first_s) for start_s in starts_s]

    def _frame(self, start_s: int, offset: int) -> dict[str, float]:
        loads_w = self.forecast_w[offset : offset + SLOTS_PER_FRAME].tolist()
        return dict(zip(LOADS, loads_w, strict=True), first_second=start_s % SECOND_MODULUS)


class PreviewWindow:
    """The ECU's copy. A second that has not come holds the load of the last one that has."""

    def __init__(self, length_s: int) -> None:
        # The frame with the newest second reaches past the end of the window.
        self._slots_w = np.zeros(length_s + SLOTS_PER_FRAME - 1)
        self._first_s = 0
        self.load_w: NDArray[np.float64] = self._slots_w[:length_s]
        """Always the same array, read-only; element 0 is the current second."""
        self.load_w.flags.writeable = False

    def slide_to(self, first_s: int) -> None:
        """Make `first_s` the current second."""
        shift = first_s - self._first_s
        if not shift:
            return
        self._first_s = first_s
        slots_w = self._slots_w
        if 0 < shift < len(slots_w):
            slots_w[:-shift] = slots_w[shift:]
            slots_w[-shift:] = slots_w[-1]
        else:
            slots_w[:] = slots_w[-1]

    def accept(self, frame: Mapping[str, float]) -> None:
        """Take the seconds of a frame that fall inside the window."""
        slots_w = self._slots_w
        offset = int(frame["first_second"]) - self._first_s
        for name in LOADS:
            index, load_w = offset % SECOND_MODULUS, frame[name]
            if index < len(slots_w) and load_w == load_w:
                slots_w[index] = load_w
            offset += 1
