"""The paper's trips, its baseline and its measures."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hil.launch.trial import Scenario, Trial
from hil.results.report import overlays
from hil.tools.compare.summary import percent
from hil.tools.study.findings import Findings

from ..sensitivity import with_resistance

RIG, CHILLER = "ev-chiller", "chiller_power_w"
LIMIT_C = 40.0
AT_35, AT_40 = "on/off at 35 °C", "on/off at 40 °C"
MEASURES = (
    "A saving is in the fall of the charge, as in the paper, and is reproduced if it is at least "
    f'the paper\'s. "Saved" is against its baseline, {AT_35}, and "Same limit" against {AT_40}. '
    '"Same end" is against the baseline too, but charges a run for the heat that it leaves in the '
    "pack, at the chiller's COP. A violation is the integral of the temperature above 40 °C. "
    "A saving is not testable if even a pack that is never cooled saves less than the paper's."
)
_NEVER = {"on_temp_c": 120, "off_temp_c": 119}
_S_PER_H = 3600


class Scene(NamedTuple):
    cycle: str
    start_c: float
    resistance: float = 1
    """Over the rig's."""

    def __str__(self) -> str:
        name = Path(self.cycle).stem
        return f"{name.upper() if name == self.cycle else name} from {self.start_c:g} °C"

    @property
    def scenario(self) -> Scenario:
        keys = {"run.cycle": self.cycle, "plant.initial_temp_c": self.start_c}
        return with_resistance(Scenario(RIG), self.resistance).set(keys)


HARD = Scene("us06", 39)
"""Ours. Its peaks make more heat than the chiller removes, as UDDS does to the paper's pack."""


def violation_ks(trial: Trial) -> float:
    return _S_PER_H * trial.kpi["band_violation_kh"]


def charge_used(trial: Trial) -> float:
    return float(trial.signals["soc"][0] - trial.kpi["final_soc"])


class Contest:
    """Controllers beside both thermostats on one scene."""

    def __init__(self, scene: Scene, rivals: Mapping[str, Scenario]) -> None:
        self.scene = scene
        rig = scene.scenario.rig()
        keys, pack = rig.controllers["thermostat"], rig.plant["pack"]
        off_c = LIMIT_C - (keys["on_temp_c"] - keys["off_temp_c"])
        baselines = {
            AT_35: scene.scenario.under("thermostat"),
            AT_40: scene.scenario.under("thermostat", on_temp_c=LIMIT_C, off_temp_c=off_c),
        }
        self.trials = {name: each.run() for name, each in {**baselines, **rivals}.items()}
        j_per_k = pack["series"] * pack["parallel"] * rig.plant["cell"]["heat_capacity_j_per_k"]
        self._wh_per_k: float = j_per_k / rig.plant["chiller"]["cop"] / _S_PER_H

    def saving(self, name: str, against: str = AT_35) -> float:
        return 1 - charge_used(self.trials[name]) / charge_used(self.trials[against])

    @cached_property
    def uncooled(self) -> Trial:
        return self.scene.scenario.under("thermostat", **_NEVER).run()

    @property
    def most_saving(self) -> float:
        """No controller saves more than one that never cools."""
        return 1 - charge_used(self.uncooled) / charge_used(self.trials[AT_35])

    def out_of_reach(self, saving: float) -> str | None:
        """The obstacle to a claim of this saving, if there is one."""
        if self.most_saving >= saving:
            return None
        return f"No cooling at all saves only {percent(self.most_saving)} on this pack."

    @property
    def limit_unreached(self) -> str | None:
        """The obstacle to a claim about keeping the limit, if there is one."""
        if (peak_c := self.uncooled.kpi["max_temp_c"]) > LIMIT_C:
            return None
        return f"On {self.scene} this pack reaches only {peak_c:.1f} °C with no cooling at all."

    def level_saving(self, name: str) -> float:
        """As if it went on to cool the pack to where the paper's baseline ends."""
        ours, theirs = self.trials[name].kpi, self.trials[AT_35].kpi
        owed_wh = self._wh_per_k * (ours["final_temp_c"] - theirs["final_temp_c"])
        return 1 - (ours["battery_energy_wh"] + owed_wh) / theirs["battery_energy_wh"]

    def violation_ks(self, name: str) -> float:
        return violation_ks(self.trials[name])

    def add_to(self, study: Findings) -> None:
        headings = "Controller", "Chiller, Wh", "End °C", "Max °C", "Violation, K·s"
        savings = "Saved", "Same limit", "Same end"
        rows = [
            (
                name,
                f"{each.energy_wh:,.1f}",
                *(f"{each.kpi[key]:.2f}" for key in ("final_temp_c", "max_temp_c")),
                f"{violation_ks(each):,.1f}",
                *map(percent, (self.saving(name), self.saving(name, AT_40))),
                percent(self.level_saving(name)),
            )
            for name, each in self.trials.items()
        ]
        study.add_table(str(self.scene), (*headings, *savings), rows)
        if any(each.signals["soc"].min() <= 0 for each in self.trials.values()):
            study.remarks.append(
                f"The pack runs empty on {self.scene}. The chiller then stops, and every "
                "controller has used about all the charge, so that table shows little."
            )
        signals = {name: each.signals for name, each in self.trials.items()}
        columns = ["pack_temp_c", "thermal_energy_wh", "soc"]
        study.plots[str(self.scene)] = overlays.over_time(signals, columns)
