"""Plant time from step numbers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def end_to_end_s(steps: ArrayLike, period_s: float) -> NDArray[np.float64]:
    """It always rises: where the steps start again, with another run, it goes on."""
    numbers = np.asarray(steps, np.float64)
    before = numbers[:1] - 1
    rises = np.maximum(np.diff(numbers, prepend=before), 1)
    return np.asarray(np.round((before + np.cumsum(rises)) * period_s, 6))
