"""Dynamic programming, against enumeration, a closed form and a direct search on the plant."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from hil.launch.open_loop import play
from hil.launch.trial import Scenario
from hil.tools.compare import bellman
from hil.tools.compare.frontier import Frontier
from hil.tools.compare.reference import Objective, Reference
from tests.support.rigs import MASOUDI, ZHU, make_plant, make_rig


def test_the_backward_pass_finds_the_cheapest_of_all_sequences():
    generator = np.random.default_rng(0)
    drifts = generator.integers(0, 3, (6, 1)) + np.zeros((6, 41))
    falls, effort, loss = np.arange(3.0), generator.random(3), generator.random(41)
    to_go, choices = np.zeros((2, 41)), np.zeros((6, 41))
    bellman.solve(to_go, choices, drifts, 0 * drifts, np.tile(falls, (41, 1)), falls, effort, loss)

    def cost(commands):
        nodes = (20 + np.r_[0, np.cumsum(drifts[:, 0] - falls[list(commands)])]).astype(int)
        return effort[list(commands)].sum() + np.trapezoid(loss[nodes])

    best = min(itertools.product(range(3), repeat=6), key=cost)
    assert (to_go[0, 20], choices[0, 20]) == (pytest.approx(cost(best)), best[0])


@pytest.mark.parametrize("name", [ZHU, MASOUDI, "rav4-ev"])
def test_the_reduced_model_follows_the_plant(name):
    rig = make_rig(name, {"run.duration_s": 600, "plant.initial_temp_c": 38})
    command = {key: 0.6 * each.max for key, each in rig.actuators.items()}
    true = play(rig, lambda *_: list(command.values()), 600).signals
    temps_c = np.arange(20, 45.0)
    model = make_plant(rig).reduce(
        true["soc"], temps_c, {k: np.array([v]) for k, v in command.items()}
    )
    rates = model.heating_k_per_s + model.heating_k_per_j * model.power_w - model.cooling_k_per_s
    temp_c = 38.0
    for row in rates[:-1]:
        temp_c += np.interp(temp_c, temps_c, row)
    assert temp_c == pytest.approx(true["pack_temp_c"][-1], abs=0.15)
    assert abs(temp_c - 38) > 1
    assert model.power_w[0] == pytest.approx(true["thermal_power_w"][-1])


def test_a_parked_packs_chiller_stops_where_the_closed_form_says():
    """With no heat, it runs flat out until 2·(T - 25)·(time left)·COP/C falls to the price."""
    Path("parked.csv").write_text("time_s,speed_mps\n0,0\n1500,0\n")
    still = {"pack.natural_conductance_w_per_k": 0, "cell.resistance_ohm": 1e-6}
    still |= {"cell.entropic_v_per_k": [0] * 11, "chiller.time_constant_s": 0}
    rig = make_rig(
        "rav4-ev", {f"plant.{k}": v for k, v in still.items()} | {"run.cycle": "parked.csv"}
    )
    price, k_per_j = 0.1, 2 / (92 * 44 * 45)
    objective = Objective(lambda t: (t - 25) ** 2, lambda s: price * s["thermal_power_w"])
    stop_s = optimize.brentq(
        lambda t: 2 * (10 - 1000 * k_per_j * t) * (1500 - t) * k_per_j - price, 0, 900
    )
    assert Reference(rig).best(objective).energy_wh == pytest.approx(stop_s / 3.6, rel=0.015)


def test_no_direct_search_on_the_plant_does_better():
    rig = make_rig(MASOUDI, {"run.duration_s": 400, "timing.plant_step_s": 0.1})
    objective = Objective(lambda t: (t - 30) ** 2, lambda s: 0.01 * s["fan_velocity_mps"] ** 2)
    direct = optimize.minimize(
        lambda plan: objective.of(play(rig, lambda stage, _: [plan[stage]], 40)),
        np.full(10, 12.0),
        bounds=[(0, 24)] * 10,
        options={"eps": 1e-4},
    )
    reference = Reference(rig)
    assert 0.99 * direct.fun < objective.of(reference.best(objective)) <= direct.fun
    assert reference.foreseen == pytest.approx(direct.fun, rel=0.02)


def test_no_controller_is_below_the_frontier():
    scenario = Scenario(ZHU).set({"run.duration_s": 500, "plant.initial_temp_c": 32})
    trials = [scenario.under(name).run() for name in ("fsmpc-adaptive", "nmpc", "pid")]
    frontier = Frontier(scenario.rig(), [each.temp_cost for each in trials])
    for each in trials:
        assert 0.7 * each.energy_wh < frontier.energy_wh(each.temp_cost) <= each.energy_wh
    assert frontier.energy_wh(0.0) is None
