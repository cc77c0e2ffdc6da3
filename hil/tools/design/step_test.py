"""What a step of the commands does to a sensor's reading, on a rig's plant."""

import contextlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.core.clock import NS_PER_S
from hil.core.errors import InputError
from hil.nodes.plant.guard import GuardedPlant
from hil.rig import plugins
from hil.rig.cycles.cycle import Cycle
from hil.rig.schema import Rig

Floats = NDArray[np.float64]

DURATION_S = 1800.0
_SAMPLES = 3600
_STANDSTILL = Cycle(*np.zeros((3, 1)))


class Response(NamedTuple):
    subject: str
    """Which reading after which step, for a sentence."""
    change_k: Floats
    """From the moment of the step, against the same plant left idle."""
    interval_s: float
    loop_delay_s: float
    """What a controller adds: the actuation delay, and half a period for holding its command."""


class StepTest:
    """Step tests in a car that stands. The sensor keeps its lag, and has no noise or steps.

    Raises:
        InputError: The rig's plant is real hardware.
    """

    def __init__(self, rig: Rig, duration_s: float = DURATION_S) -> None:
        if plugins.plant(rig.plant["model"]).is_hardware:
            raise InputError(
                f"The plant of the rig {rig.name} is real hardware, and the step test needs a "
                "simulated one. Tune a rig that models it."
            )
        exact = rig.sensor.model_copy(update={"noise_k": 0.0, "resolution_k": 0.0})
        self.rig = rig.model_copy(update={"sensor": exact})
        steps = max(round(duration_s / rig.timing.step_s), 4)
        self._steps_between = max(steps // _SAMPLES, 1)
        self._intervals = steps // self._steps_between

    def run(
        self,
        shares: Mapping[str, float],
        sensor: str,
        start_c: float | None = None,
        without: Collection[str] = (),
    ) -> Response:
        """Per unit of a signal that moves each of these actuators by that share of its range.

        The step takes the one with the largest share to its maximum. With `start_c`, pack and
        air start at that temperature, and not at the rig's own. The plant's keys in `without`
        are left out.
        """
        top, timing = max(shares.values()) or 1.0, self.rig.timing
        table = {key: value for key, value in self.rig.plant_table.items() if key not in without}
        if start_c is not None:
            table |= {"initial_temp_c": start_c, "ambient_temp_c": start_c}
        stepped_c = self._readings_c(table, {k: each / top for k, each in shares.items()}, sensor)
        return Response(
            f"After a step of {' and '.join(shares)}, {sensor}",
            top * (stepped_c - self._readings_c(table, {}, sensor)),
            self._steps_between * timing.step_s,
            (timing.delay_ns + timing.period_ns / 2) / NS_PER_S,
        )

    def _readings_c(
        self, table: dict[str, Any], shares: Mapping[str, float], sensor: str
    ) -> Floats:
        command = {
            name: each.min + shares.get(name, 0.0) * (each.max - each.min)
            for name, each in self.rig.actuators.items()
        }
        plant = GuardedPlant(
            self.rig.model_copy(update={"plant": table | {"model": self.rig.plant["model"]}}),
            _STANDSTILL,
        )
        with contextlib.closing(plant):
            plant.call(plant.model.apply_command, command)
            readings_c = []
            for steps in (0, *[self._steps_between] * self._intervals):
                if steps:
                    plant.advance(steps)
                plant.read()
                readings_c.append(plant.measure()[sensor])
        return np.array(readings_c)
