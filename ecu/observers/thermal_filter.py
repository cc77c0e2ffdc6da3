"""An extended Kalman filter for the pack's temperature, its heat and its cooling gain.

    dT/dt = (joule_share·R·I² + entropic·I + constant - Σ G(flow, gain)·(T - T_inlet)) / C
    dS/dt = (T - S) / lag                                          the sensor reads S

Zhu's observer lumps every error into one disturbance, so it cannot tell weak cooling from strong
heating, and goes on trusting the nominal gain. Here the gain is a state of its own.
"""

import math

import numpy as np

from hil.core.kernels import Floats, Record, helper, record

TEMP_C, SENSED_C, JOULE_SHARE, ENTROPIC_V, CONSTANT_W, GAIN = range(6)
_STATES = 6
_DRIFT, _SCRATCH, STATE = range(_STATES, _STATES + 3)
# Standard deviations at the start. R is measured, so the Joule heat is nearly known.
_JOULE_SPREAD = 0.2
_CONSTANT_SPREAD_K_PER_S = 1e-3
_ENTROPIC_SPREAD_K_PER_S = 2e-4  # At a current of 1 C.
_DRIFT_SHARE = 0.2
_LEAST_GAIN = 0.4
_NOISE_SAMPLES = 30
_BIAS_SAMPLES, _BIAS_SIGMAS = 10, 4


def create(
    *,
    period_s: float,
    heat_capacity_j_per_k: float,
    capacity_ah: float,
    gain: float,
    gain_spread: float,
    lag_s: float,
    noise_k: float,
    drift_s: float,
) -> tuple[Record, Floats]:
    """The constants, and an array with the covariance in its first rows and the row `STATE`."""
    constant_w = heat_capacity_j_per_k * _CONSTANT_SPREAD_K_PER_S
    entropic_v = heat_capacity_j_per_k * _ENTROPIC_SPREAD_K_PER_S / capacity_ah
    spreads = np.array([0, 0, _JOULE_SPREAD, entropic_v, constant_w, gain_spread])
    drifts = np.array([0, 0, _JOULE_SPREAD, entropic_v, _DRIFT_SHARE * constant_w, _DRIFT_SHARE])
    work = np.zeros((STATE + 1, _STATES))
    work[:_STATES] = np.diag(spreads**2)
    work[_DRIFT] = drifts**2 * period_s / drift_s
    work[STATE, JOULE_SHARE], work[STATE, GAIN] = 1, gain
    constants = record(
        period_s=period_s,
        k_per_j=1 / heat_capacity_j_per_k,
        lag_gain=-math.expm1(-period_s / lag_s) if lag_s else 1.0,
        noise_k2=noise_k**2,
        error_k=0.0,
        seen_k2=0.0,
        samples=0,
        bias_k=0.0,
        due_s=math.nan,
    )
    return constants, work


@helper
def _watch_errors(constants: Record, work: Floats, error_k: float) -> float:
    """Returns the sensor's variance: as it was said to be, or as it is seen to be if that is more.

    Errors that keep one sign are a heat that the model lacks. The constant is then set free to take
    it up. Otherwise weak cooling would get the blame, and the controller would give up on cooling.
    """
    step_k, constants.error_k = error_k - constants.error_k, error_k
    constants.samples = min(constants.samples + 1, _NOISE_SAMPLES)
    constants.seen_k2 += (step_k**2 / 2 - constants.seen_k2) / constants.samples
    constants.bias_k += (error_k - constants.bias_k) / _BIAS_SAMPLES
    noise_k2: float = max(constants.noise_k2, constants.seen_k2)
    by_chance_k2 = (work[SENSED_C, SENSED_C] + noise_k2) / (2 * _BIAS_SAMPLES)
    if constants.bias_k**2 > _BIAS_SIGMAS**2 * by_chance_k2:
        unexplained_w = constants.bias_k / (constants.k_per_j * constants.period_s * _BIAS_SAMPLES)
        work[CONSTANT_W, CONSTANT_W] += unexplained_w**2
    return noise_k2


@helper
def correct(constants: Record, work: Floats, time_s: float, measured_c: float) -> None:
    """Take in a reading. After a gap, the temperature starts from it."""
    state, column = work[STATE], work[_SCRATCH]
    is_gap = not abs(time_s - constants.due_s) < constants.period_s / 2
    constants.due_s = time_s + constants.period_s
    if is_gap:
        state[TEMP_C] = state[SENSED_C] = measured_c
        for row in (TEMP_C, SENSED_C):
            for other in range(_STATES):
                work[row, other] = work[other, row] = constants.noise_k2 * (other <= SENSED_C)
        return
    error_k = measured_c - state[SENSED_C]
    per_variance = 1 / (work[SENSED_C, SENSED_C] + _watch_errors(constants, work, error_k))
    surprise = error_k * per_variance
    for row in range(_STATES):
        column[row] = work[row, SENSED_C]
    for row in range(_STATES):
        state[row] += column[row] * surprise
        for other in range(_STATES):
            work[row, other] -= column[row] * column[other] * per_variance
    state[GAIN] = max(state[GAIN], _LEAST_GAIN)


@helper
def hopeful_gain(work: Floats) -> float:
    """The estimate plus its standard deviation.

    Only cooling shows what cooling does. A controller that believed a low guess would wait, and
    learn nothing. As the spread shrinks, this becomes the estimate.
    """
    return float(work[STATE, GAIN]) + math.sqrt(work[GAIN, GAIN])


@helper
def predict(
    constants: Record,
    work: Floats,
    current_a: float,
    joule_w: float,
    cooling_w: float,
    by_temp_w_per_k: float,
    by_gain_w: float,
) -> None:
    """Move on by one period. The last two are the derivatives of `cooling_w`."""
    state, gradient = work[STATE], work[_SCRATCH]
    k_per_w, lag_gain = constants.period_s * constants.k_per_j, constants.lag_gain
    heat_w = state[JOULE_SHARE] * joule_w + state[ENTROPIC_V] * current_a
    state[TEMP_C] += k_per_w * (heat_w + state[CONSTANT_W] - cooling_w)
    state[SENSED_C] += lag_gain * (state[TEMP_C] - state[SENSED_C])

    gradient[TEMP_C], gradient[SENSED_C] = 1 - k_per_w * by_temp_w_per_k, 0.0
    gradient[JOULE_SHARE], gradient[ENTROPIC_V] = k_per_w * joule_w, k_per_w * current_a
    gradient[CONSTANT_W], gradient[GAIN] = k_per_w, -k_per_w * by_gain_w
    # Only two rows of the Jacobian are not those of the identity. Apply them from both sides.
    for other in range(_STATES):
        total = 0.0
        for row in range(_STATES):
            total += gradient[row] * work[row, other]
        work[TEMP_C, other] = total
        work[SENSED_C, other] += lag_gain * (total - work[SENSED_C, other])
    for row in range(_STATES):
        total = 0.0
        for other in range(_STATES):
            total += gradient[other] * work[row, other]
        work[row, TEMP_C] = total
        work[row, SENSED_C] += lag_gain * (total - work[row, SENSED_C])
        work[row, row] += work[_DRIFT, row]
