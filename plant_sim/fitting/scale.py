"""Where on the scale of charge each log lies.

Logs give only differences of charge. Unless the user or a map of the open-circuit voltage says
more, the fullest state in any log is SOC 1 and the emptiest is SOC 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.core.kernels import Floats
from plant_sim.fitting.log import Log
from plant_sim.fitting.maps import Line
from plant_sim.fitting.solver import Prior, Values, about

_FIXED = 1e-6
_UNKNOWN_SOC = 0.3
_LEVELS = 30
_SLOPE_SPAN_V = 0.15
_ALIKE_V = 0.03


@dataclass(frozen=True)
class Scale:
    """A first guess, and which parts of it a fit may not move."""

    starts: list[Floats]
    """For each log, the SOC at its first row, as each of its stretches would have it."""
    capacity_ah: float
    is_capacity_fixed: bool
    fixed_log: int | None
    top_v: float
    resistance_ohm: float
    sigmas: dict[int, float]
    """Of those logs' first SOC that is known better than the rest."""
    recharged: list[int]
    """Logs that discharge and charge again. A small error of the current adds up over them, so
    each may have gained a share more than was counted."""

    def free_names(self, index: int) -> list[str]:
        """The unknowns, besides its starts, that move one log's SOC."""
        return ["capacity"] * (not self.is_capacity_fixed) + [f"surplus{index}"] * (
            index in self.recharged
        )

    def priors(self) -> dict[str, Prior]:
        sigma = _FIXED if self.is_capacity_fixed else 1.0
        priors = {"capacity": about(np.log(self.capacity_ah), sigma)}
        priors |= {f"surplus{index}": about(0.0, 0.1) for index in self.recharged}
        for index, starts in enumerate(self.starts):
            priors[f"start{index}"] = prior = about(starts, _UNKNOWN_SOC)
            sigma = _FIXED if index == self.fixed_log else self.sigmas.get(index, _UNKNOWN_SOC)
            prior.precision[0, 0] = sigma**-2
        return priors


