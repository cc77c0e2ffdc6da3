"""A sensor's lag, noise and resolution."""

import math

import numpy as np

from hil.core.errors import InputError
from hil.rig.plant import Plant

_DRAWS_AT_ONCE = 256


def rounded(value: float, resolution: float) -> float:
    return (value / resolution + 0.5) // 1 * resolution if resolution else value


class Sensor:
    """One sensor of a plant, to be made in `Plant.start` and read in `Plant.measure`.

    `noise` is a standard deviation, in the unit of the value as `resolution` is. What is left
    out comes from the rig's `[sensor]`, which describes a sensor of temperature.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        noise: float | None = None,
        resolution: float | None = None,
        time_constant_s: float | None = None,
    ) -> None:
        usual = plant.rig.sensor
        self._noise = usual.noise_k if noise is None else noise
        self.resolution = usual.resolution_k if resolution is None else resolution
        self._lag_s = usual.time_constant_s if time_constant_s is None else time_constant_s
        if not all(each >= 0 for each in (self._noise, self.resolution, self._lag_s)):
            raise InputError("A Sensor's noise, resolution and time_constant_s must be 0 or more.")
        self._plant = plant
        self._last = self._last_s = math.nan
        self._behind = 0.0
        self._generator = np.random.default_rng(plant.new_seed())
        self._draws: list[float] = []

    def read(self, value: float) -> float:
        """The reading of this true value."""
        if self._lag_s:
            value = self._lagged(value)
        if not self._draws:
            self._draw()
        return rounded(value + self._draws.pop(), self.resolution)

    def _draw(self) -> None:
        self._draws[:0] = self._generator.normal(0, self._noise, _DRAWS_AT_ONCE).tolist()

    # What follows is not public API.

    def noise_ahead(self, count: int) -> list[float]:
        """For a kernel that takes the next readings of a sensor without lag, and then `skip`s."""
        while len(self._draws) < count:
            self._draw()
        return self._draws[: -count - 1 : -1]

    def skip(self, count: int) -> None:
        del self._draws[len(self._draws) - count :]

    def _lagged(self, value: float) -> float:
        """A first-order lag, exact for a value that moves in a straight line between readings."""
        if (passed := (self._plant.time_s - self._last_s) / self._lag_s) > 0:
            self._behind -= math.expm1(-passed) * ((value - self._last) / passed - self._behind)
        if math.isnan(self._behind):  # It starts afresh after a value that was not available.
            self._behind = 0.0
        self._last, self._last_s = value, self._plant.time_s
        return value - self._behind
