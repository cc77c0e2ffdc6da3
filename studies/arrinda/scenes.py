"""The e-tron on a day of our choosing."""

import numpy as np

from hil.launch.trial import Scenario, Trial

ETRON = Scenario("etron")
CHILLER = "chiller_power_w"
HEATERS = ("heater_1_power_w", "heater_2_power_w", "heater_3_power_w")
LOW_C, HIGH_C = 10.0, 35.0
HOUR_S = 3600
ALWAYS = (0, 100 * HOUR_S)
NEAR_K = 0.5


def day(
    hours: float, start_c: float, air_c: float, soc: float, **spans: tuple[int, ...]
) -> Scenario:
    """Each of `spans` gives the times at which its signal goes on and off. The others stay off."""
    schedule = {
        f"plant.schedule.{key}": np.reshape(spans.get(key, ()), (-1, 2)).tolist()
        for key in ("sport", "parked", "preconditioning", "charge_announced", "charging")
    }
    scene = {"initial_temp_c": start_c, "ambient_temp_c": air_c, "initial_soc": soc}
    keys = {f"plant.{key}": value for key, value in scene.items()}
    return ETRON.set({"run.duration_s": hours * HOUR_S, **keys, **schedule})


def gained(trial: Trial, column: str, from_s: int, to_s: int) -> float:
    """The rig's control period is 1 s, so a row's number is its time."""
    return float(trial.signals[column][to_s] - trial.signals[column][from_s])
