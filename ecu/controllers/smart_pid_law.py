"""The compiled step of `smart-pid`: Arrinda 2022, section III.

The paper does not say when a PID stops. Were it to stop at its own set point, it would chatter
there. So each starts at its threshold, and stops `release_k` inside the band.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from hil.core.kernels import Record, Records, bind, helper, kernel, record, records

Powers = tuple[float, float, float, float]
"""Of the three heaters and the chiller, in W."""

_CHILLER = 3
_HEATS, _COOLS = -1.0, 1.0
_MEMORY = "temp_c", "rate_k_per_s", "integral", "is_active", "threshold_c"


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


@kernel
def _step(
    rules: Record,
    loops: Records,
    time_s: float,
    pack_c: float,
    zone_1_c: float,
    zone_2_c: float,
    zone_3_c: float,
    is_sport: float,
    is_parked: float,
    is_preconditioning: float,
    is_charge_announced: float,
) -> Powers:
    """A driver's signal that is not available counts as off."""
    # The supervisor leaves out steps while it is in a safe state.
    elapsed_s = time_s - rules.time_s if time_s - rules.time_s > rules.period_s else rules.period_s
    rules.time_s = time_s
    share = _share_of_the_way(elapsed_s, rules.temp_filter_s)
    for index, reading_c in enumerate((zone_1_c, zone_2_c, zone_3_c, pack_c)):
        # Nobody has checked a zone's sensor, and one that reads too low would heat without end.
        is_credible = reading_c >= pack_c - rules.max_zone_gap_k
        _observe(loops[index], reading_c if is_credible else pack_c, share, elapsed_s)

    low_c, high_c = rules.low_temp_c, rules.high_temp_c
    if is_parked == 1 and is_preconditioning != 1:
        low_c, high_c = rules.parked_low_temp_c, rules.parked_high_temp_c
    if is_charge_announced == 1:
        high_c = min(high_c, rules.announced_high_temp_c)
    boost = rules.sport_factor if is_sport == 1 else 1.0

    chiller_w = _power_w(rules, loops[_CHILLER], high_c, _COOLS, boost, True)
    may_heat = not loops[_CHILLER].is_active
    return (
        _power_w(rules, loops[0], low_c, _HEATS, boost, may_heat),
        _power_w(rules, loops[1], low_c, _HEATS, boost, may_heat),
        _power_w(rules, loops[2], low_c, _HEATS, boost, may_heat),
        chiller_w,
    )


class Law:
    """The step, with a state of its own. `loops` have the gains and `max_w`, the chiller last."""

    def __init__(
        self, rules: Mapping[str, float], loops: Sequence[Mapping[str, float]], period_s: float
    ) -> None:
        self.rules = record(**rules, period_s=period_s, time_s=math.nan)
        self.loops = records(len(loops), *loops[0], *_MEMORY)
        for name in loops[0]:
            self.loops[name] = [loop[name] for loop in loops]
        self.loops["temp_c"] = self.loops["threshold_c"] = math.nan
        self.step: Callable[..., Powers] = bind(_step, self.rules, self.loops, then=(0.0,) * 9)

    def take_over(self, earlier: "Law") -> None:
        self.rules["time_s"] = earlier.rules["time_s"]
        for name in _MEMORY:
            self.loops[name] = earlier.loops[name]
