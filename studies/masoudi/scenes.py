"""The thesis's Prius, its trips and its cost."""

from pathlib import Path

import numpy as np

from hil.launch.trial import Scenario
from hil.tools.compare.reference import Objective
from hil.tools.study.findings import Findings

FAN = "fan_velocity_mps"
LIMIT_C = 40.0
# The thesis has no supervisor, so ours must not take over from a controller that lets it get hot.
PRIUS = Scenario("prius-air").set({"safety.over_temp_c": 120})
UDDS, US06, MOUNTAIN = "udds", "us06*4", "mountain"


def on(cycle: str) -> Scenario:
    return PRIUS.set({"run.cycle": cycle})


def trips(study: Findings, *cycles: str) -> dict[str, Scenario]:
    """These and the user's routes, by a short name."""
    return {Path(cycle).stem: on(cycle) for cycle in (*cycles, *study.routes)}


def tracking_cost() -> Objective:
    """Equation 4.26 with the rig's weights, and the soft limits."""
    keys = PRIUS.rig().controllers["nmpc"]
    return Objective(
        lambda temp_c: (
            keys["temp_weight"] * (temp_c - keys["target_temp_c"]) ** 2
            + keys["limit_weight"]
            * (temp_c - np.clip(temp_c, keys["min_temp_c"], keys["max_temp_c"])) ** 2
        ),
        lambda signals: keys["velocity_weight"] * signals[FAN] ** 2,
    )
