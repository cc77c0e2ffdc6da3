"""A test log as the model needs it: a current for every moment, positive on discharge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hil.core.kernels import Floats

_SHORTEST_GAP_S = 30.0
_GAP_OVER_STEP = 20.0
_MOST_GAPS = 200
_FLOWING_SHARE_OF_GAP = 0.3
_RESTING_SHARE = 0.03


@dataclass(frozen=True)
class Log:
    """A row's current and ambient hold from `before_s` ahead of its time to `after_s` past it."""

    name: str
    time_s: Floats
    before_s: Floats
    after_s: Floats
    current_a: Floats
    voltage_v: Floats
    temp_c: Floats
    ambient_c: Floats
    is_measured: NDArray[np.bool_]
    """False in the rows that stand for a gap."""
    stretch: NDArray[np.intp]
    """It goes up by one at each gap in which an unknown charge may have passed."""
    remarks: tuple[str, ...]

    @cached_property
    def charge_ah(self) -> Floats:
        """Taken out since the first row."""
        total_as = np.cumsum(self.current_a * (self.before_s + self.after_s))
        return (total_as - self.current_a * self.after_s) / 3600

    @cached_property
    def returned_ah(self) -> Floats:
        """Put in since the first row, whatever was taken out."""
        return np.cumsum(np.maximum(-self.current_a, 0) * (self.before_s + self.after_s)) / 3600

    @property
    def starts_at_rest(self) -> bool:
        return bool(abs(self.current_a[0]) <= _RESTING_SHARE * np.abs(self.current_a).max())


def from_samples(
    name: str,
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temp_c: Floats,
    ambient_c: Floats,
    counter_ah: Floats | None = None,
) -> Log:
    """Time must rise. The tester's charge counter serves only to bridge gaps."""
    remarks = []
    steps_s = np.diff(time_s)
    around_s = np.pad(steps_s, 1, "reflect")
    pace_s = np.minimum(around_s[:-1], around_s[1:])
    is_gap = steps_s > np.maximum(
        _GAP_OVER_STEP * np.maximum(pace_s[:-1], pace_s[1:]), _SHORTEST_GAP_S
    )
    is_gap[np.argsort(steps_s * is_gap)[:-_MOST_GAPS]] = False
    # Testers log quickly around a pulse, so a long step belongs to the row that was logged slowly.
    after_s = np.where(is_gap, 0.0, steps_s * pace_s[:-1] / (pace_s[:-1] + pace_s[1:]))
    before_s = np.where(is_gap, 0.0, steps_s - after_s)
    passed_ah = (current_a[:-1] * after_s + current_a[1:] * before_s) / 3600
    if _is_charge_positive(current_a, voltage_v, passed_ah, is_gap):
        current_a, passed_ah = -current_a, -passed_ah
        remarks.append(f"{name}: its current is positive on charge, and was turned round.")

    gaps = np.flatnonzero(is_gap)
    missed_ah = None if counter_ah is None else _missed_ah(counter_ah, passed_ah, is_gap)
    if len(gaps):
        cure = (
            "No counter that agrees with the current says what charge passed, so the simulation "
            "may be far off from there on."
            if missed_ah is None
            else f"The counter gives the {np.abs(missed_ah).sum():.3g} Ah that passed unlogged."
        )
        remarks.append(
            f"{name}: {len(gaps)} gap{'s' * (len(gaps) > 1)} in time, the first "
            f"{time_s[gaps[0]] - time_s[0]:.0f} s after its start. {cure}"
        )

    # A gap becomes two rows. If it ends at rest, what passed has flowed early in it.
    spans_s = np.outer(steps_s[gaps], [_FLOWING_SHARE_OF_GAP, 1 - _FLOWING_SHARE_OF_GAP])
    ends_loaded = np.abs(current_a[gaps + 1]) > _RESTING_SHARE * np.abs(current_a).max()
    usual_ah = ends_loaded * steps_s[gaps] * passed_ah.sum() / steps_s[~is_gap].sum()
    flows_a = np.c_[np.ones(len(gaps)), ends_loaded]
    gap_ah = usual_ah if missed_ah is None else missed_ah
    flows_a *= (3600 * gap_ah / (flows_a * spans_s).sum(axis=1))[:, None]
    places = np.repeat(gaps + 1, 2)
    middles_s = time_s[gaps, None] + spans_s.cumsum(axis=1) - spans_s / 2
    filled_s = np.insert(time_s, places, middles_s.ravel())
    stretch = np.cumsum(np.append(False, is_gap & (missed_ah is None)))
    return Log(
        name=name,
        time_s=filled_s - time_s[0],
        before_s=np.insert(np.append(0.0, before_s), places, spans_s.ravel() / 2),
        after_s=np.insert(np.append(after_s, 0.0), places, spans_s.ravel() / 2),
        current_a=np.insert(current_a, places, flows_a.ravel()),
        voltage_v=np.interp(filled_s, time_s, voltage_v),
        temp_c=np.interp(filled_s, time_s, temp_c),
        ambient_c=np.insert(ambient_c, places, np.c_[ambient_c[gaps], ambient_c[gaps + 1]].ravel()),
        is_measured=np.insert(np.ones(len(time_s), bool), places, False),
        stretch=np.insert(stretch, places, stretch[places]),
        remarks=tuple(remarks),
    )


def _is_charge_positive(
    current_a: Floats, voltage_v: Floats, passed_ah: Floats, is_gap: NDArray[np.bool_]
) -> bool:
    """Discharge lowers the voltage: at once where the current steps, and else over time."""
    steps_a, steps_v = np.diff(current_a)[~is_gap], np.diff(voltage_v)[~is_gap]
    if np.ptp(current_a) > 0.2 * np.abs(current_a).max():
        return bool(steps_a @ steps_v > 0)
    return bool(passed_ah[~is_gap] @ steps_v > 0)


def _missed_ah(counter_ah: Floats, passed_ah: Floats, is_gap: NDArray[np.bool_]) -> Floats | None:
    """What passed in each gap, unless the counter is reset or counts one direction only."""
    counted_ah = np.diff(counter_ah)
    logged_ah = np.cumsum(passed_ah)
    for sign in (1, -1):
        drift_ah = np.cumsum(np.where(is_gap, 0.0, sign * counted_ah)) - logged_ah
        if np.abs(drift_ah).max() < 0.05 * np.abs(passed_ah).sum():
            return sign * counted_ah[is_gap]
    return None
