"""The rows of a log that a fit looks at, and first-order lags that run through all of its rows."""

import math

import numpy as np

from hil.core.kernels import Floats, kernel
from plant_sim.fitting.log import Log

_MOST_ROWS = 3000
_LONGEST_WEIGHT_S = 1.0


class Sampling:
    """A row counts for the time that it covers, up to a second, and the weights add up to 1."""

    def __init__(self, log: Log) -> None:
        self.log = log
        weights = np.minimum(log.before_s + log.after_s, _LONGEST_WEIGHT_S) * log.is_measured
        # Uneven strides, so that none falls in step with a periodic load.
        jitter = np.arange(_MOST_ROWS) * (math.sqrt(5) - 1) / 2 % 1
        marks = (np.arange(_MOST_ROWS) + jitter) / _MOST_ROWS * weights.sum()
        self.rows, counts = np.unique(np.searchsorted(weights.cumsum(), marks), return_counts=True)
        self.weights = counts / _MOST_ROWS


class Lag:
    """dy/dt = (drive - y) / time constant, from y = 0, solved exactly over each row."""

    def __init__(self, log: Log, time_constant_s: float) -> None:
        self._kept = np.exp(-log.before_s / time_constant_s), np.exp(-log.after_s / time_constant_s)

    def of(self, drive: Floats) -> Floats:
        """At every row."""
        lagged = np.empty(len(drive))
        _follow(*self._kept, drive, lagged)
        return lagged

    def by_knot(self, drive: Floats, places: Floats, knots: int, rows: np.ndarray) -> Floats:
        """At `rows`, a column for each knot's share. `places` are counted in knots."""
        lagged = np.empty((len(rows), knots))
        _follow_shares(*self._kept, drive, places, rows, np.zeros(knots), lagged)
        return lagged


def places_among(knots: Floats, values: Floats) -> Floats:
    """Where values lie, counted in knots. The ends are held."""
    return np.interp(values, knots, np.arange(len(knots)))


def shares(places: Floats, knots: int) -> Floats:
    """A column for each knot, with its weight in a linear interpolation."""
    weights: Floats = np.maximum(1 - np.abs(places[:, None] - np.arange(knots)), 0)
    return weights


@kernel
def _follow(kept_before: Floats, kept_after: Floats, drive: Floats, lagged: Floats) -> None:
    value = 0.0
    for row in range(len(drive)):
        lagged[row] = drive[row] + kept_before[row] * (value - drive[row])
        value = drive[row] + kept_after[row] * (lagged[row] - drive[row])
        if abs(value) < 1e-100:  # A long rest would end in slow subnormal numbers.
            value = 0.0


@kernel
def _follow_shares(
    kept_before: Floats,
    kept_after: Floats,
    drive: Floats,
    places: Floats,
    rows: np.ndarray,
    values: Floats,
    lagged: Floats,
) -> None:
    done = 0
    for row in range(rows[-1] + 1):
        below = min(int(places[row]), len(values) - 2)
        above_drive = drive[row] * (places[row] - below)
        for half in range(2):
            kept = kept_after[row] if half else kept_before[row]
            for knot in range(len(values)):
                values[knot] = values[knot] * kept if abs(values[knot]) > 1e-100 else 0.0
            values[below] += (1 - kept) * (drive[row] - above_drive)
            values[below + 1] += (1 - kept) * above_drive
            if not half and row == rows[done]:
                for knot in range(len(values)):
                    lagged[done, knot] = values[knot]
                done += 1
