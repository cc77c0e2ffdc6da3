"""Section V-C."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from hil.launch.trial import Trial
from hil.results.report import overlays
from hil.tools.compare.comparison import Comparison
from hil.tools.compare.summary import KPI_HEADINGS, add_comparison, cost, kpi_cells, percent
from hil.tools.study.findings import Findings

from .scenes import PAPERS_CONTROLLER, SCENES

_CONTROLLERS = (PAPERS_CONTROLLER, "fsmpc-adaptive", "nmpc", "pid")
_PAPERS_SAVINGS = {"Cooling": 0.3, "Heating": 0.5}
_INLET_C = 25.0
_IDLE_W = 1.0
_LOW_GAIN = {"proportional_per_k": 0.1}
_MORE_AIR = {"gain_scales.air_flow_kgps": 20.0}
_TUNED, _UNTUNED = "tuned: the best that the search found", "untuned: the rig's own"
_AIR = "air-favouring: the most favourable to the MPC of six tries"
_GAIN_ALONE, _AIR_ALONE = "its lower gain alone", "its favour for air alone"
_SET_BY_HAND = {_AIR: _LOW_GAIN | _MORE_AIR, _GAIN_ALONE: _LOW_GAIN, _AIR_ALONE: _MORE_AIR}


def run(study: Findings) -> None:
    study.remarks.append(
        "UDDS from 50 °C and from 0 °C. The temperature cost is the paper's F(T), above its least. "
        "The tuned PID has a regulator for each loop, and is searched for each controller's cost. "
        "It is the fair baseline. The paper's PID favours air, and its gains are not given. The "
        f"air-favouring PID stands in for it: the rig's, with {_listed(_SET_BY_HAND[_AIR])}. Of "
        "six such settings that were tried, it is the most favourable to the MPC, so it shows what "
        "a poor baseline can yield. "
        "The efficiency index is the heat moved over the electric energy."
    )
    indices = []
    for scene, scenario in SCENES.items():
        comparison = Comparison(scenario, _CONTROLLERS)
        comparison.tune(study.say)
        comparison.find_best(study.say)
        add_comparison(study, comparison, scene)
        duel = next(each for each in comparison.duels if each.entry.name == PAPERS_CONTROLLER)
        assert duel.tuned is not None  # The untuned one is among those tried.
        ours = duel.entry.trial
        pids = {
            name: scenario.under("pid", **settings).run()
            for name, settings in {
                _TUNED: duel.tuned.settings,
                _UNTUNED: {},
                **_SET_BY_HAND,
            }.items()
        }
        savings = {name: 1 - ours.energy_wh / each.energy_wh for name, each in pids.items()}
        study.add_table(
            f"{scene}: {PAPERS_CONTROLLER} against each PID",
            ("Controller", *KPI_HEADINGS, "The MPC saves"),
            [
                (PAPERS_CONTROLLER, *kpi_cells(ours), "-"),
                *((name, *kpi_cells(each), percent(savings[name])) for name, each in pids.items()),
            ],
        )
        study.claim(
            f"{scene} takes less energy than with a PID that holds the temperature as well",
            f"{_PAPERS_SAVINGS[scene]:.0%} saved",
            f"{percent(duel.saving)} saved against the tuned PID, {_costs(pids[_TUNED], ours)}. "
            f"Dynamic programming saves {percent(duel.possible_saving)}. Against the rig's untuned "
            f"PID, {percent(savings[_UNTUNED])}.",
            (duel.saving or 0) >= _PAPERS_SAVINGS[scene],
        )
        study.claim(
            f"{scene} takes less energy than with a PID that favours air",
            f"{_PAPERS_SAVINGS[scene]:.0%} saved",
            f"{percent(savings[_AIR])} saved against the most favourable of six tries, "
            f"{_costs(pids[_AIR], ours)}. Its lower gain alone gives "
            f"{percent(savings[_GAIN_ALONE])}, and its favour for air alone "
            f"{percent(savings[_AIR_ALONE])}.",
            savings[_AIR] >= _PAPERS_SAVINGS[scene],
        )
        trials = {
            PAPERS_CONTROLLER: ours,
            "tuned pid": pids[_TUNED],
            "pid": pids[_UNTUNED],
            "air-favouring pid": pids[_AIR],
        }
        indices.append([_index(each) for each in trials.values()])
        runs = {
            name: each.signals | {"efficiency_index": _indices(each)}
            for name, each in trials.items()
        }
        study.plots[f"{scene}: efficiency index"] = overlays.over_time(
            runs, ["efficiency_index", "cooling_w"]
        )
        if scene == "Heating":
            _claim_idle_at_inlet(study, ours)
    study.claim(
        "The efficiency index is higher than the PID's",
        "in both tests",
        "; ".join(
            f"{scene.lower()} {index:.2f}, against {tuned:.2f} tuned, {untuned:.2f} untuned "
            f"and {air:.2f} air-favouring"
            for scene, (index, tuned, untuned, air) in zip(SCENES, indices, strict=True)
        ),
        all(index > tuned for index, tuned, *_ in indices),
    )


def _listed(settings: Mapping[str, float]) -> str:
    return " and ".join(f"`{key}` = {value:g}" for key, value in settings.items())


def _costs(pid: Trial, mpc: Trial) -> str:
    return f"whose temperature cost is {cost(pid.temp_cost)} beside the MPC's {cost(mpc.temp_cost)}"


def _index(trial: Trial) -> float:
    return float(np.abs(trial.signals["cooling_w"]).sum() / trial.signals["thermal_power_w"].sum())


def _indices(trial: Trial) -> NDArray[np.float64]:
    """In each step; zero while the loops are idle."""
    power_w = trial.signals["thermal_power_w"]
    busy_w: NDArray[np.float64] = np.where(power_w > _IDLE_W, power_w, np.inf)
    cooling_w: NDArray[np.float64] = np.abs(trial.signals["cooling_w"])
    return cooling_w / busy_w


def _claim_idle_at_inlet(study: Findings, trial: Trial) -> None:
    step = int(np.argmax(trial.signals["pack_temp_c"] >= _INLET_C))
    power_w = trial.signals["thermal_power_w"][step]
    study.claim(
        "Heating has stopped at the media's 25 °C, and Joule heat warms the pack further",
        "both loops off",
        f"{power_w:.0f} W at 25 °C, and it ends at {trial.kpi['final_temp_c']:.1f} °C",
        step and power_w < _IDLE_W and trial.kpi["final_temp_c"] > _INLET_C,
    )
