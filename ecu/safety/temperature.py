"""Whether a reading of the pack's temperature can be believed."""

import math

from hil.core.clock import NS_PER_S
from hil.core.kernels import Floats, Record, helper, record
from hil.core.notes import note, sentence
from hil.rig.schema import SafetySettings, SensorSettings

_BUS_RESOLUTION_K = 0.01
_JUMP_MARGIN_K = 1.0
_JUMP_SIGMAS = 8  # The difference of two readings passes this once in 65 million.
_FALSE_STUCK_CHANCE = 1e-9
_LEAST_STUCK_S = 30.0
_STUCK_K = 5.0  # Half of what the pack may move unnoticed. The rest is for the balance's errors.
_STUCK_PAST_RESOLUTION_K = 2.0
_RECKON_AFTER_NS = 5 * NS_PER_S

_ABSENT = sentence("no_temperature", "the pack's temperature is not available")
_JUMPED = sentence(
    "implausible_temperature", "the pack's temperature jumped from {0:g} to {1:g} °C"
)
_STAYS = "the pack's temperature stays at {0:g} °C"
_STUCK = sentence("stuck_temperature", _STAYS)
_CONTRADICTED = sentence(
    "stuck_temperature", _STAYS + ", while its current and the commands imply {1:.1f} °C"
)


def stuck_after_s(sensor: SensorSettings, period_s: float) -> float:
    """How long a healthy sensor could hold one value by chance: for ever, if it has no noise."""
    half_bin_k = max(sensor.resolution_k, _BUS_RESOLUTION_K) / 2
    chance_same = math.erf(half_bin_k / (math.sqrt(2) * sensor.noise_k)) if sensor.noise_k else 1
    if chance_same == 1:
        return math.inf
    readings = math.ceil(math.log(_FALSE_STUCK_CHANCE) / math.log(chance_same))
    return max(readings * period_s, _LEAST_STUCK_S)


def check_record(safety: SafetySettings, sensor: SensorSettings, period_s: float) -> Record:
    """`estimate_c` is the last good reading: a pack moves little within a time-out.

    `reckoned_c` is that reading when it first came, moved on by the caller's heat balance.
    """
    return record(
        jump_k=_JUMP_MARGIN_K + _JUMP_SIGMAS * sensor.noise_k + sensor.resolution_k,
        k_per_ns=safety.max_temp_rate_k_per_s / NS_PER_S,
        stuck_ns=float(safety.stuck_after_s or stuck_after_s(sensor, period_s)) * NS_PER_S,
        stuck_k=max(_STUCK_K, sensor.resolution_k + _STUCK_PAST_RESOLUTION_K),
        **dict.fromkeys(("estimate_c", "reckoned_c", "previous_c"), math.nan),
        **dict.fromkeys(("is_contradicted", "changed_ns", "good_ns", "moved_ns"), 0),
    )


@helper
def wants_reckoning(check: Record, time_ns: int) -> bool:
    """Whether `reckoned_c` matters yet. While the reading keeps moving, it does not."""
    return bool(time_ns - check.moved_ns >= _RECKON_AFTER_NS)


@helper
def usable_c(check: Record, time_ns: int, reading_c: float, notes: Floats) -> float:
    """The reading. NaN, with a note, if it is absent, stuck, or further off than a pack can move.

    The allowed change grows with the time since the last good reading. So one false value that
    got through cannot shut out the true ones, and a lasting offset is believed in the end.

    A reading is stuck if noise should have changed it by now, or the pack's heat balance should.
    """
    if reading_c != check.previous_c:
        check.previous_c, check.changed_ns = reading_c, time_ns
    if math.isnan(reading_c):
        note(notes, _ABSENT, 0.0, 0.0, 0.0)
        return math.nan
    if time_ns - check.changed_ns >= check.stuck_ns:
        note(notes, _STUCK, reading_c, 0.0, 0.0)
        return math.nan
    allowed_k = check.jump_k + check.k_per_ns * abs(time_ns - check.good_ns)
    if abs(reading_c - check.estimate_c) > allowed_k:
        note(notes, _JUMPED, check.estimate_c, reading_c, 0.0)
        return math.nan
    if reading_c != check.estimate_c:
        check.reckoned_c, check.moved_ns, check.is_contradicted = reading_c, time_ns, 0
    elif check.is_contradicted or abs(check.reckoned_c - reading_c) > check.stuck_k:
        check.is_contradicted = 1  # Until it moves: the safe output turns the pack round.
        note(notes, _CONTRADICTED, reading_c, check.reckoned_c, 0.0)
        return math.nan
    check.estimate_c, check.good_ns = reading_c, time_ns
    return reading_c
