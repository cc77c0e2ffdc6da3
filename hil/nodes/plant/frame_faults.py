"""What the faults of the bus do to the frames that go one way."""

import hashlib
import struct
from collections import Counter
from collections.abc import Mapping
from typing import Literal

from hil.bus.port import Frame
from hil.rig.faults import Fault

_SILENCED = {"ecu-silent": "to-plant", "plant-silent": "to-ecu"}
_DRAW_KEY = struct.Struct("<5Q")


class FrameFaults:
    """Each random draw follows from the seed, the fault, the step and the frame's ID.

    So it does not depend on when a frame passes within its step, and is the same in every mode.
    """

    def __init__(self, direction: Literal["to-ecu", "to-plant"], seed: int) -> None:
        self._direction = direction
        self._seed = seed
        self._step = 0
        self._faults: dict[int, Fault] = {}
        self._delay_periods = 0
        self._held: list[tuple[int, Frame]] = []
        self._last: dict[int, bytes] = {}
        self._passed: Counter[int] = Counter()

    @property
    def is_busy(self) -> bool:
        return bool(self._faults or self._held)

    def begin(self, step: int, active: Mapping[int, Fault]) -> list[Frame]:
        """Enter a step with these faults, by their numbers. Returns the delayed frames now due."""
        self._step = step
        self._passed.clear()
        self._faults = {
            number: fault
            for number, fault in active.items()
            if _SILENCED.get(fault.kind, fault.direction) in (self._direction, "both")
        }
        self._delay_periods = max((each.periods or 0 for each in self._faults.values()), default=0)
        due = [frame for due_step, frame in self._held if due_step <= step]
        self._held = [each for each in self._held if each[0] > step]
        return [left for frame in due if (left := self._distort(*frame))]

    def carry(self, frame: Frame) -> Frame | None:
        """The frame as it arrives, if it does so now."""
        if not self._faults:
            self._last[frame[0]] = frame[1]
            return frame
        if self._delay_periods:
            self._held.append((self._step + self._delay_periods, frame))
            return None
        return self._distort(*frame)

    def remember(self, frame_id: int, data: bytes) -> None:
        """This has been its message's last frame, and went past while no fault was at work."""
        self._last[frame_id] = data

    def _distort(self, frame_id: int, data: bytes) -> Frame | None:
        self._passed[frame_id] += 1
        if not any(each.kind == "repeat" for each in self._faults.values()):
            self._last[frame_id] = data
        elif frame_id in self._last:
            data = self._last[frame_id]
        else:
            return None
        for number, fault in self._faults.items():
            if fault.kind in _SILENCED:
                return None
            if fault.probability is None or not data:
                continue
            key = _DRAW_KEY.pack(self._seed, number, self._step, frame_id, self._passed[frame_id])
            chance, bit = struct.unpack("<2I", hashlib.blake2b(key, digest_size=8).digest())
            if chance < fault.probability * 2**32:
                if fault.kind == "drop":
                    return None
                flipped = int.from_bytes(data, "little") ^ 1 << bit % (8 * len(data))
                data = flipped.to_bytes(len(data), "little")
        return frame_id, data
