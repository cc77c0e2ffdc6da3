"""Fits the observed heating as d = A·P² + B·P + C over a sliding window: Zhu 2018, equation 25.

The paper's least squares is singular at constant power, as at every red light. Here A and B are
drawn toward the nominal model with the weight of a few seconds of data.
"""

import numpy as np

from ecu.observers.extended_state import REGRESSORS
from hil.core.kernels import Floats, Record, Records, helper, record

_HEATING = REGRESSORS  # The column after the regressors.
# C stands for the exhaust heat and every error of the model, of which nothing is known before.
_CONSTANT_PRIOR_SHARE = 0.1


def create(window_s: float, prior_s: float, period_s: float) -> tuple[Record, Floats, Floats]:
    """The fit, its window of samples and its normal equations. It samples about once a second."""
    every = max(1, round(1 / period_s))
    spacing_s = every * period_s
    fit = record(every=every, countdown=0, oldest=0, prior=prior_s / spacing_s)
    window = np.full((max(REGRESSORS, round(window_s / spacing_s)), REGRESSORS + 1), 0.0)
    return fit, window, np.zeros((REGRESSORS, REGRESSORS + 1))


@helper
def add(
    fit: Record, window: Floats, normal: Floats, filters: Records, heating_k_per_s: float
) -> None:
    """Put the present sample in the place of the oldest, if one is due."""
    fit.countdown -= 1
    if fit.countdown > 0:
        return
    fit.countdown = fit.every
    sample = window[fit.oldest]
    fit.oldest = (fit.oldest + 1) % len(window)
    _accumulate(normal, sample, -1.0)
    for index in range(REGRESSORS):
        sample[index] = filters[index].value
    sample[_HEATING] = heating_k_per_s
    _accumulate(normal, sample, 1.0)


@helper
def _accumulate(normal: Floats, sample: Floats, sign: float) -> None:
    for row in range(REGRESSORS):
        for column in range(REGRESSORS + 1):
            normal[row, column] += sign * sample[row] * sample[column]


@helper
def coefficients(fit: Record, normal: Floats, nominal_a: float) -> tuple[float, float, float]:
    """A, B and C, by elimination: the matrix is symmetric and positive definite."""
    aa, ab, ac = normal[0, 0] + fit.prior, normal[0, 1], normal[0, 2]
    a_side = normal[0, _HEATING] + fit.prior * nominal_a
    bb, bc = normal[1, 1] + fit.prior - ab * ab / aa, normal[1, 2] - ab * ac / aa
    b_side = normal[1, _HEATING] - ab * a_side / aa
    cc = normal[2, 2] + _CONSTANT_PRIOR_SHARE * fit.prior - ac * ac / aa - bc * bc / bb
    c = (normal[2, _HEATING] - ac * a_side / aa - bc * b_side / bb) / cc
    b = (b_side - bc * c) / bb
    return (a_side - ab * b - ac * c) / aa, b, c
