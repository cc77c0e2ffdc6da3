"""What all built-in plants do alike. It loads no Numba, since checking a rig imports it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from hil.rig.faults import Fault
from hil.rig.plant import Plant
from plant_sim.parts import nominal

if TYPE_CHECKING:
    from plant_sim.parts.car import Car


class CarPlant(Plant):
    """A plant whose `start` makes a compiled model of a car."""

    valid_ranges = nominal.VALID_RANGES
    fault_kinds: ClassVar[tuple[str, ...]] = ("fan-stuck", "pump-failure", "heat-surge")
    _model: "Car"

    def signals(self) -> dict[str, float]:
        return dict(zip(self._model.signal_names, self._model.read_state(), strict=False))

    def advance(self, steps: int) -> None:
        self._model.advance(steps)

    def forecast(self, first_s: int, load_w: NDArray[np.float64]) -> None:
        self._model.forecast(first_s, load_w)

    def forecast_traffic(self, first_s: int, load_w: NDArray[np.float64]) -> None:
        self._model.forecast_traffic(first_s, load_w)

    def set_faults(self, faults: Sequence[Fault]) -> None:
        """It takes care of a surge of heat. Each plant adds the parts that can break."""
        surge_w, pack = sum(fault.heat_w or 0 for fault in faults), self.settings.pack
        self._model.pack["exhaust_w"] = (pack.exhaust_heat_w + surge_w) / pack.nodes
