"""fsmpc-adaptive and its estimators."""

import numpy as np
import pytest

from ecu.observers import resistance, thermal_filter
from hil.launch.trial import Scenario
from hil.rig.resolve import fault_overrides
from tests.support.rigs import ZHU, make_controller, make_plant, make_rig, make_sample, readings

ADAPTIVE = Scenario(ZHU).under("fsmpc-adaptive")


def test_the_resistance_is_found_through_a_falling_voltage_and_held_at_rest():
    fit, generator = resistance.create(0.3, 21.5, 1.0), np.random.default_rng(0)
    for second, current_a in enumerate(generator.uniform(-50, 100, 30)):
        ohm = resistance.update(fit, current_a, 220 - 0.01 * second - 0.12 * current_a)
    assert ohm == pytest.approx(0.12, rel=0.002)
    at_rest = [resistance.update(fit, 0.0, 219.7) for _ in range(5000)]
    assert at_rest[-1] == at_rest[0]
    assert resistance.update(fit, np.nan, np.nan) == at_rest[0]


def test_the_filter_is_a_textbook_kalman_filter_while_the_model_fits():
    capacity, lag_gain = 44_000.0, 1 - np.exp(-1 / 5)
    constants, work = thermal_filter.create(
        period_s=1.0,
        heat_capacity_j_per_k=capacity,
        capacity_ah=21.5,
        gain=0.8,
        gain_spread=0.5,
        lag_s=5.0,
        noise_k=0.06,
        drift_s=30_000.0,
    )
    thermal_filter.correct(constants, work, 0.0, 40.0)
    state, covariance, drift = work[-1].copy(), work[:6].copy(), np.diag(work[6])
    generator, true_c, sensed_c = np.random.default_rng(0), 40.0, 40.0
    for second in range(1, 300):
        current_a, w_per_k = generator.uniform(-30, 60), 100.0 * (second // 50 % 2)
        joule_w, excess_k = 0.1 * current_a**2, state[0] - 25
        true_c += (joule_w + 30 - w_per_k * (true_c - 25)) / capacity
        sensed_c += lag_gain * (true_c - sensed_c)
        reading_c = sensed_c + generator.normal(0, 0.02)
        cooling = state[5] * w_per_k * excess_k, state[5] * w_per_k, w_per_k * excess_k
        thermal_filter.predict(constants, work, current_a, joule_w, *cooling)
        thermal_filter.correct(constants, work, float(second), reading_c)

        heating, lagging = np.eye(6), np.eye(6)
        heating[0] += np.array([-cooling[1], 0, joule_w, current_a, 1, -cooling[2]]) / capacity
        lagging[1, :2] = lag_gain, 1 - lag_gain
        state[0] += (state[2:5] @ [joule_w, current_a, 1] - cooling[0]) / capacity
        state = lagging @ state
        covariance = lagging @ heating @ covariance @ (lagging @ heating).T + drift
        gain = covariance[:, 1] / (covariance[1, 1] + 0.06**2)
        state += gain * (reading_c - state[1])
        covariance -= np.outer(gain, covariance[1])
    assert work[-1] == pytest.approx(state, rel=1e-6)
    assert work[:6] == pytest.approx(covariance, rel=1e-5, abs=1e-12)
    assert state[5] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("share", [0.6, 1.6])
def test_it_learns_a_plant_whose_loops_are_not_what_it_was_told(share):
    walls = {"air": 45 * share, "liquid": 160 * share}
    rig = make_rig(ZHU, {f"plant.{k}.rated_conductance_w_per_k": v for k, v in walls.items()})
    plant, controller = make_plant(rig), make_controller(rig)
    for second in range(400):
        plant.apply_command(controller.step(make_sample(**readings(plant), time_s=float(second))))
        plant.advance(100)
    assert controller.estimates[thermal_filter.GAIN] == pytest.approx(share, rel=0.06)
    assert controller.resistance["ohm"] == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("start_c", [0, 50])
def test_model_errors_hardly_move_it_and_it_does_not_chatter(start_c):
    scenario = ADAPTIVE.set({"plant.initial_temp_c": start_c, "run.seed": 11})
    nominal = scenario.run()
    for heat, ohm in ((0.5, 1.5), (1.5, 0.5)):
        scales = {"controller.heat_transfer_scale": heat, "controller.resistance_scale": ohm}
        trial = scenario.set(scales).run()
        assert trial.energy_wh == pytest.approx(nominal.energy_wh, rel=0.03)
        assert trial.kpi["final_temp_c"] == pytest.approx(nominal.kpi["final_temp_c"], abs=0.2)
        assert trial.kpi["command_changes"] <= 40
    free = scenario.set({"controller.change_cost_j": 0}).run()
    assert free.kpi["command_changes"] > 1.5 * nominal.kpi["command_changes"]


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(ZHU).set({"plant.initial_temp_c": 27, "plant.pack.exhaust_heat_w": 600}),
        Scenario(ZHU, tuple(fault_overrides(["heat-surge@600+100"], "the test"))),
        Scenario(ZHU, tuple(fault_overrides(["pump-failure@100+300"], "the test"))),
        Scenario(ZHU).set({"plant.initial_temp_c": 26, "run.cycle": "nycc"}),
        Scenario(ZHU).set({"plant.initial_temp_c": 27, "sensor.noise_k": 0.5}),
    ],
)
def test_nothing_unforeseen_makes_it_give_up_on_cooling_or_run_away(scenario):
    ours, papers = (scenario.under(name).run() for name in ("fsmpc-adaptive", "fsmpc-eso"))
    assert ours.kpi["final_temp_c"] < papers.kpi["final_temp_c"] + 0.2
    assert ours.energy_wh < 1.3 * papers.energy_wh + 5
