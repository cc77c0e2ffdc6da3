"""Experiments on a rig's plant: some to fit the NMPC's model to, and others to check it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecu.design.identify import FanModel, identify
from hil.core.errors import InputError
from hil.launch.open_loop import play
from hil.launch.trial import Scenario
from hil.rig.schema import Rig
from hil.tools.design.experiment import Experiment, Identified

CONTROLLER = "nmpc"
CYCLES = ("udds", "us06", "ftp75")
_CONSTANTS = ("a1", "a2", "a3", "a4", "a5")
_HOLD_S = 60.0
_OFF_SHARE, _FULL_SHARE = 0.25, 0.1


class Identification:
    """Four runs on each cycle: two random ones and one at full fan to fit, and one to check."""

    def __init__(self, scenario: Scenario, cycles: Sequence[str] = CYCLES) -> None:
        self.rig = scenario.rig()
        rigs = {cycle: scenario.set({"run.cycle": cycle}).rig() for cycle in cycles}
        generator = np.random.default_rng(self.rig.run.seed)
        self._fitted = [
            _record(rig, g) for rig in rigs.values() for g in (generator, generator, None)
        ]
        self.checks = {cycle: _record(rig, generator) for cycle, rig in rigs.items()}

    def fit(self, parameters: int) -> FanModel:
        return identify(self.rig.controllers[CONTROLLER], self._fitted, parameters)


def _record(rig: Rig, generator: np.random.Generator | None) -> dict[str, Any]:
    def command(*_: float) -> list[float]:
        drawn = generator.uniform(-_OFF_SHARE, 1 + _FULL_SHARE) if generator else 1.0
        share = min(max(drawn, 0.0), 1.0)
        return [each.min + share * (each.max - each.min) for each in rig.actuators.values()]

    hold_steps = max(round(_HOLD_S / rig.timing.control_period_s), 1)
    return play(rig, command, hold_steps).signals


def _run(scenario: Scenario, cycles: Sequence[str], parameters: int | None) -> Identified:
    if parameters not in (None, 3, 5):
        raise InputError(f"--parameters {parameters} is not possible. Choose 3 or 5.")
    identification = Identification(scenario, cycles or CYCLES)
    model = identification.fit(parameters or 3)
    constants = {key: float(f"{value:.6g}") for key, value in model.constants.items()}
    errors = {cycle: model.error_percent(run) for cycle, run in identification.checks.items()}

    tables = scenario.resolved().model_dump(exclude_none=True)
    chosen = tables["controller"]
    for name, table in (*tables["controllers"].items(), (chosen["name"], chosen)):
        if name.startswith(CONTROLLER):
            for key in _CONSTANTS:
                table.pop(key, None)
            if table is not chosen:
                table |= constants
    return Identified(constants, errors, tables)


EXPERIMENT = Experiment(_run, default_rig="prius-air")
