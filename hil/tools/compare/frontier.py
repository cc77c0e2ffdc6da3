"""The least energy that a trip can take, at each temperature cost."""

import math
from collections.abc import Sequence

import numpy as np

from hil.core.pool import on_all_cores
from hil.launch.trial import Trial
from hil.rig.schema import Rig
from hil.tools.compare.reference import Objective, Reference
from hil.tools.compare.tuning import Point, front

_PRICE_SHARES = np.geomspace(1e-4, 10, 16)
_CLOSE_ENOUGH = 0.02
_MOST_ROUNDS = 6
_PRICE = "cost_per_w"


class Frontier:
    """Each point minimises the temperature cost plus a price times the thermal power.

    Raises:
        InputError: The rig's plant cannot be reduced.
    """

    def __init__(self, rig: Rig, temp_costs: Sequence[float]) -> None:
        """It is made fine around these."""
        self._penalty = rig.kpi.penalty
        self._reference = reference = Reference(rig)
        self._trials: dict[float, Trial] = {}
        spread = abs(reference.idle.temp_cost - reference.flat_out.temp_cost) or 1.0
        full_w = reference.flat_out.signals["thermal_power_w"].mean() or 1.0
        self._add(list(_PRICE_SHARES * spread / full_w))
        for _ in range(_MOST_ROUNDS):
            self._add(sorted({p for cost in temp_costs if (p := self._finer_price(cost))}))

    @property
    def points(self) -> list[Point]:
        trials = self._trials.items()
        return front([Point({_PRICE: p}, each.energy_wh, each.temp_cost) for p, each in trials])

    def energy_wh(self, temp_cost: float) -> float | None:
        """On the chord between two points. None if no point holds the temperature as well."""
        costs, energies_wh = zip(*((p.temp_cost, p.energy_wh) for p in self.points), strict=True)
        return None if temp_cost < costs[0] else float(np.interp(temp_cost, costs, energies_wh))

    def nearest(self, temp_cost: float) -> Trial:
        return min(self._trials.values(), key=lambda each: abs(each.temp_cost - temp_cost))

    def _add(self, prices: Sequence[float]) -> None:
        def solve(price: float) -> Trial:
            effort = lambda signals: price * signals["thermal_power_w"]  # noqa: E731
            return self._reference.best(Objective(self._penalty, effort))

        new = [float(each) for each in prices if each not in self._trials]
        self._trials.update(zip(new, on_all_cores(solve, new), strict=True))

    def _finer_price(self, temp_cost: float) -> float | None:
        points = self.points
        index = int(np.searchsorted([each.temp_cost for each in points], temp_cost, "right"))
        if not 0 < index < len(points):
            return None
        cooler, warmer = points[index - 1 : index + 1]
        if cooler.energy_wh - warmer.energy_wh <= _CLOSE_ENOUGH * cooler.energy_wh:
            return None
        return math.sqrt(cooler.settings[_PRICE] * warmer.settings[_PRICE])
