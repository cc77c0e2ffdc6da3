"""Trains the predictor (Liu's equation 13) and the flow network (14) on runs of a plant."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecu.controllers.cabin import CELLS
from ecu.design.network_fit import fit_network
from ecu.problems.cabin import network
from ecu.problems.cabin.network import LEAST_COOLER_K, SETTLING_S
from ecu.problems.cabin.settings import FlowNetwork, Predictor
from hil import InputError
from hil.core.kernels import Floats
from hil.rig.schema import Actuator

Run = Mapping[str, Floats]
"""The plant's signals and its commands, with a row for each second."""

_STEP_S, _HORIZON_STEPS = 5, 5
_HOLD_S = round(SETTLING_S)
_REACH, _AT_LIMIT, _PRECOOLED_SHARE = (0.2, 1.25), 0.2, 0.25
_PREDICTOR_UNITS, _FLOW_UNITS = 10, 8
_PREDICTOR_STARTS, _FLOW_STARTS = 1, 6
"""The predictor's minima are much alike. Some of the flow network's are far worse than others."""
_PREDICTOR_SAMPLES = 3000
_MOST_BIAS_K = 3.0
_SMALL_RATE_K_PER_S, _SMALL_FLOW_SHARE = 0.003, 0.03
"""Below these a miss counts as it is, and above them relative to the true value."""


class _Windows(NamedTuple):
    """Stretches of runs: the cells at their two ends, and the means of the rest."""

    before_c: Floats
    after_c: Floats
    air_c: Floats
    flow_kgps: Floats
    heat_w: Floats
    mode: Floats

    @classmethod
    def of(cls, runs: Sequence[Run], length_s: int) -> "_Windows":
        def cells_c(first_s: int) -> Floats:
            cut = slice(first_s, first_s - length_s or None, length_s)
            return np.hstack([[run[name][: _end(run) + 1][cut] for name in CELLS] for run in runs])

        def means(name: str, shift: int = 0) -> Floats:
            seconds = np.concatenate([run[name][shift : _end(run) + shift] for run in runs])
            return np.asarray(seconds.reshape(-1, length_s).mean(axis=1))

        # A command acts just after its row, so its effect on the air shows in the next.
        air_c, heat_w = (
            means("inlet_temp_c", 1),
            (means("pack_heat_w") + means("pack_heat_w", 1)) / 2,
        )
        commands = means("module_flow_kgps"), means("duct_mode")
        return cls(cells_c(0), cells_c(length_s), air_c, commands[0], heat_w, commands[1])

    def where(self, chosen: Any) -> "_Windows":
        return _Windows(*(each[..., chosen] for each in self))

    def predictor_inputs(self, cells_c: Floats) -> Floats:
        given = cells_c.mean(axis=0), self.air_c, np.sqrt(self.flow_kgps), self.heat_w, self.mode
        return np.array(network.predictor_inputs(*given))

    def flow_inputs(self) -> Floats:
        """In hindsight, each flow was the right one for the change that followed it."""
        mean_c = self.before_c.mean(axis=0)
        bias_k = self.after_c.mean(axis=0) - mean_c
        return np.array(network.flow_inputs(bias_k, mean_c, self.air_c, self.heat_w))


def _end(run: Run) -> int:
    return (len(run["time_s"]) - 1) // _HOLD_S * _HOLD_S


def _coolable(runs: Sequence[Run]) -> _Windows:
    """Whole holds in which the flow network would have been asked."""
    holds = _Windows.of(runs, _HOLD_S)
    before_c, after_c = holds.before_c.mean(axis=0), holds.after_c.mean(axis=0)
    is_cooler = before_c - holds.air_c >= LEAST_COOLER_K
    holds = holds.where(is_cooler & (np.abs(after_c - before_c) <= _MOST_BIAS_K))
    if not len(holds.flow_kgps):
        raise InputError(
            f"In no run is the air cooler than cells that move by less than {_MOST_BIAS_K:g} K in "
            f"{_HOLD_S} s, so there is nothing to learn from. Check [plant.cell] and [plant.pack]."
        )
    return holds


