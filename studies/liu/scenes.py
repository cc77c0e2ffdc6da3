"""The paper's car and trip, and what its studies measure of a run."""

from typing import NamedTuple

import numpy as np

from hil.core.kernels import Floats
from hil.launch.trial import Scenario, Trial

MODEL_3 = Scenario("model3-cabin")
SEPARATE, MPC = "cabin-separate", "cabin-mpc"
COOL_DOWN_S = 120
"""The cabin's errors count from here, since it starts 19 K too warm."""
_KEYS = MODEL_3.rig().controllers[SEPARATE]
PACK_TARGET_C, CABIN_TARGET_C = _KEYS["target_temp_c"], _KEYS["cabin_target_c"]
TEMP_HEADINGS = ("Pack", "Cabin", "Its mean", "Spread")
RESISTANCES = (1, 3, 5)
"""Over the rig's, for the sensitivity tables. A claim's text gives the last."""
RESISTANCE_REMARK = (
    "The paper gives no resistance, so a table shows others. The controllers' nominal value "
    "follows it, and the networks are not trained anew."
)
_IDLE_SHARE = 0.2


class Errors(NamedTuple):
    """In each step: the hottest monitored cell and the cabin, less their targets."""

    pack_k: Floats
    cabin_k: Floats

    @classmethod
    def of(cls, trial: Trial) -> "Errors":
        signals = trial.signals
        cabin_c = signals["cabin_temp_c"][signals["time_s"] >= COOL_DOWN_S]
        return cls(monitored_c(trial).max(axis=0) - PACK_TARGET_C, cabin_c - CABIN_TARGET_C)


def energy_wh(trial: Trial) -> float:
    """What left the pack's terminals, less what entered them."""
    return trial.kpi["battery_energy_wh"]


def recharge_wh(trial: Trial) -> float:
    return _total(trial, "recharge_energy_wh")


def fan_wh(trial: Trial) -> float:
    return trial.energy_wh - _total(trial, "ac_energy_wh")


def _total(trial: Trial, column: str) -> float:
    assert trial.final is not None
    return trial.final[column]


def idle_fans(benchmark: Trial) -> str | None:
    """The obstacle to a claim about a pack that is hard to cool, if there is one."""
    most_kgps = MODEL_3.rig().actuators["module_flow_kgps"].max
    if (share := benchmark.signals["module_flow_kgps"].max() / most_kgps) >= _IDLE_SHARE:
        return None
    return (
        f"This pack makes so little heat that the benchmark needs at most {share:.0%} of the air."
    )


def monitored_c(trial: Trial) -> Floats:
    return np.array([trial.signals[f"cell_{number}_temp_c"] for number in (2, 4, 7, 9)])


def worst(errors_k: Floats) -> float:
    return float(np.abs(errors_k).max())


def spread_k(trial: Trial) -> float:
    """The most that any two of the ten cells differ."""
    return float(trial.signals["cell_spread_k"].max())


def temp_cells(trial: Trial) -> list[str]:
    """Under `TEMP_HEADINGS`, in kelvin."""
    errors = Errors.of(trial)
    sizes = (f"{np.sqrt(np.mean(each**2)):.2f} ({worst(each):.2f})" for each in errors)
    return [*sizes, f"{round(errors.cabin_k.mean(), 2) or 0:+.2f}", f"{spread_k(trial):.2f}"]
