"""A log as a row of control steps: what the recorded ECU had read at each, and what it answered."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from hil.bus.protocol import STEP_MODULUS
from hil.results.plant_time import end_to_end_s
from hil.tools.replay.survey import Survey

_LONGEST_PAUSE_NS = 120_000_000_000
"""Twice the longest control period. A longer one is a damaged time, or two logs joined."""
_NEAR_STEPS = 16


class Cue(Enum):
    """What makes the ECU take a step."""

    STEP_FRAME = auto()
    TICK = auto()
    OWN_TIMER = auto()


@dataclass(slots=True)
class Turn:
    """One step. Its places are those of frames in the log."""

    step: int
    asked_at: int
    """The frame that called for it."""
    busy_from: int
    """From this frame on the ECU only read: it was behind, and had not yet answered."""
    read_until: int
    """The last frame that it had read when it answered."""
    time_ns: int = 0
    """On the log's clock, for an ECU with its own timer."""
    run: int = 0
    """One ECU may serve several."""
    was_normal: bool = False
    was_split: bool = False
    """Whether the ECU gave the step up between its measurements, and then had it after all."""


@dataclass
class Script:
    survey: Survey
    cue: Cue
    turns: list[Turn]
    recorded: NDArray[np.float64]
    """A row of `Answers` for each turn."""
    log_steps: int
    """How many steps the log spans, with those that lack the frames to be turns."""
    pace_ns: int = 0
    """A step's length on the log's clock; 0 if the plant waited for each command."""
    overtaken: int = 0
    """Steps that the recorded ECU was too late to answer. They are no turns."""
    unasked: int = 0
    stale_rows: list[int] = field(default_factory=list)
    """Those of `recorded` that only hold a command which has timed out."""
    preview_s: dict[str, int] = field(default_factory=dict)
    """How far ahead the log's previews reach, by message, where it shows that."""
    remarks: list[str] = field(default_factory=list)

    def scenes(self) -> Iterator[tuple[Turn, list[int]]]:
        """Each turn, and the frames for the ECU that lead up to its answer."""
        first, for_ecu = 0, self.survey.for_ecu
        for turn in self.turns:
            yield turn, [index for index in range(first, turn.read_until + 1) if for_ecu[index]]
            first = max(first, turn.read_until + 1)

    def plant_times_s(self) -> NDArray[np.float64]:
        steps = [turn.step for turn in self.turns]
        return end_to_end_s(steps, self.survey.rig.timing.control_period_s)


def steps_spanned(on_wire: Sequence[int]) -> int:
    """From the first to the last of the step numbers in one run's frames, which wrap around.

    One that is far from both its neighbours does not count: noise passes a CRC-8 too.
    """

    def leaps(numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        return (np.diff(numbers) + STEP_MODULUS // 2) % STEP_MODULUS - STEP_MODULUS // 2

    if len(numbers := np.array(on_wire, np.int64)) < 2:
        return len(numbers)
    is_near = np.pad(np.abs(leaps(numbers)) <= _NEAR_STEPS, 1)
    return int(np.ptp(np.append(0, leaps(numbers[is_near[:-1] | is_near[1:]]).cumsum()))) + 1


def log_clock_ns(survey: Survey) -> NDArray[np.int64]:
    """Each frame's time from the first, on a clock that never leaps or runs backward."""
    times_us = np.array(survey.log.times_us)
    gaps_ns = np.diff(times_us, prepend=times_us[:1]) * 1000
    gaps_ns[np.abs(gaps_ns) > _LONGEST_PAUSE_NS] = 0
    return np.maximum.accumulate(np.cumsum(gaps_ns))