class Trainer:
    """What `hil train` needs: commands to try, a fit to their runs, and its errors on others."""

    hold_s = _HOLD_S

    def __init__(self, actuators: Mapping[str, Actuator]) -> None:
        self._actuators = actuators
        self._flow = actuators["module_flow_kgps"]

    def commands(self, generator: np.random.Generator) -> Iterator[dict[str, float]]:
        """One run's, each for `hold_s`. The air conditioning is at full, for any pre-cooling.

        Most runs keep to small flows, as in use. After a large flow the cells go on evening out,
        which a network that sees only their mean would put down to the small flow that follows.
        """
        limits = self._flow
        reach_kgps = min(generator.uniform(*_REACH), 1) ** 3 * (limits.max - limits.min)
        while True:
            share = min(max(generator.uniform(-_AT_LIMIT, 1 + _AT_LIMIT), 0), 1)
            yield {
                "module_flow_kgps": limits.min + share * reach_kgps,
                "ac_cooling_w": self._actuators["ac_cooling_w"].max,
                "duct_mode": float(generator.integers(3)),
                "precooling": float(generator.random() < _PRECOOLED_SHARE),
            }

    def fit(self, runs: Sequence[Run], generator: np.random.Generator) -> dict[str, Any]:
        """Each network's table, by its key in the controllers' settings."""
        return {
            "predictor": self._fit_predictor(runs, generator),
            "flow_network": self._fit_flow(runs, generator),
        }

    def _fit_predictor(self, runs: Sequence[Run], generator: np.random.Generator) -> dict[str, Any]:
        steps = _Windows.of(runs, _STEP_S)
        # In the first step of a hold the fan is still on its way.
        settled = np.flatnonzero(np.arange(len(steps.mode)) % (_HOLD_S // _STEP_S))
        steps = steps.where(generator.permutation(settled)[:_PREDICTOR_SAMPLES])
        rates = (steps.after_c - steps.before_c) / _STEP_S
        inputs, tolerance = (
            steps.predictor_inputs(steps.before_c),
            np.abs(rates) + _SMALL_RATE_K_PER_S,
        )
        return fit_network(
            inputs, rates, rates, tolerance, _PREDICTOR_UNITS, _PREDICTOR_STARTS, generator
        )

    def _fit_flow(self, runs: Sequence[Run], generator: np.random.Generator) -> dict[str, Any]:
        holds, limits = _coolable(runs), self._flow
        inputs, flows = holds.flow_inputs(), holds.flow_kgps
        # What full flow only just did, it must also try for a larger error; and likewise no flow.
        is_off, is_full = np.isclose(flows, limits.min), np.isclose(flows, limits.max)
        at_limit = np.flatnonzero(is_off | is_full).repeat(3)
        beyond = inputs[:, at_limit]
        ends_k = np.where(is_full[at_limit], -_MOST_BIAS_K, _MOST_BIAS_K)
        beyond[0] += generator.random(len(at_limit)) * (ends_k - beyond[0])
        least = np.append(flows, np.where(is_full, flows, -np.inf)[at_limit])
        most = np.append(flows, np.where(is_full, np.inf, flows)[at_limit])
        tolerance = np.append(flows, flows[at_limit]) + _SMALL_FLOW_SHARE * limits.max
        wanted = least[None], most[None], tolerance[None]
        return fit_network(
            np.hstack([inputs, beyond]), *wanted, _FLOW_UNITS, _FLOW_STARTS, generator
        )

    def errors(self, networks: Mapping[str, Any], runs: Sequence[Run]) -> list[dict[str, Any]]:
        """Root mean squares, each beside that of a guess: no change, or the mean flow."""
        predictor, steps = Predictor(**networks["predictor"]), _Windows.of(runs, _STEP_S)
        starts = np.arange(0, len(steps.mode), _HOLD_S // _STEP_S)
        rows = []
        for count, firsts in ((1, np.arange(len(steps.mode))), (_HORIZON_STEPS, starts)):
            cells_c = before_c = steps.before_c[:, firsts]
            for ahead in range(count):
                step = steps.where(firsts + ahead)
                cells_c = cells_c + _STEP_S * network.apply(
                    predictor, step.predictor_inputs(cells_c)
                )
            quantity = f"cells after {count * _STEP_S} s"
            rows.append(_error("predictor", quantity, "K", step.after_c, cells_c, before_c))

        holds = _coolable(runs)
        found = network.apply(FlowNetwork(**networks["flow_network"]), holds.flow_inputs())[0]
        flows = holds.flow_kgps, found.clip(self._flow.min, self._flow.max), holds.flow_kgps.mean()
        return [*rows, _error("flow_network", "flow", "kg/s", *flows)]


def _error(
    name: str, quantity: str, unit: str, true: Floats, found: Floats, guess: Floats
) -> dict[str, Any]:
    errors = {
        key: float(f"{np.sqrt(np.mean((each - true) ** 2)):.4g}")
        for key, each in (("rms_error", found), ("rms_error_of_guess", guess))
    }
    return {"network": name, "quantity": quantity, "unit": unit, **errors}
