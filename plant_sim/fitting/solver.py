"""Least squares with a prior, by Levenberg-Marquardt on the normal equations.

SciPy's solvers want the whole Jacobian and factor it. Summing each log's normal equations is many
times quicker, and needs no more memory for more logs.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from hil.core.kernels import Floats

Values = dict[str, Floats]
Misfit = tuple[Floats, Floats, Callable[[], Values]]
"""One log's errors, their weights, and a way to get their gradients in each unknown."""

_INDEPENDENT_ROWS = 100.0
"""What a log is worth against the priors. A model's errors last, so most rows say nothing new."""
_MOST_ITERATIONS = 40
_SETTLED = 0.05
_LONGEST_STRIDE = 1.5


@dataclass(frozen=True)
class Prior:
    """What is assumed of some unknowns before the data: a normal distribution, within bounds."""

    mean: Floats
    precision: Floats
    low: float = -np.inf
    high: float = np.inf


def about(mean: float | Floats, spread: float, low: float = -np.inf, high: float = np.inf) -> Prior:
    """Unknowns that have nothing to do with each other."""
    means = np.atleast_1d(mean).astype(float)
    return Prior(means, np.eye(len(means)) / spread**2, low, high)


def curve(mean: float, spread: float, knots: Floats, wander: float | Floats) -> Prior:
    """A curve whose average is within `spread`, and which walks by `wander` from end to end."""
    steps = np.diff(np.eye(len(knots)), axis=0) / (wander * np.sqrt(np.diff(knots)))[:, None]
    level = np.full((1, len(knots)), 1 / (len(knots) * spread))
    return Prior(np.full(len(knots), mean), steps.T @ steps + level.T @ level)


@dataclass(frozen=True)
class Solution:
    values: Values
    rms: float
    covariances: Values
    priors: dict[str, Prior]

    def sigma(self, name: str) -> Floats:
        """The standard deviation of each value."""
        return np.sqrt(np.diag(self.covariances[name]))

    def is_assumed(self, name: str) -> bool:
        """Whether the data failed to halve the uncertainty of the values' average."""
        before = np.linalg.inv(self.priors[name].precision).mean()
        return bool(self.covariances[name].mean() > before / 4)


def solve(
    misfits: Callable[[Values], Iterable[Misfit]],
    priors: dict[str, Prior],
    start: Values,
    least_rms: float,
) -> Solution:
    """The most probable values. The errors' size is unknown too, but is at least `least_rms`."""
    ends = np.cumsum([len(each.mean) for each in priors.values()])
    parts = {
        name: slice(end - len(each.mean), end)
        for (name, each), end in zip(priors.items(), ends, strict=True)
    }
    mean = np.concatenate([each.mean for each in priors.values()])
    precision = block_diag(*(each.precision for each in priors.values()))
    low = np.concatenate([np.full(len(each.mean), each.low) for each in priors.values()])
    high = np.concatenate([np.full(len(each.mean), each.high) for each in priors.values()])

    def named(point: Floats) -> Values:
        return {name: point[part] for name, part in parts.items()}

    def judge(point: Floats) -> tuple[float, float, list[Misfit]]:
        found = list(misfits(named(point)))
        square = float(sum(weights @ errors**2 for errors, weights, _ in found)) / max(
            len(found), 1
        )
        surprise = _INDEPENDENT_ROWS * len(found) * np.log(square + least_rms**2)
        return surprise + (point - mean) @ precision @ (point - mean), square, found

    point = np.concatenate([start.get(name, each.mean) for name, each in priors.items()])
    point = np.clip(point, low, high)
    cost, square, found = judge(point)
    damping = 1e-3
    for _ in range(_MOST_ITERATIONS):
        curvature, gradient = precision.copy(), precision @ (point - mean)
        for errors, weights, gradients in found:
            columns = gradients()
            used = np.r_[tuple(parts[name] for name in columns)]
            scale = np.sqrt(weights * _INDEPENDENT_ROWS / (square + least_rms**2))
            jacobian = np.column_stack(list(columns.values())) * scale[:, None]
            curvature[np.ix_(used, used)] += jacobian.T @ jacobian
            gradient[used] += jacobian.T @ (errors * scale)
        free = ~((point <= low) & (gradient > 0) | (point >= high) & (gradient < 0))
        system, gain = curvature[np.ix_(free, free)], 0.0
        while damping < 1e4:
            step = np.zeros(len(point))
            step[free] = np.linalg.solve(
                system + damping * np.diag(system.diagonal()), -gradient[free]
            )
            tried = np.clip(point + step / max(np.abs(step).max() / _LONGEST_STRIDE, 1), low, high)
            if (judged := judge(tried))[0] < cost:
                gain, point, (cost, square, found) = cost - judged[0], tried, judged
                damping /= 10
                break
            damping = max(damping * 10, 1e-6)
        if gain <= _SETTLED * len(found):
            break
    covariance = np.linalg.inv(curvature)
    covariances = {name: covariance[part, part] for name, part in parts.items()}
    return Solution(named(point), square**0.5, covariances, priors)
