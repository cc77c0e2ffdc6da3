"""Runs of a rig's plant under random commands: some to train networks on, others held out."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ecu.design.train import Trainer
from hil.launch.open_loop import play
from hil.launch.trial import Scenario, Signals
from hil.results.report.document import Table
from hil.rig.schema import Rig
from hil.tools.design.experiment import Experiment, Trained

CYCLES = ("us06", "nycc", "mountain")
HELD_OUT_CYCLES = ("udds", "wltc", "hwfet")
RUNS, HELD_OUT_RUNS = 120, 15
_RUN_S, _HELD_OUT_RUN_S = 601.0, 1801.0
_PACK_RANGE_C, _AMBIENT_RANGE_C = (25, 50), (10, 45)
_TIMING = {"control_period_s": 1.0, "actuation_delay_s": 0.1, "plant_step_s": 0.05}
_FITTED, _HELD_OUT, _WEIGHTS = range(3)


class Training:
    """The runs for the cabin's networks. The rig's seed decides them and the first weights."""

    def __init__(self, scenario: Scenario) -> None:
        self.rig = scenario.rig()
        self._scenario = scenario.set({"timing": _TIMING}, "the training")
        self._trainer = Trainer(self.rig.actuators)

    def fit(self, cycles: Sequence[str]) -> dict[str, Any]:
        """Each network's table, by its key in a controller's settings."""
        runs = self._runs(cycles or CYCLES, RUNS, _RUN_S, _FITTED)
        return self._trainer.fit(runs, self._generator(_WEIGHTS))

    def errors(self, networks: Mapping[str, Any]) -> list[dict[str, Any]]:
        """On the held-out runs."""
        runs = self._runs(HELD_OUT_CYCLES, HELD_OUT_RUNS, _HELD_OUT_RUN_S, _HELD_OUT)
        return self._trainer.errors(networks, runs)

    def _generator(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.rig.run.seed, stream])

    def _runs(
        self, cycles: Sequence[str], count: int, duration_s: float, stream: int
    ) -> list[Signals]:
        rigs = [
            self._scenario.set({"run.cycle": cycle, "run.duration_s": duration_s}, "--cycle").rig()
            for cycle in cycles
        ]
        generator = self._generator(stream)
        return [self._run(rigs[index % len(rigs)], generator) for index in range(count)]

    def _run(self, rig: Rig, generator: np.random.Generator) -> Signals:
        commands = self._trainer.commands(generator)

        def command(*_: float) -> list[float]:
            drawn = next(commands)
            return [drawn[name] for name in rig.actuators]

        start = {
            "initial_temp_c": generator.uniform(*_PACK_RANGE_C),
            "ambient_temp_c": generator.uniform(*_AMBIENT_RANGE_C),
        }
        run = rig.run.model_copy(update={"seed": int(generator.integers(2**32))})
        varied = rig.model_copy(update={"plant": rig.plant | start, "run": run})
        return play(varied, command, self._trainer.hold_s).signals


def error_table(errors: Sequence[Mapping[str, Any]]) -> Table:
    rows = [
        (
            f"{each['network']}: {each['quantity']}",
            *(f"{each[key]:.2g} {each['unit']}" for key in ("rms_error", "rms_error_of_guess")),
        )
        for each in errors
    ]
    title = f"The networks on {HELD_OUT_RUNS} held-out runs of {', '.join(HELD_OUT_CYCLES)}"
    return Table(title, ("Network", "RMS error", "Of a guess: no change, or the mean flow"), rows)


def _train(scenario: Scenario, cycles: Sequence[str], say: Callable[[str], None]) -> Trained:
    training = Training(scenario)
    say(f"Training on {RUNS} runs of the plant.")
    networks = training.fit(cycles)
    errors = training.errors(networks)
    return Trained(networks, errors, error_table(errors))


EXPERIMENT = Experiment(_train, default_rig="model3-cabin")
