"""The temperature sensor's noise and resolution. Its lag is part of the plant's dynamics."""

import numpy as np

from hil.rig.schema import SensorSettings

_DRAWS_AT_ONCE = 256


class Sensor:
    """The same seed gives the same readings."""

    def __init__(self, settings: SensorSettings, seed: int) -> None:
        self._noise_k = settings.noise_k
        self._resolution_k = settings.resolution_k
        self._generator = np.random.default_rng(seed)
        self._draws_k: list[float] = []

    def read(self, temp_c: float) -> float:
        if not self._draws_k:
            self._draws_k = self._generator.normal(0, self._noise_k, _DRAWS_AT_ONCE).tolist()
        noisy_c = temp_c + self._draws_k.pop()
        if not self._resolution_k:
            return noisy_c
        return (noisy_c / self._resolution_k + 0.5) // 1 * self._resolution_k
