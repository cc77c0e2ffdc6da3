"""Fits a network of one hidden layer by the method of Levenberg and Marquardt.

The fit must reach a minimum, and by a path that does not amplify rounding, or each processor gets
another network from the same data. BFGS does amplify it, until it ends in another minimum.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.core.kernels import Floats

_DECAY = 1e-7
"""On the squares of the weights. It keeps the function smooth between the samples."""
_MOST_STEPS = 1000
_LEAST_GAIN = 1e-10
"""A step that takes less than this share off the loss is the last. Rounding is far below it."""
_FIRST_DAMPING, _MOST_DAMPING = 1.0, 1e6
_EASING, _STIFFENING = 3.0, 4.0
"""The damping falls by the first after a step that lowers the loss, else rises by the second."""


class _Point(NamedTuple):
    """Weights, and what they give on the samples."""

    weights: Floats
    loss: float
    misses: Floats
    miss_by_output: Floats
    activity: Floats
    activity_by_sum: Floats


class _Problem:
    """The mean square of the misses, plus the decay. The weights are both layers, row by row."""

    def __init__(
        self, scaled: Floats, least: Floats, most: Floats, tolerance: Floats, units: int
    ) -> None:
        self._given = _with_bias(scaled)
        self._least, self._most, self._tolerance, self._units = least, most, tolerance, units
        self._split = units * len(self._given)
        self.weight_count = self._split + len(least) * (units + 1)

    def layers(self, weights: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        hidden, output = np.split(weights, [self._split])
        return hidden.reshape(self._units, -1), output.reshape(-1, self._units + 1)

    def at(self, weights: Floats) -> _Point:
        hidden, output = self.layers(weights)
        sums = hidden @ self._given
        shrink = 1 / np.sqrt(1 + sums * sums)
        activity = _with_bias(sums * shrink)
        found = output @ activity
        misses = (found - np.clip(found, self._least, self._most)) / self._tolerance
        miss_by_output = ((found <= self._least) | (found >= self._most)) / self._tolerance
        loss = float(np.mean(misses * misses) + _DECAY * weights @ weights)
        return _Point(weights, loss, misses, miss_by_output, activity, shrink * shrink * shrink)

    def derivatives(self, point: _Point) -> tuple[Floats, Floats]:
        """Half the loss's gradient, and half its curvature as Gauss and Newton estimate it."""
        gradient, curvature = _DECAY * point.weights, _DECAY * np.eye(self.weight_count)
        hidden_places, output_places = self.layers(np.arange(self.weight_count))
        _, output = self.layers(point.weights)
        # An output depends on the hidden layer, and on its own row of the other.
        for row, misses in enumerate(point.misses):
            by_sums = output[row, :-1, None] * point.activity_by_sum
            by_hidden = (by_sums[:, None] * self._given).reshape(self._split, -1)
            jacobian = np.vstack([by_hidden, point.activity])
            jacobian *= point.miss_by_output[row]
            places = np.append(hidden_places, output_places[row])
            gradient[places] += jacobian @ misses / point.misses.size
            curvature[np.ix_(places, places)] += jacobian @ jacobian.T / point.misses.size
        return gradient, curvature


def fit_network(
    inputs: Floats,
    least: Floats,
    most: Floats,
    tolerance: Floats,
    units: int,
    starts: int,
    generator: np.random.Generator,
) -> dict[str, Any]:
    """The table of a `Network`, to six digits. Each array has a column for each sample.

    An output is right anywhere from `least` to `most`. Its miss counts in units of `tolerance`.
    The loss has many minima, so the fit is the best of `starts`, each from random weights.
    """
    lowest, highest = _rounded(inputs.min(axis=1)), _rounded(inputs.max(axis=1))
    highest = np.where(highest > lowest, highest, lowest + 1)
    scaled = 2 * (inputs - lowest[:, None]) / (highest - lowest)[:, None] - 1
    size = float(np.mean(tolerance))
    problem = _Problem(scaled, least / size, most / size, tolerance / size, units)
    firsts = generator.normal(0, 0.5, (starts, problem.weight_count))
    minima = [_descend(problem, weights) for weights in firsts]
    # Two starts can find one minimum with its units in another order. Rounding must not choose.
    good_enough = 1.001 * min(each.loss for each in minima)
    best = next((each for each in minima if each.loss <= good_enough), minima[0])
    hidden, output = problem.layers(best.weights)
    table = {"lowest": lowest, "highest": highest, "hidden": hidden, "output": size * output}
    return {key: _rounded(values).tolist() for key, values in table.items()}


def _descend(problem: _Problem, weights: Floats) -> _Point:
    point, damping = problem.at(weights), _FIRST_DAMPING
    for _ in range(_MOST_STEPS):
        gradient, curvature = problem.derivatives(point)
        while True:
            step = np.linalg.solve(curvature + damping * np.eye(len(weights)), gradient)
            tried = problem.at(point.weights - step)
            if tried.loss < point.loss:
                break
            damping = _STIFFENING * max(damping, _DECAY)
            if damping > _MOST_DAMPING:
                return point
        if point.loss - tried.loss < _LEAST_GAIN * point.loss:
            return tried
        point, damping = tried, damping / _EASING
    return point


def _with_bias(rows: Floats) -> Floats:
    return np.vstack([rows, np.ones(rows.shape[1])])


def _rounded(values: Floats) -> Floats:
    return np.asarray(np.vectorize(lambda value: float(f"{value:.6g}"))(values))
