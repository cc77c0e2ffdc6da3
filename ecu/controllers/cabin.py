"""The benchmark and the MPC of Liu and Zhang, 2021."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from ecu.problems.cabin.settings import MpcSettings, SeparateSettings
from hil import InputError, KernelController, Span
from hil.rig.schema import Actuator

ACTUATORS = ("module_flow_kgps", "ac_cooling_w", "duct_mode", "precooling")
CELLS = ("cell_2_temp_c", "cell_4_temp_c", "cell_7_temp_c", "cell_9_temp_c")
_MEASUREMENTS = (*CELLS, "cabin_temp_c", "ambient_temp_c")


class CabinSeparate(KernelController):
    """A neural network for the pack and a PI for the cabin, each on its own (Liu 2021)."""

    Settings: ClassVar[type[SeparateSettings]] = SeparateSettings
    settings: SeparateSettings

    def start(self) -> None:
        from ecu.problems.cabin import network, separate  # Late: checking a rig loads no Numba.

        if set(self.actuators) != set(ACTUATORS):
            raise InputError(
                f"A controller of the cabin commands {', '.join(ACTUATORS)}, but the rig's "
                f"actuators are {', '.join(self.actuators)}. Use a rig that extends model3-cabin."
            )
        keys, self._state = separate.create(self.settings, self.actuators, self.period_s)
        self._cells_c = np.zeros(len(CELLS))
        shared = keys, self._state, self._cells_c, network.arrays(self.settings.flow_network)
        law, own = self._make_law()
        # A rig may leave out a message.
        self.use_kernel(law, *shared, *own, measurements=_MEASUREMENTS, optional=_MEASUREMENTS)

    def _make_law(self) -> tuple[Callable[..., None], tuple[Any, ...]]:
        """The law, and the state that it takes after that of the separate controllers."""
        from ecu.problems.cabin import separate

        return separate.law, ()

    def take_over(self, earlier: Self) -> None:
        self._state.base[:], self._cells_c[:] = earlier._state.base, earlier._cells_c

    @classmethod
    def tuning(cls, settings: Any, actuators: Mapping[str, Actuator]) -> dict[str, Span]:
        return {"target_temp_c": Span(settings.target_temp_c - 1.5, settings.target_temp_c + 1.5)}


class CabinMpc(CabinSeparate):
    """MPC of fan and air conditioning together, by a particle swarm (Liu 2021)."""

    Settings = MpcSettings
    settings: MpcSettings
    observed = ("estimated_cabin_c", "cabin_load_w")

    def _make_law(self) -> tuple[Callable[..., None], tuple[Any, ...]]:
        from ecu.problems.cabin import network, problem, swarm

        settings = self.settings
        self._model = problem.create(settings, self.period_s)
        self.preview_s = settings.stages * int(self._model["stage_s"])
        *flock, self.plan = swarm.create(settings)
        """The last step's best: for each stage the flow's square root, and the cooling."""
        return swarm.law, (network.arrays(settings.predictor), self._model, *flock, self.plan)

    @property
    def cost(self) -> float:
        """That of `plan`."""
        return float(self._model["cost"])

    @property
    def estimated_cabin_c(self) -> float:
        return float(self._model["cabin_c"])

    @property
    def cabin_load_w(self) -> float:
        """The sum of its loads, were it at its target."""
        return float(self._model["load_w"])

    def take_over(self, earlier: Self) -> None:
        super().take_over(earlier)
        for estimate in ("cabin_c", "sensor_c", "load_w", "ramped_w"):
            self._model[estimate] = earlier._model[estimate]
        self.plan[:] = np.resize(earlier.plan, len(self.plan))
