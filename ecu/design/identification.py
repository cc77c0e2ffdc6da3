"""Experiments on a rig's plant: some to fit a controller's model to, and others to check it."""

from typing import Any

import numpy as np

from hil.core.errors import InputError
from hil.launch.open_loop import play
from hil.launch.trial import Scenario
from hil.rig import plugins
from hil.rig.schema import Rig

CONTROLLER = "nmpc"
CYCLES = ("udds", "us06", "ftp75")
_HOLD_S = 60.0
_OFF_SHARE, _FULL_SHARE = 0.25, 0.1


class Identification:
    """On each cycle, two runs with random commands and one at full are fitted. Another checks.

    Raises:
        InputError: The rig has no such model.
    """

    def __init__(self, scenario: Scenario, cycles: tuple[str, ...] = CYCLES) -> None:
        self.rig = scenario.rig()
        if CONTROLLER not in self.rig.controllers:
            raise InputError(f"The rig {self.rig.name} has no [controllers.{CONTROLLER}] to fit.")
        rigs = {cycle: scenario.set({"run.cycle": cycle}).rig() for cycle in cycles}
        generator = np.random.default_rng(self.rig.run.seed)
        self._fitted = [
            _record(rig, g) for rig in rigs.values() for g in (generator, generator, None)
        ]
        self.checks = {cycle: _record(rig, generator) for cycle, rig in rigs.items()}

    def fit(self, parameters: int) -> Any:
        """The model, with its `constants`, and `predict` and `error_percent` for a run."""
        return plugins.identifier(CONTROLLER)(
            self.rig.controllers[CONTROLLER], self._fitted, parameters
        )


def _record(rig: Rig, generator: np.random.Generator | None) -> dict[str, Any]:
    def command(*_: float) -> list[float]:
        drawn = generator.uniform(-_OFF_SHARE, 1 + _FULL_SHARE) if generator else 1.0
        share = min(max(drawn, 0.0), 1.0)
        return [each.min + share * (each.max - each.min) for each in rig.actuators.values()]

    hold_steps = max(round(_HOLD_S / rig.timing.control_period_s), 1)
    return play(rig, command, hold_steps).signals
