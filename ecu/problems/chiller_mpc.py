"""One layer of Amini's controllers as one solve, and its arrays."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecu.problems import chiller_problem, interior_point
from ecu.problems.chiller_problem import SOC, TEMP
from ecu.problems.chiller_settings import EconomicSettings
from ecu.solvers.merging import merged_helper
from hil.core.kernels import Floats, Record, Records, bind, kernel, record
from hil.rig.schema import Actuator

Arrays = tuple[Record, Records, Records, Records]
"""A layer's problem, stages, points and unknowns."""

_SMALL_SHARE = 1e-3
"""A plan that differs by this share of the chiller's range, in one step, is about as good."""


class Start(NamedTuple):
    """What changes from one solve to the next."""

    load_w: Floats
    temp_c: float
    soc: float
    source_v: float
    excess_k: float = 0.0
    """IOCH's δ. Only the scheduler heeds it."""


def _solve(
    layer: Arrays, load_w: Floats, temp_c: float, soc: float, source_v: float, excess_k: float
) -> float:
    """Takes the fields of a `Start`, and returns the first step's power."""
    problem, stages, points, unknowns = layer
    problem.temp_c, problem.soc = temp_c, soc
    problem.source_v, problem.excess_k = source_v, excess_k
    chiller_problem.set_loads(problem, stages, load_w)
    interior_point.minimise(problem, stages, points, unknowns)
    power_w: float = problem.least_w + problem.span_w * unknowns[0].value
    return power_w


solve, _solve_alone = merged_helper(_solve), kernel(_solve)


class Layer:
    """It seeks the least energy within the limits (equation 10), until it is told otherwise."""

    def __init__(
        self, settings: EconomicSettings, chiller: Actuator, steps: int, step_s: float
    ) -> None:
        self.preview_s = math.ceil(steps * step_s - 1e-9)
        span_w = chiller.max - chiller.min
        self.problem = record(
            **{key: value for key, value in settings if key.startswith(("min_", "max_"))},
            tolerance=settings.tolerance,
            step_s=step_s,
            least_w=chiller.min,
            span_w=span_w,
            cop=settings.model_cop,
            resistance_ohm=settings.model_ohm,
            k_per_j=1 / settings.heat_capacity_j_per_k,
            soc_per_as=1 / (3600 * settings.capacity_ah),
            is_simplified=0,
            price_per_w=step_s,
            temp_limit_weight=step_s * settings.temp_limit_w_per_k,
            soc_limit_weight=step_s * settings.soc_limit_w,
            ioch_weight=0.0,
            small_cost=_SMALL_SHARE * step_s * span_w,
            **dict.fromkeys(("temp_c", "soc", "source_v", "excess_k", "cost", "gap"), 0.0),
            iterations=0,
        )
        """The constants, and the last solve's start, `cost` and `iterations`."""
        stages, points, unknowns = chiller_problem.workspace(steps)
        self.temps, self.socs = points[TEMP::2], points[SOC::2]
        """At each step's end: the plan's `value`, and its `target`."""
        self.shares: Floats = unknowns["value"][:steps]
        """The plan, from 0 to 1 over the chiller's range."""
        self.arrays: Arrays = self.problem, stages, points, unknowns

    @cached_property
    def plan(self) -> Callable[..., float]:
        """`solve` for a study, which gives it the fields of a `Start`."""
        return bind(_solve_alone, self.arrays, then=(np.zeros(1), *(0.0,) * 4))

    def schedule(self, ioch_weight_w_per_k2: float) -> None:
        """Use the scheduler's model (11, 12) and cost (14)."""
        self.problem["is_simplified"] = 1
        self.problem["ioch_weight"] = self.problem["step_s"] * ioch_weight_w_per_k2

    def track(self, soc_weight: float) -> None:
        """Use the pilot's cost, which has targets, and no price and no limits."""
        problem = self.problem
        problem["price_per_w"] = problem["temp_limit_weight"] = problem["soc_limit_weight"] = 0.0
        self.temps["weight"], self.socs["weight"] = 1.0, soc_weight
        step_k = problem["step_s"] * problem["k_per_j"] * problem["cop"] * problem["span_w"]
        problem["small_cost"] = _SMALL_SHARE * step_k**2
