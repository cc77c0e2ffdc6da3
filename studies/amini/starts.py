"""Problems for a solver, many of them harder than any that the paper's trips set."""

import numpy as np

from ecu.problems.chiller_mpc import Start
from hil.nodes.plant.simulation import Simulation

from .scenes import LIMIT_C, Scene

_AHEAD_S, _TRIP_S = 180, 1369


def hard_starts(count: int) -> list[Start]:
    """Seeded. Each state is near one of its limits, beyond it or well inside, under either preview.

    Some loads are scaled, as by the fault `preview-wrong`.
    """
    trips_w = []
    for cycle in ("udds", "nycc", "us06"):
        plant = Simulation(Scene(cycle, LIMIT_C).scenario.rig()).model
        for forecast in (plant.forecast, plant.forecast_traffic):
            trips_w.append(np.zeros(_TRIP_S + _AHEAD_S))
            forecast(0, trips_w[-1])
    draw = np.random.default_rng(0)
    starts = []
    for _ in range(count):
        load_w = trips_w[draw.integers(len(trips_w))][draw.integers(_TRIP_S) :][:_AHEAD_S]
        scale = draw.choice([1, 1, 1, 1, 1, 1.5, -1, 100])
        temps_c = *draw.normal(LIMIT_C, [0.05, 0.5]), draw.uniform(38, 50), draw.normal(20, 1)
        socs = 0.6, 0.6, draw.uniform(0.29, 0.34), draw.normal(0.9, 0.005), draw.uniform()
        temp_c, soc = draw.choice(temps_c), draw.choice(socs)
        excess_k = max(temp_c - LIMIT_C, 0.0)
        starts.append(Start(scale * load_w, temp_c, soc, draw.uniform(330, 400), excess_k))
    return starts
