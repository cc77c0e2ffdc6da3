"""A controller's trade-off between energy and temperature: by a sweep, or by a search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

from hil.core.pool import on_all_cores
from hil.core.settings import validate
from hil.launch.trial import Scenario
from hil.results.verdicts.checks import failed
from hil.rig import plugins
from hil.rig.controller import Span

SWEEP_POINTS = 13
SURVEY_POINTS = 64
REFINEMENTS = 100
"""Runs from each start of the search."""
_STARTS = 2
_MARGIN = 2e-5  # The search ends on the limit. This puts it inside.
_TINY = 1e-9
_SPACINGS = {
    "linear": (float, float),
    "log": (math.log, math.exp),
    "odds": (special.logit, special.expit),
}


@dataclass(frozen=True)
class Point:
    settings: dict[str, float]
    energy_wh: float
    temp_cost: float


@dataclass(frozen=True)
class _Failed(Point):
    """Of a run with a failed check. It guides the search, and is no result."""


def front(points: Sequence[Point]) -> list[Point]:
    """Those that no other beats on both counts, coolest first."""
    kept: list[Point] = []
    for each in sorted(points, key=lambda point: (point.temp_cost, point.energy_wh)):
        if not kept or each.energy_wh < kept[-1].energy_wh:
            kept.append(each)
    return kept


def thriftiest(points: Sequence[Point], temp_cost: float) -> Point | None:
    """The one with the least energy among those that hold the temperature no worse."""
    return next((each for each in front(points)[::-1] if each.temp_cost <= temp_cost), None)


class Tuner:
    """For the scenario's controller. Settings are places in a unit cube here."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, rig = scenario, scenario.rig()
        kind = plugins.controller(rig.controller_name)
        settings = validate(kind.Settings, rig.controller_table, "controller", {})
        self.spans: dict[str, Span] = kind.tuning(settings, rig.actuators)
        self.failed_count = 0
        """How many of its runs failed a check."""

    def sweep(self) -> list[Point]:
        return self._sound(on_all_cores(self._try, np.linspace(0, 1, SWEEP_POINTS)[:, None]))

    def search(self, temp_costs: Sequence[float]) -> list[Point]:
        """Every point tried while seeking the least energy at each of these temperature costs.

        A Sobol survey finds the starts, and COBYQA goes on from them. Nothing in it is random.
        """
        places = stats.qmc.Sobol(len(self.spans), scramble=False).random(SURVEY_POINTS)
        places += 0.5 / SURVEY_POINTS
        survey = on_all_cores(self._try, places)

        def refine(task: tuple[float, int]) -> list[Point]:
            limit, rank = task
            # Of those within the limit the thriftiest, in turn with those that come closest to it.
            within = sorted(survey, key=lambda p: (max(p.temp_cost - limit, 0), p.energy_wh))
            closest = sorted(front(survey), key=lambda p: abs(p.temp_cost - limit))
            starts = [within[0], *(each for each in [*closest, *within] if each is not within[0])]
            return self._refine(places[survey.index(starts[rank])], limit)

        tasks = [(limit, rank) for limit in temp_costs for rank in range(_STARTS)]
        refined = on_all_cores(refine, tasks)
        return self._sound([*survey, *(each for tried in refined for each in tried)])

    def _sound(self, points: list[Point]) -> list[Point]:
        self.failed_count += sum(isinstance(each, _Failed) for each in points)
        return [each for each in points if not isinstance(each, _Failed)]

    def _refine(self, start: NDArray[np.float64], limit: float) -> list[Point]:
        tried: dict[bytes, Point] = {}

        def at(place: NDArray[np.float64]) -> Point:
            if (key := place.tobytes()) not in tried:
                tried[key] = self._try(place.clip(0, 1))
            return tried[key]

        def excess(place: NDArray[np.float64]) -> float:
            return math.log((at(place).temp_cost + _TINY) / (limit + _TINY)) + _MARGIN

        optimize.minimize(
            lambda place: math.log(max(at(place).energy_wh, 0) + _TINY),
            start,
            method="COBYQA",
            bounds=[(0, 1)] * len(start),
            constraints=optimize.NonlinearConstraint(excess, -np.inf, 0),
            options={"maxfev": REFINEMENTS, "initial_tr_radius": 0.1, "final_tr_radius": 1e-3},
        )
        return list(tried.values())

    def _try(self, place: NDArray[np.float64]) -> Point:
        settings = {}
        for (key, span), share in zip(self.spans.items(), place.tolist(), strict=True):
            there, back = _SPACINGS[span.spacing]
            value = back(there(span.low) + share * (there(span.high) - there(span.low)))
            settings[key] = float(f"{value:.5g}")
        trial = self._scenario.set({f"controller.{k}": v for k, v in settings.items()}).run()
        kind = _Failed if failed(trial.checks) else Point
        return kind(settings, trial.energy_wh, trial.temp_cost)
