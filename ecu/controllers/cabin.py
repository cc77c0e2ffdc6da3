"""The benchmark and the MPC of Liu and Zhang, 2021."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from ecu.problems.cabin.settings import MpcSettings, SeparateSettings
from hil import Controller, InputError, Sample, Span
from hil.rig.schema import Actuator

ACTUATORS = ("module_flow_kgps", "ac_cooling_w", "duct_mode", "precooling")
CELLS = ("cell_2_temp_c", "cell_4_temp_c", "cell_7_temp_c", "cell_9_temp_c")
_READINGS = (
    "time_s",
    "pack_temp_c",
    "cabin_temp_c",
    "ambient_temp_c",
    "pack_current_a",
    "pack_voltage_v",
    "air_temp_c",
)


class CabinSeparate(Controller):
    """A neural network for the pack and a PI for the cabin, each on its own (Liu 2021)."""

    Settings: ClassVar[type[SeparateSettings]] = SeparateSettings
    settings: SeparateSettings

    def start(self) -> None:
        from ecu.problems.cabin import (
            network,
            separate,  # Late: checking a rig loads no Numba.
        )
        from hil.core.kernels import bind, reader

        if set(self.actuators) != set(ACTUATORS):
            raise InputError(
                f"A controller of the cabin commands {', '.join(ACTUATORS)}, but the rig's "
                f"actuators are {', '.join(self.actuators)}. Use a rig that extends model3-cabin."
            )
        keys, state = separate.create(self.settings, self.actuators, self.period_s)
        self._shared = keys, state, np.zeros(len(CELLS))
        flow_network = network.arrays(self.settings.flow_network)
        examples = (0.0,) * len(CELLS), (0.0,) * len(_READINGS)
        self._propose = bind(separate.step, *self._shared, flow_network, then=examples)
        self._command = reader(state, len(ACTUATORS))

    def take_over(self, earlier: Self) -> None:
        (_, state, cells_c), (_, their_state, their_cells_c) = self._shared, earlier._shared
        state.base[:], cells_c[:] = their_state.base, their_cells_c

    @classmethod
    def tuning(cls, settings: Any, actuators: Mapping[str, Actuator]) -> dict[str, Span]:
        return {"target_temp_c": Span(settings.target_temp_c - 1.5, settings.target_temp_c + 1.5)}

    def step(self, sample: Sample) -> dict[str, float]:
        self._decide(sample)
        return dict(zip(ACTUATORS, self._command(), strict=True))

    def _decide(self, sample: Sample) -> None:
        values = vars(sample)  # A rig may leave out a message.
        self._propose(
            tuple([values.get(name, math.nan) for name in CELLS]),
            tuple([values.get(name, math.nan) for name in _READINGS]),
        )


class CabinMpc(CabinSeparate):
    """MPC of fan and air conditioning together, by a particle swarm (Liu 2021)."""

    Settings = MpcSettings
    settings: MpcSettings
    observed = ("estimated_cabin_c", "cabin_load_w")

    def start(self) -> None:
        from ecu.problems.cabin import network, problem, swarm
        from hil.core.kernels import bind

        super().start()
        settings = self.settings
        self._model = problem.create(settings, self.period_s)
        self.preview_s = settings.stages * int(self._model["stage_s"])
        *flock, self.plan = swarm.create(settings)
        """The last step's best: for each stage the flow's square root, and the cooling."""
        self.cost = math.nan
        predictor = network.arrays(settings.predictor)
        fixed = *self._shared, predictor, self._model, *flock, self.plan
        preview_w = np.zeros(1)
        preview_w.flags.writeable = False
        self._improve = bind(swarm.improve, *fixed, then=(preview_w,))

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

    def _decide(self, sample: Sample) -> None:
        if len(sample.preview_w) < self.preview_s:
            raise ValueError(f"the preview is shorter than {self.preview_s} s")
        super()._decide(sample)
        self.cost = self._improve(sample.preview_w)
        if not math.isfinite(self.cost):
            raise ArithmeticError("no plan has a finite cost")
