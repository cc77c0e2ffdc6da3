"""What a drive cycle is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.rig.cycles.resampling import held_means, seconds_covering

MAX_DURATION_S = 2_000_000


@dataclass(frozen=True)
class Cycle:
    """A trip as one-second segments, each with a steady acceleration and grade.

    A segment has its own start and end speed, so where two trips are joined at different speeds
    the car is not asked for an impossible acceleration.
    """

    start_speed_mps: NDArray[np.float64]
    end_speed_mps: NDArray[np.float64]
    grade: NDArray[np.float64]
    """Rise over run."""
    power_w: NDArray[np.float64] | None = None
    """Each second's mean power at the pack's terminals, positive on discharge, in place of what
    the road asks. NaN in the seconds that have none, and None if no second has one."""
    current_a: NDArray[np.float64] | None = None
    """The same for the pack's current. No second has both."""
    warnings: tuple[str, ...] = ()
    """A sentence for each thing in its files that was assumed, filled in or looks wrong."""

    @classmethod
    def from_samples(
        cls, time_s: NDArray[np.float64], speed_mps: NDArray[np.float64], grade: NDArray[np.float64]
    ) -> "Cycle":
        """Interpolate samples to whole seconds from the first one."""
        edges_s = time_s[0] + np.arange(int(time_s[-1] - time_s[0] + 1e-6) + 1)
        at_edges_mps = np.interp(edges_s, time_s, speed_mps)
        return cls(at_edges_mps[:-1], at_edges_mps[1:], np.interp(edges_s[1:] - 0.5, time_s, grade))

    @classmethod
    def from_profile(
        cls,
        time_s: NDArray[np.float64],
        power_w: NDArray[np.float64] | None = None,
        current_a: NDArray[np.float64] | None = None,
    ) -> "Cycle":
        """A standing car with a load on its pack. Each sample holds until the next one."""
        still = np.zeros(seconds_covering(time_s))
        power_w, current_a = (
            None if load is None else held_means(time_s, load, len(still))
            for load in (power_w, current_a)
        )
        return cls(still, still, still, power_w, current_a)

    @classmethod
    def joined(cls, parts: Sequence["Cycle"]) -> "Cycle":
        """One after the other."""
        return cls(
            np.concatenate([part.start_speed_mps for part in parts]),
            np.concatenate([part.end_speed_mps for part in parts]),
            np.concatenate([part.grade for part in parts]),
            _joined_loads(parts, [part.power_w for part in parts]),
            _joined_loads(parts, [part.current_a for part in parts]),
            tuple(dict.fromkeys(each for part in parts for each in part.warnings)),
        )

    def averaged(self, window_s: int) -> "Cycle":
        """With its speed and loads as means over a window around each moment. It repeats."""
        mean_mps = _moving_mean(self.start_speed_mps, window_s)
        power_w, current_a = (
            None if load is None else _moving_mean(load, window_s)
            for load in (self.power_w, self.current_a)
        )
        return Cycle(mean_mps, np.roll(mean_mps, -1), self.grade, power_w, current_a)

    @property
    def duration_s(self) -> int:
        return len(self.grade)

    @property
    def distance_km(self) -> float:
        return float((self.start_speed_mps + self.end_speed_mps).sum()) / 2000


def _moving_mean(values: NDArray[np.float64], window: int) -> NDArray[np.float64]:
    """NaN stays NaN, and is left out of its neighbours' means."""
    before = (window - 1) // 2
    padded = np.pad(values, (before, window - 1 - before), "wrap")
    totals, counts = (
        np.cumsum(np.append(0, each)) for each in (np.nan_to_num(padded), ~np.isnan(padded))
    )
    means = (totals[window:] - totals[:-window]) / np.maximum(counts[window:] - counts[:-window], 1)
    return np.where(np.isnan(values), np.nan, means)


def _joined_loads(
    parts: Sequence[Cycle], loads: Sequence[NDArray[np.float64] | None]
) -> NDArray[np.float64] | None:
    if all(load is None for load in loads):
        return None
    return np.concatenate(
        [
            np.full(part.duration_s, np.nan) if load is None else load
            for part, load in zip(parts, loads, strict=True)
        ]
    )