@dataclass(frozen=True)
class Ruler:
    """What the user knows: the capacity, the first log's first SOC, the open-circuit voltage."""

    logs: Sequence[Log]
    capacity_ah: float | None
    first_soc: float | None
    ocv: Line | None

    def guess(self) -> Scale:
        """Line the logs up by their voltage, with what their resistance takes put back."""
        if not self.logs:
            return Scale([], self.capacity_ah or 1.0, True, None, 0.0, 1.0, {}, [])
        ohms = [_resistance_ohm(log) for log in self.logs]
        pieces = [
            [
                (log.charge_ah[rows], (log.voltage_v + ohm * log.current_a)[rows])
                for stretch in range(log.stretch[-1] + 1)
                for rows in [(log.stretch == stretch) & log.is_measured]
            ]
            for log, ohm in zip(self.logs, ohms, strict=True)
        ]
        charge_ah, rested_v = max((p for each in pieces for p in each), key=lambda p: np.ptp(p[0]))
        # Sorted, since the voltage only falls as charge is taken.
        shares = np.linspace(0, 1, _LEVELS)
        line_v, line_ah = np.quantile(rested_v, shares), np.quantile(charge_ah, 1 - shares)
        ah_per_v = np.ptp(line_ah) / max(np.ptp(line_v), 0.01)

        def depth_ah(voltage_v: Floats) -> Floats:
            beyond_v = voltage_v - np.clip(voltage_v, line_v[0], line_v[-1])
            found_ah: Floats = np.interp(voltage_v, line_v, line_ah) - ah_per_v * beyond_v
            return found_ah

        top_v = max(float(np.quantile(v, 0.99)) for each in pieces for _, v in each)
        recharged = [
            index
            for index, log in enumerate(self.logs)
            if min(log.returned_ah[-1], log.returned_ah[-1] + log.charge_ah[-1])
            > 0.6 * np.ptp(line_ah)
        ]
        scale = Scale([], 1.0, True, None, top_v, float(np.median(ohms)), {}, recharged)
        if self.ocv is None:
            depths_ah = [np.array([np.median(depth_ah(v) - ah) for ah, v in p]) for p in pieces]
            # Logs that start at rest near the highest such voltage start at nearly one charge.
            rested = {n: log.voltage_v[0] for n, log in enumerate(self.logs) if log.starts_at_rest}
            alike = {n: v for n, v in rested.items() if v > max(rested.values()) - _ALIKE_V}
            for index, first_v in alike.items():
                highest = max(alike, key=alike.__getitem__)
                below_ah, at_ah = depth_ah(alike[highest] - np.array([_SLOPE_SPAN_V, 0]))
                local_ah_per_v, lower_v = (
                    (below_ah - at_ah) / _SLOPE_SPAN_V,
                    alike[highest] - first_v,
                )
                depths_ah[index][0] = depths_ah[highest][0] + local_ah_per_v * lower_v
                scale.sigmas[index] = local_ah_per_v * (0.0005 + 0.05 * lower_v) / np.ptp(line_ah)
            return self._laid(scale, depths_ah)

        def soc(voltage_v: Floats) -> Floats:
            assert self.ocv is not None
            return np.interp(voltage_v, self.ocv.values, self.ocv.soc)

        capacity_ah = self.capacity_ah or float(np.ptp(line_ah) / max(np.ptp(soc(line_v)), 0.02))
        starts = [np.array([np.median(soc(v) + ah / capacity_ah) for ah, v in p]) for p in pieces]
        if self.first_soc is not None:
            starts[0][0] = self.first_soc
        return replace(
            scale,
            starts=starts,
            capacity_ah=capacity_ah,
            is_capacity_fixed=self.capacity_ah is not None,
            fixed_log=None if self.first_soc is None else 0,
        )

    def corrected(self, scale: Scale, values: Values) -> Scale:
        """The scale laid anew, now that a fit has moved the logs against each other."""
        if self.ocv is not None:
            return scale
        starts = [values[f"start{index}"] for index in range(len(self.logs))]
        return self._laid(scale, [-each * scale.capacity_ah for each in starts])

    def _laid(self, scale: Scale, depths_ah: list[Floats]) -> Scale:
        """`depths_ah` are like `Scale.starts`, as charge below any one level."""
        paths = [
            at[log.stretch] + log.charge_ah for at, log in zip(depths_ah, self.logs, strict=True)
        ]
        fullest = int(np.argmin([path.min() for path in paths]))
        full_ah, empty_ah = paths[fullest].min(), max(path.max() for path in paths)
        if self.first_soc is None:
            capacity_ah = max(empty_ah - full_ah, self.capacity_ah or 0)
        else:
            first_ah, fullest = depths_ah[0][0], 0
            below, above = max(self.first_soc, 0.05), max(1 - self.first_soc, 0.05)
            needed_ah = max((empty_ah - first_ah) / below, (first_ah - full_ah) / above)
            capacity_ah = max(self.capacity_ah or 0, needed_ah)
            full_ah = first_ah - (1 - self.first_soc) * capacity_ah
        starts = [1 - (each - full_ah) / capacity_ah for each in depths_ah]
        return replace(scale, starts=starts, capacity_ah=float(capacity_ah), fixed_log=fullest)


def _resistance_ohm(log: Log) -> float:
    """From the steps of current. Without any, 50 mV at the log's current is as good as any."""
    both = log.is_measured[1:] & log.is_measured[:-1]
    steps_a, steps_v = np.diff(log.current_a)[both], np.diff(log.voltage_v)[both]
    top_a = max(np.abs(log.current_a).max(), 1e-3)
    if np.abs(steps_a).max() < 0.2 * top_a or steps_a @ steps_v >= 0:
        return float(0.05 / top_a)
    return float(-(steps_a @ steps_v) / (steps_a @ steps_a))
