"""Where the plans of `economic-mpc` and `two-layer` start from.

The temperature follows the model, and is drawn to the sensor's reading over `filter_s`. A plan
removes any excess in its first step, and one tick of a real sensor is worth seconds of full
cooling. An error that lasts is taken for a heat that the model lacks, so it leaves no offset. A
measurement that is not available keeps its last value.
"""

import math

from hil.core.kernels import Record, helper, record
from hil.rig.sample import KernelSample

LEARNT = "temp_c", "soc", "source_v", "chiller_w", "readings", "due_s", "heat_w", "drift_k"
"""The fields that last from step to step. The controller keeps its last command in `chiller_w`."""


def create(
    *,
    period_s: float,
    filter_s: float,
    heat_capacity_j_per_k: float,
    resistance_ohm: float,
    cop: float,
    soc: float,
    source_v: float,
) -> Record:
    """The last two hold until they are measured."""
    gain = -math.expm1(-period_s / filter_s) if filter_s else 1.0
    return record(
        period_s=float(period_s),
        k_per_w=period_s / heat_capacity_j_per_k,
        resistance_ohm=resistance_ohm,
        cop=cop,
        gain=gain,
        drift_gain=gain**2 / 4,  # Just short of ringing.
        temp_c=math.nan,
        soc=soc,
        source_v=source_v,
        chiller_w=0.0,
        readings=0,
        due_s=math.nan,
        heat_w=0.0,
        drift_k=0.0,
    )


@helper
def update(pack: Record, sample: KernelSample) -> bool:
    """False if it starts afresh, as after a skipped step."""
    current_a, earlier_w = sample.pack_current_a, pack.heat_w
    if math.isfinite(current_a):
        pack.heat_w = pack.resistance_ohm * current_a * current_a
    source_v = sample.pack_voltage_v + pack.resistance_ohm * current_a
    if source_v > 0:
        pack.source_v = source_v
    if math.isfinite(sample.soc):
        pack.soc = sample.soc

    goes_on = abs(sample.time_s - pack.due_s) < pack.period_s / 2
    pack.due_s = sample.time_s + pack.period_s
    if not goes_on:
        pack.temp_c, pack.readings = sample.pack_temp_c, 1
        return False
    pack.readings += 1
    net_w = (earlier_w + pack.heat_w) / 2 - pack.cop * pack.chiller_w
    pack.temp_c += pack.k_per_w * net_w + pack.drift_k
    error_k = sample.pack_temp_c - pack.temp_c
    pack.temp_c += max(pack.gain, 1 / pack.readings) * error_k  # At first, their mean.
    pack.drift_k += pack.drift_gain * error_k
    return True
