"""Which points of a long line a plot keeps, in a report and in the live panel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_POINTS = 4000


def thinned(
    values: NDArray[Any], most: int = MAX_POINTS, *, is_held: bool = False
) -> NDArray[np.intp]:
    """About `most` indices at most, with each stretch's lowest and highest among them.

    A stretch with values that are not finite keeps one of those too, so that its gap shows. Of a
    value that `is_held` until the next and seldom changes, every change is kept.
    """
    if len(values) <= most:
        return np.arange(len(values))
    if is_held and len(changes := np.flatnonzero(np.diff(values)) + 1) <= most // 2:
        return np.union1d(changes, thinned(values, most // 2))
    width = -(-2 * len(values) // most)
    lows = highs = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    places = []
    if (is_gap := ~np.isfinite(lows)).any():
        lows, highs = np.where(is_gap, np.inf, lows), np.where(is_gap, -np.inf, highs)
        places.append(is_gap.argmax(axis=1))
    places += [lows.argmin(axis=1), highs.argmax(axis=1)]
    starts = np.arange(len(lows)) * width
    return np.unique(np.concatenate([*(starts + each for each in places), [0, len(values) - 1]]))
