"""Section V-D."""

import math

from hil.launch.trial import Trial
from hil.results.report import overlays
from hil.tools.compare.summary import percent
from hil.tools.study.findings import Findings

from .scenes import PAPERS_CONTROLLER, SCENES

_CONTROLLERS = ("fsmpc", PAPERS_CONTROLLER, "fsmpc-adaptive")
_SCALES = ((1.5, 0.5), (1.2, 0.8), (0.8, 1.2), (0.5, 1.5))
"""Of the heat transfer and of the resistance."""
_NO_ERROR = (1.0, 1.0)
_SAME_ENERGY, _SAME_K = 0.03, 0.2

Shift = tuple[float, float]
"""Of the energy as a share, and of the final temperature."""


def run(study: Findings) -> None:
    study.remarks.append(
        "UDDS. Each cell is the change of energy and of the final temperature from the same "
        "controller's run without error. Up to 3% and 0.2 K counts as no change."
    )
    shifts: dict[tuple[str, str], list[Shift]] = {}
    for scene, scenario in SCENES.items():
        for name in _CONTROLLERS:
            trials = {
                f"h {h:.0%}, R {r:.0%}": scenario.under(
                    name, heat_transfer_scale=h, resistance_scale=r
                ).run()
                for h, r in (_NO_ERROR, *_SCALES)
            }
            nominal, *wrong = trials.values()
            shifts[scene, name] = [_shift(each, nominal) for each in wrong]
            if scene == "Cooling":
                signals = {label: each.signals for label, each in trials.items()}
                columns = ["pack_temp_c", "thermal_energy_wh"]
                study.plots[f"Cooling with {name}"] = overlays.over_time(signals, columns)
        rows = [(name, *map(_cell, shifts[scene, name])) for name in _CONTROLLERS]
        study.add_table(scene, ("Controller", *list(trials)[1:]), rows)

    hopeful, *_, fearful = shifts["Cooling", "fsmpc"]
    study.claim(
        "Without the observer, h at 150% and R at 50% leave the pack too warm",
        "figure 11",
        _cell(hopeful),
        hopeful[1] > _SAME_K,
    )
    study.claim(
        "Without it, h at 50% and R at 150% take far more energy",
        "figure 11",
        _cell(fearful),
        fearful[0] > _SAME_ENERGY,
    )
    worst = {
        name: _worst([s for scene in SCENES for s in shifts[scene, name]]) for name in _CONTROLLERS
    }
    energy, temp_k = worst[PAPERS_CONTROLLER]
    study.claim(
        "With the observer, errors of up to 50% change neither energy nor temperature",
        "figure 12",
        "; ".join(f"{name} up to {e:.1%} and {k:.2f} K" for name, (e, k) in worst.items()),
        energy <= _SAME_ENERGY and temp_k <= _SAME_K,
    )
    slow, fast = (
        SCENES["Cooling"].under(PAPERS_CONTROLLER, observer_bandwidth_rad_per_s=each).run()
        for each in (0.1, math.pi / 3)
    )
    study.remarks.append(
        f"On this noisy sensor the paper's bandwidth, π/3 rad/s, changes the command "
        f"{fast.kpi['command_changes']} times, and our 0.1 rad/s "
        f"{slow.kpi['command_changes']} times."
    )


def _shift(trial: Trial, nominal: Trial) -> Shift:
    return trial.energy_wh / nominal.energy_wh - 1, trial.kpi["final_temp_c"] - nominal.kpi[
        "final_temp_c"
    ]


def _cell(shift: Shift) -> str:
    return f"{percent(shift[0], '+')}, {round(shift[1], 2) or 0:+.2f} K"


def _worst(shifts: list[Shift]) -> Shift:
    return max(abs(energy) for energy, _ in shifts), max(abs(temp_k) for _, temp_k in shifts)
