"""The compiled step of `smart-pid`: Arrinda 2022, section III.

The paper does not say when a PID stops. Were it to stop at its own set point, it would chatter
there. So each starts at its threshold, and stops `release_k` inside the band.
"""

import math
from collections.abc import Mapping, Sequence

from hil.core.kernels import Floats, Record, Records, helper, record, records
from hil.rig.sample import KernelSample

MEASUREMENTS = (
    *("zone_1_temp_c", "zone_2_temp_c", "zone_3_temp_c"),
    *("is_sport", "is_parked", "is_preconditioning", "is_charge_announced"),
)
_CHILLER = 3
_HEATS, _COOLS = -1.0, 1.0
MEMORY = "temp_c", "rate_k_per_s", "integral", "is_active", "threshold_c"
"""The fields of a loop that last from step to step."""


def create(
    rules: Mapping[str, float], loops: Sequence[Mapping[str, float]], period_s: float
) -> tuple[Record, Records]:
    """`loops` have the gains, `max_w` and their `place` in the command. The chiller is last."""
    table = records(len(loops), *loops[0], *MEMORY)
    for name in loops[0]:
        table[name] = [loop[name] for loop in loops]
    table["temp_c"] = table["threshold_c"] = math.nan
    return record(**rules, period_s=period_s, time_s=math.nan), table


@helper
def _share_of_the_way(elapsed_s: float, time_constant_s: float) -> float:
    return -math.expm1(-elapsed_s / time_constant_s) if time_constant_s else 1.0


@helper
def _observe(loop: Record, reading_c: float, share: float, elapsed_s: float) -> None:
    """Filter the temperature and its rate. The rate is not the error's, which jumps with a mode."""
    if math.isnan(loop.temp_c):
        loop.temp_c = reading_c
    change_k = share * (reading_c - loop.temp_c)
    loop.temp_c += change_k
    rate_share = _share_of_the_way(elapsed_s, loop.derivative_filter_s)
    loop.rate_k_per_s += rate_share * (change_k / elapsed_s - loop.rate_k_per_s)


@helper
def _power_w(
    rules: Record, loop: Record, threshold_c: float, direction: float, boost: float, is_free: bool
) -> float:
    """One PID. Its integral stays within the output's range, and does not grow at full power."""
    loop.threshold_c = threshold_c
    error_k = direction * (loop.temp_c - threshold_c)
    loop.is_active = is_free and error_k > (-rules.release_k if loop.is_active else 0.0)
    if not loop.is_active:
        loop.integral = 0.0
        return 0.0
    wanted = (
        boost * loop.proportional_per_k * error_k
        + loop.integral
        + loop.derivative_s_per_k * direction * loop.rate_k_per_s
    )
    if wanted < 1 or error_k < 0:
        integral = loop.integral + loop.integral_per_k_s * error_k * rules.period_s
        loop.integral = min(max(integral, 0.0), 1.0)
    power_w: float = loop.max_w * min(max(wanted, 0.0), 1.0)
    return power_w


@helper
def law(rules: Record, loops: Records, sample: KernelSample, command: Floats) -> None:
    """A driver's signal that is not available counts as off."""
    time_s, pack_c, read = sample.time_s, sample.pack_temp_c, sample.measurements
    is_sport, is_parked = read[3], read[4]
    is_preconditioning, is_charge_announced = read[5], read[6]
    # The supervisor leaves out steps while it is in a safe state.
    elapsed_s = time_s - rules.time_s if time_s - rules.time_s > rules.period_s else rules.period_s
    rules.time_s = time_s
    share = _share_of_the_way(elapsed_s, rules.temp_filter_s)
    for index in range(len(loops)):
        reading_c = pack_c if index == _CHILLER else read[index]
        # Nobody has checked a zone's sensor, and one that reads too low would heat without end.
        is_credible = reading_c >= pack_c - rules.max_zone_gap_k
        _observe(loops[index], reading_c if is_credible else pack_c, share, elapsed_s)

    low_c, high_c = rules.low_temp_c, rules.high_temp_c
    if is_parked == 1 and is_preconditioning != 1:
        low_c, high_c = rules.parked_low_temp_c, rules.parked_high_temp_c
    if is_charge_announced == 1:
        high_c = min(high_c, rules.announced_high_temp_c)
    boost = rules.sport_factor if is_sport == 1 else 1.0

    chiller = loops[_CHILLER]
    command[int(chiller.place)] = _power_w(rules, chiller, high_c, _COOLS, boost, True)
    for index in range(_CHILLER):
        heater, may_heat = loops[index], not chiller.is_active
        command[int(heater.place)] = _power_w(rules, heater, low_c, _HEATS, boost, may_heat)
