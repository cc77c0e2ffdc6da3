"""The extended state observer of Zhu 2018, equation 19.

It estimates the temperature and d, the heating in K/s that the modelled cooling does not explain.
The paper misprints the system matrix, which is [[0, 1], [0, 0]].

The estimate of d lags the power that causes it, so a fit of one to the other would be biased.
Each regressor therefore passes through a copy of the observer's own dynamics.
"""

import math

from hil.core.kernels import Record, Records, helper, record, records

REGRESSORS = 3
"""P², P and 1."""
POWER_UNIT_W = 10_000.0
"""Of P, so that the three are of like size."""


def create(bandwidth_rad_per_s: float, period_s: float) -> tuple[Record, Records]:
    """The observer, and the filters of its regressors."""
    observer = record(
        period_s=period_s,
        temp_gain=2 * bandwidth_rad_per_s * period_s,
        heating_gain_per_s=bandwidth_rad_per_s**2 * period_s,
        due_s=math.nan,
        temp_c=0.0,
        heating_k_per_s=0.0,
    )
    return observer, records(REGRESSORS, "error_s", "value")


@helper
def resume(observer: Record, filters: Records, time_s: float, measured_c: float) -> None:
    """Start from the measurement in the first step, and after any step that was skipped."""
    if not abs(time_s - observer.due_s) < observer.period_s / 2:
        observer.temp_c = measured_c
        for each in filters:
            each.error_s = 0.0
    observer.due_s = time_s + observer.period_s


@helper
def update(
    observer: Record, filters: Records, measured_c: float, cooling_k_per_s: float, power_w: float
) -> None:
    """Move the estimates to the next step, given the cooling and the power that act until then."""
    error_k = measured_c - observer.temp_c
    observer.temp_c += observer.period_s * (observer.heating_k_per_s - cooling_k_per_s)
    observer.temp_c += observer.temp_gain * error_k
    observer.heating_k_per_s += observer.heating_gain_per_s * error_k

    power = power_w / POWER_UNIT_W
    regressors = (power * power, power, 1.0)
    for index in range(REGRESSORS):
        each = filters[index]
        error_s = each.error_s
        each.error_s += observer.period_s * (regressors[index] - each.value)
        each.error_s -= observer.temp_gain * error_s
        each.value += observer.heating_gain_per_s * error_s
