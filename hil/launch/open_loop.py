"""The plant alone, under commands that come from no controller."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from hil.bus.protocol import State
from hil.launch.trial import Trial
from hil.nodes.plant.simulation import Driver, Simulation, Verdict
from hil.rig.schema import Rig

Policy = Callable[[int, float], Sequence[float]]


class _Driver(Driver):
    def __init__(self, rig: Rig, policy: Policy, hold_steps: int) -> None:
        self.simulation = Simulation(rig)
        self.air_temps_c: list[float] = []
        self._names, self._policy, self._hold_steps = list(rig.actuators), policy, hold_steps

    def until_deadline(self) -> tuple[int]:
        self.air_temps_c.append(self.simulation.readings.get("air_temp_c", np.nan))
        return (self.simulation.before,)

    def decide(self) -> Verdict:
        stage, into = divmod(self.simulation.steps_done, self._hold_steps)
        if into:
            return None, State.NORMAL, False
        values = self._policy(stage, self.simulation.true_temp_c)
        return dict(zip(self._names, values, strict=True)), State.NORMAL, False

    def until_next_sample(self) -> tuple[int]:
        return (self.simulation.after,)


def play(rig: Rig, policy: Policy, hold_steps: int) -> Trial:
    """Every `hold_steps`, the policy gets the count of its calls and the true temperature.

    It gives a value for each actuator, which acts one actuation delay later, as a command does.
    """
    driver = _Driver(rig, policy, hold_steps)
    with contextlib.closing(driver.simulation) as simulation:
        simulation.play(driver)
    rows, results = simulation.recorder.take(), {"plant": simulation.results()}
    trial = Trial(rig, simulation.outline(), [rows], results)
    trial.signals["air_temp_c"] = np.array(driver.air_temps_c)
    return trial
