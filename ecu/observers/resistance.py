"""The pack's resistance, from how its voltage steps when its current does."""

import math

from hil.core.kernels import Record, helper, record

_MEMORY_S = 100.0
_WIDEST_RATIO = 10.0
_PRIOR_C_RATE = 0.05
"""The value so far weighs as much as one step of the current of this size."""


def create(nominal_ohm: float, capacity_ah: float, period_s: float) -> Record:
    least_a2 = (_PRIOR_C_RATE * capacity_ah) ** 2
    return record(
        ohm=float(nominal_ohm),
        nominal_ohm=float(nominal_ohm),
        weight_a2=least_a2,
        least_a2=least_a2,
        kept=math.exp(-period_s / _MEMORY_S),
        current_a=math.nan,
        voltage_v=math.nan,
    )


@helper
def update(fit: Record, current_a: float, voltage_v: float) -> float:
    """Recursive least squares that forgets, and holds its value while the current stands still."""
    step_a, drop_v = current_a - fit.current_a, fit.voltage_v - voltage_v
    fit.current_a, fit.voltage_v = current_a, voltage_v
    if math.isfinite(step_a * drop_v):
        fit.weight_a2 = max(fit.kept * fit.weight_a2, fit.least_a2) + step_a**2
        fit.ohm += step_a * (drop_v - fit.ohm * step_a) / fit.weight_a2
    ohm: float = min(max(fit.ohm, fit.nominal_ohm / _WIDEST_RATIO), fit.nominal_ohm * _WIDEST_RATIO)
    return ohm
