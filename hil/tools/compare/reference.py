"""The best possible control of a whole trip, by dynamic programming.

The plant is reduced to one temperature, with the SOC fixed to that of an earlier pass. The policy
for that model is then played on the full plant, with the true temperature as its input. So every
figure is one that the plant has reached, and none is a prediction.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError
from hil.launch.open_loop import play
from hil.launch.trial import Trial
from hil.nodes.plant.simulation import Simulation
from hil.rig import plugins
from hil.rig.plant import Plant, Reduction
from hil.rig.schema import Rig
from hil.tools.compare import bellman

Floats = NDArray[np.float64]

STAGE_S = 5.0
FINEST_K = 0.02
_MOST_NODES = 1200
_MOST_STAGES = 10_000
_MOST_COMMANDS = 2000
_MOST_LEVELS = 129
_PROBE_K = 2.5
_MARGIN_K = 2.0
_PASSES = 2
_PRICES = np.concatenate([[0], np.geomspace(1e-5, 1e5, 400), -np.geomspace(1e-5, 1e5, 400)])


@dataclass(frozen=True)
class Objective:
    """The cost of one second is the sum of these two."""

    loss: Callable[[Floats], Floats]
    """Of the pack's temperature."""
    effort: Callable[[Mapping[str, Floats]], Floats]
    """Of the commands and `thermal_power_w`, by name."""

    def of(self, trial: Trial) -> float:
        """Its mean over a run."""
        return float(np.mean(self.loss(trial.signals["pack_temp_c"]) + self.effort(trial.signals)))


class Reference:
    """The optimum of a rig by dynamic programming, with its plant reduced to one temperature.

    Raises:
        InputError: The rig's plant cannot be reduced.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig, self._period_s = rig, rig.timing.control_period_s
        if plugins.plant(rig.plant["model"]).reduce is Plant.reduce:
            raise self._irreducible()
        simulation = Simulation(rig)
        self._model, self._steps = simulation.model, simulation.steps
        least_steps = math.ceil(self._steps / _MOST_STAGES)
        self._stage_steps = max(round(STAGE_S / self._period_s), least_steps)
        levels = min(round(_MOST_COMMANDS ** (1 / len(rig.actuators))), _MOST_LEVELS)
        ranges = [np.linspace(each.min, each.max, levels) for each in rig.actuators.values()]
        self._commands = np.array(list(itertools.product(*ranges)))
        self.idle = self._play(lambda stage, temp_c: 0)
        if not {"soc", "thermal_power_w"} <= self.idle.signals.keys():
            raise self._irreducible()
        self.flat_out = self._play(lambda stage, temp_c: -1)
        reached_c = [each.signals["pack_temp_c"] for each in (self.idle, self.flat_out)]
        low_c, high_c = np.min(reached_c) - _MARGIN_K, np.max(reached_c) + _MARGIN_K
        nodes = min(math.ceil((high_c - low_c) / FINEST_K), _MOST_NODES)
        self._grid_c = np.linspace(low_c, high_c, nodes)
        self._probes_c = np.linspace(low_c, high_c, math.ceil((high_c - low_c) / _PROBE_K) + 1)
        self._first_reduction = self._reduce(self.idle)
        self.foreseen = math.nan
        """What the reduced model gave as the last objective's mean."""

    def best(self, objective: Objective) -> Trial:
        trial = self._solve(objective, self._first_reduction)
        for _ in range(_PASSES - 1):  # Cooling draws on the charge, which the heat depends on.
            trial = self._solve(objective, self._reduce(trial))
        return trial

    def _reduce(self, trial: Trial) -> Reduction:
        seconds = np.arange(math.ceil(self._steps * self._period_s))
        soc = np.interp(seconds + 0.5, trial.signals["time_s"], trial.signals["soc"])
        commands = dict(zip(self._rig.actuators, self._commands.T, strict=True))
        if (reduction := self._model.reduce(soc, self._probes_c, commands)) is None:
            raise self._irreducible()
        return reduction

    def _irreducible(self) -> InputError:
        name = plugins.short_name(self._rig.plant["model"])
        return InputError(f"The plant {name} has no reduced model.")

    def _solve(self, objective: Objective, reduction: Reduction) -> Trial:
        grid_c, stage_s = self._grid_c, self._stage_steps * self._period_s
        step_k = grid_c[1] - grid_c[0]
        named = dict(zip(self._rig.actuators, self._commands.T, strict=True))
        effort = objective.effort(named | {"thermal_power_w": reduction.power_w})
        useful = _useful(reduction.cooling_k_per_s, effort)
        drifts, drifts_per_w = (
            self._on_grid(self._per_stage(each)) / step_k
            for each in (reduction.heating_k_per_s, reduction.heating_k_per_j)
        )
        falls = (self._on_grid(reduction.cooling_k_per_s[useful]) * stage_s / step_k).T.copy()
        to_go, choices = np.zeros((2, len(grid_c))), np.zeros(drifts.shape)
        costs = stage_s * effort[useful], stage_s * objective.loss(grid_c)
        bellman.solve(
            to_go, choices, drifts, drifts_per_w, falls, reduction.power_w[useful], *costs
        )

        def policy(stage: int, temp_c: float) -> int:
            node = min(max(round((temp_c - grid_c[0]) / step_k), 0), len(grid_c) - 1)
            return int(useful[int(choices[stage, node])])

        trial = self._play(policy)
        start_c = trial.signals["pack_temp_c"][0]
        self.foreseen = float(np.interp(start_c, grid_c, to_go[0])) / (len(choices) * stage_s)
        return trial

    def _per_stage(self, per_s: Floats) -> Floats:
        """Each stage's sum, from a row for each second."""
        edges_s = np.arange(0, self._steps + self._stage_steps, self._stage_steps) * self._period_s
        sums = np.vstack([np.zeros(per_s.shape[1]), per_s.cumsum(axis=0)])
        at_edges = [np.interp(edges_s, np.arange(len(sums)), column) for column in sums.T]
        return np.diff(at_edges).T

    def _on_grid(self, at_probes: Floats) -> Floats:
        weights = [
            np.interp(self._grid_c, self._probes_c, row) for row in np.eye(at_probes.shape[1])
        ]
        return np.ascontiguousarray(np.einsum("ij,jk->ik", at_probes, np.array(weights)))

    def _play(self, policy: Callable[[int, float], int]) -> Trial:
        """The policy gives a row of `_commands`."""
        return play(
            self._rig, lambda *now: self._commands[policy(*now)].tolist(), self._stage_steps
        )


def _useful(cooling_k_per_s: Floats, effort: Floats) -> NDArray[np.intp]:
    """The commands that are the best at some temperature, for some price of a kelvin."""
    found = [[np.argmin(effort)]]
    for cooling in cooling_k_per_s.T:
        scale = (np.ptp(effort) or 1) / (np.ptp(cooling) or 1)
        found.append(np.argmin(effort - scale * np.outer(_PRICES, cooling), axis=1))
    return np.unique(np.concatenate(found))
