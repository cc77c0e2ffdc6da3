"""Runs of a rig's plant under random commands: some to train networks on, others held out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil.core.errors import InputError
from hil.launch.open_loop import play
from hil.launch.trial import Scenario, Signals
from hil.results.report.document import Table
from hil.rig import plugins
from hil.rig.schema import Rig

CONTROLLER = "cabin-mpc"
CYCLES = ("us06", "nycc", "mountain")
HELD_OUT_CYCLES = ("udds", "wltc", "hwfet")
RUNS, HELD_OUT_RUNS = 120, 15
_RUN_S, _HELD_OUT_RUN_S = 601.0, 1801.0
_PACK_RANGE_C, _AMBIENT_RANGE_C = (25, 50), (10, 45)
_TIMING = {"control_period_s": 1.0, "actuation_delay_s": 0.1, "plant_step_s": 0.05}
_FITTED, _HELD_OUT, _WEIGHTS = range(3)


class Training:
    """The rig's seed decides every run, and the first weights.

    Raises:
        InputError: The rig has no networks, or a cycle cannot be used.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.rig = scenario.rig()
        if CONTROLLER not in self.rig.controllers:
            raise InputError(
                f"The rig {self.rig.name} has no [controllers.{CONTROLLER}] to train. "
                "Give model3-cabin, or a rig that extends it."
            )
        self._scenario = scenario.set({"timing": _TIMING}, "the training")
        self._trainer = plugins.load("trainer", CONTROLLER)(self.rig.actuators)

    def fit(self, cycles: Sequence[str]) -> dict[str, Any]:
        """Each network's table, by its key in a controller's settings."""
        runs = self._runs(cycles or CYCLES, RUNS, _RUN_S, _FITTED)
        networks: dict[str, Any] = self._trainer.fit(runs, self._generator(_WEIGHTS))
        return networks

    def errors(self, networks: Mapping[str, Any]) -> list[dict[str, Any]]:
        """On the held-out runs."""
        runs = self._runs(HELD_OUT_CYCLES, HELD_OUT_RUNS, _HELD_OUT_RUN_S, _HELD_OUT)
        rows: list[dict[str, Any]] = self._trainer.errors(networks, runs)
        return rows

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
