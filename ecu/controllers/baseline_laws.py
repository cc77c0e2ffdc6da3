"""The compiled steps of `always-on`, `thermostat`, `band-thermostat` and `pid`."""

import math
from collections.abc import Mapping, Sequence

from hil.core.kernels import Floats, Record, Records, helper, records
from hil.rig.sample import KernelSample
from hil.rig.schema import Actuator


def limit_records(actuators: Mapping[str, Actuator], **own: Sequence[float]) -> Records:
    """Each actuator's `lowest`, `highest` and `safe`, and these further fields."""
    table = records(len(actuators), "lowest", "highest", "safe", *own)
    table[:] = [
        (each.min, each.max, each.safe, *others)
        for each, *others in zip(actuators.values(), *own.values(), strict=True)
    ]
    return table


@helper
def constant(values: Floats, sample: KernelSample, command: Floats) -> None:
    for index in range(len(command)):
        command[index] = values[index]


@helper
def thermostat(switch: Record, limits: Records, sample: KernelSample, command: Floats) -> None:
    if sample.pack_temp_c >= switch.on_temp_c:
        switch.is_on = 1
    elif sample.pack_temp_c <= switch.off_temp_c:
        switch.is_on = 0
    for index in range(len(command)):
        each, sign = limits[index], sample.cooling_signs[index]
        switched = each.highest if switch.is_on and sign > 0 else each.lowest
        command[index] = switched if sign else each.safe


@helper
def band_thermostat(band: Record, limits: Records, sample: KernelSample, command: Floats) -> None:
    band.is_heating = sample.pack_temp_c < band.low_temp_c + band.is_heating * band.release_k
    band.is_cooling = sample.pack_temp_c > band.high_temp_c - band.is_cooling * band.release_k
    for index in range(len(command)):
        each = limits[index]
        command[index] = each.highest * (band.is_cooling if each.is_chiller else band.is_heating)


@helper
def pid(gains: Record, loops: Records, sample: KernelSample, command: Floats) -> None:
    temp_c = sample.pack_temp_c
    if math.isnan(gains.filtered_c):
        gains.filtered_c = temp_c
    change_k = gains.filter_gain * (temp_c - gains.filtered_c)
    gains.filtered_c += change_k

    for index in range(len(command)):
        loop, sign = loops[index], sample.cooling_signs[index]
        if not sign or (sign < 0 and not gains.can_heat):
            command[index] = loop.lowest if sign else loop.safe
            continue
        direction, least = (sign, 0.0) if loop.has_medium else (1, gains.split_from)
        error_k = direction * (temp_c - gains.target_temp_c)
        wanted = loop.scale * (
            gains.proportional_per_k * error_k
            + loop.integral
            + gains.derivative_s_per_k * (direction * change_k / gains.period_s)
        )
        if not ((wanted >= 1 and error_k > 0) or (wanted <= least and error_k < 0)):
            loop.integral += gains.integral_per_k_s * error_k * gains.period_s
        fraction = min(max(sign * direction * wanted, 0.0), 1.0)
        command[index] = loop.lowest + fraction * (loop.highest - loop.lowest)
