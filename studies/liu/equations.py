"""The paper's car from its table 1 and equations 6 and 7 alone, with no code of the plant's."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hil.core.kernels import Floats
from hil.rig.cycles.cycle import Cycle

MASS_KG = 1875.0
AUXILIARY_W = 1000.0
BATTERY_EFFICIENCY = 0.91
"""Table 1 lists it, and no equation uses it."""
PAPERS_STEP_S = 5
S_PER_H = 3600
_ROLLING_N = MASS_KG * 9.8 * 0.01
_DRAG_N_S2_PER_M2 = 1.16 * 2.22 * 0.24 / 2
_MOTION, _MOTOR_AND_GEARS = 0.98, 0.94 * 0.97
_REGENERATION = 0.85 * _MOTOR_AND_GEARS


class Flows(NamedTuple):
    """What a power adds up to in each direction. Both are positive."""

    out_wh: float
    in_wh: float

    @classmethod
    def of(cls, power_w: Floats, step_s: int) -> "Flows":
        return cls(*(float((s * power_w).clip(0).sum()) * step_s / S_PER_H for s in (1, -1)))

    @property
    def net_wh(self) -> float:
        return self.out_wh - self.in_wh


class Drive(NamedTuple):
    """A trip in steps."""

    speed_mps: Floats
    acceleration_mps2: Floats
    step_s: int

    @classmethod
    def of(cls, cycle: Cycle, step_s: int = 1, into_step: float = 0.5) -> "Drive":
        """A step's speed is that at the share `into_step` of it."""
        edges_mps = np.append(cycle.start_speed_mps, cycle.end_speed_mps[-1])[::step_s]
        gains_mps = np.diff(edges_mps)
        return cls(edges_mps[:-1] + into_step * gains_mps, gains_mps / step_s, step_s)

    @property
    def inertia_w(self) -> Floats:
        return MASS_KG * self.acceleration_mps2 * self.speed_mps

    @property
    def wheel_w(self) -> Floats:
        """Equation 6 on a level road, before its efficiency."""
        resistance_n = _ROLLING_N + _DRAG_N_S2_PER_M2 * self.speed_mps**2
        return resistance_n * self.speed_mps + self.inertia_w

    @property
    def traction_w(self) -> Floats:
        return self.wheel_w.clip(0) / (_MOTION * _MOTOR_AND_GEARS)

    @property
    def braking_w(self) -> Floats:
        """At the wheels, and negative."""
        return self.wheel_w.clip(max=0)

    @property
    def electric_w(self) -> Floats:
        """As on the rig: regeneration multiplies by its efficiencies."""
        return self.traction_w + self.braking_w * _REGENERATION

    def equation_7_w(self) -> Iterator[Floats]:
        """As printed: a change of power, over the efficiencies. For the step before, and after."""
        change_w = np.diff(self.wheel_w) / (_MOTION * _REGENERATION)
        yield np.append(change_w, 0)
        yield np.append(0, change_w)


READINGS: dict[str, Callable[[Drive], list[Floats]]] = {
    "regeneration times the efficiencies, as on the rig": lambda d: [d.electric_w],
    "no regeneration": lambda d: [d.traction_w],
    "regeneration over the efficiencies": lambda d: [
        d.traction_w + d.braking_w / (_MOTION * _REGENERATION)
    ],
    "equation 7 as printed, while braking": lambda d: [
        np.where(d.wheel_w < 0, each, d.traction_w) for each in d.equation_7_w()
    ],
    "equation 7 as printed, added to equation 6 throughout": lambda d: [
        d.traction_w + d.braking_w / _MOTION + each for each in d.equation_7_w()
    ],
}
"""The drive's electric power, by each way to read section 2.3."""


def pack_flows(cycle: Cycle, reading: str, other_w: float) -> list[Flows]:
    """In the paper's steps, for each choice that it leaves open. `other_w` is a steady load."""
    drives = (Drive.of(cycle, PAPERS_STEP_S, into_step) for into_step in (0, 0.5, 1))
    return [
        Flows.of(power_w + other_w, PAPERS_STEP_S)
        for drive in drives
        for power_w in READINGS[reading](drive)
    ]
