"""The traffic's preview: its values, and its way over the bus."""

import numpy as np
import pytest

from hil import Controller
from hil.nodes.model_loop import ModelLoop
from hil.rig import plugins
from hil.rig.cycles.catalog import load_cycle
from hil.rig.cycles.cycle import Cycle
from tests.support.bench import IDS, Bench
from tests.support.rigs import make_plant, make_rig

RIG, AHEAD_S = "ev-chiller", 30
SEEN = {}


class Spy(Controller):
    preview_s, traffic_preview_s = 5, AHEAD_S

    def step(self, sample):
        SEEN[sample.time_s] = np.concatenate([sample.traffic_preview_w, sample.preview_w])
        return dict.fromkeys(self.actuators, 0)


def spied(settings=None):
    """The short window makes neighbouring seconds differ."""
    usual = {"run.mode": "lockstep", "run.duration_s": 60, "run.cycle": "us06"}
    rig = make_rig(RIG, usual | {"plant.vehicle.traffic_window_s": 21} | (settings or {}))
    return rig.model_copy(update={"controller": {"name": plugins.register(Spy)}})


def seen_in(loop):
    """A row for each step: the traffic's preview, then the exact one."""
    SEEN.clear()
    loop.run()
    return np.array([SEEN[time_s] for time_s in sorted(SEEN)])


def wrong_steps(bench):
    return np.flatnonzero((seen_in(bench) != seen_in(Bench(spied()))).any(axis=1)).tolist()


def mean_speeds_mps(speeds_mps, window_s):
    """At each whole second of the trip, and at its end."""
    offsets = range(-((window_s - 1) // 2), window_s // 2 + 1)
    count = len(speeds_mps)
    return [np.mean([speeds_mps[(t + k) % count] for k in offsets]) for t in range(count + 1)]


@pytest.mark.parametrize("window_s", [1, 2, 7, 20, 75])
def test_the_flow_is_the_mean_speed_round_each_moment_and_covers_the_same_distance(window_s):
    speeds_mps = np.append(np.random.default_rng(0).uniform(0, 30, 20), 0)
    speeds_mps[0] = 0
    cycle = Cycle.from_samples(np.arange(21.0), speeds_mps, np.full(21, 0.02))
    flow, expected_mps = cycle.averaged(window_s), mean_speeds_mps(speeds_mps[:-1], window_s)
    assert flow.start_speed_mps == pytest.approx(expected_mps[:-1])
    assert flow.end_speed_mps == pytest.approx(expected_mps[1:])
    assert flow.distance_km == pytest.approx(cycle.distance_km)
    assert flow.grade == pytest.approx(0.02)


def test_the_forecast_is_the_textbook_road_load_at_the_flows_speed_and_repeats():
    edges_mps = np.array(mean_speeds_mps(load_cycle("nycc").start_speed_mps, 250))
    speed_mps = (edges_mps[1:] + edges_mps[:-1]) / 2
    force_n = 1635 * np.diff(edges_mps) + 1600 * 9.81 * 0.009 + 0.6 * 0.29 * 2.25 * speed_mps**2
    expected_w = force_n * speed_mps * np.where(force_n > 0, 1 / 0.86, 0.8)
    load_w = np.zeros(598)
    make_plant(make_rig(RIG, {"run.cycle": "nycc"})).forecast_traffic(500, load_w)
    assert np.ptp(expected_w) > 300
    assert load_w == pytest.approx(np.roll(expected_w, -500), abs=0.01)


def test_the_ecu_is_given_each_forecast_to_the_resolution_of_the_bus():
    traffic_w, exact_w, plant = np.zeros(AHEAD_S), np.zeros(5), make_plant(spied())
    for time_s, seen_w in enumerate(seen_in(Bench(spied()))):
        plant.forecast_traffic(time_s, traffic_w)
        plant.forecast(time_s, exact_w)
        assert seen_w == pytest.approx([*traffic_w, *exact_w], abs=25)
    assert traffic_w.std() > 1000


@pytest.mark.parametrize(("period_s", "duration_s"), [(1, 60), (0.3, 30), (7, 140), (60, 300)])
def test_model_mode_gives_the_ecu_what_the_bus_does(period_s, duration_s):
    rig = spied({"timing.control_period_s": period_s, "run.duration_s": duration_s})
    assert np.array_equal(seen_in(ModelLoop(rig, lambda _: None)), seen_in(Bench(rig)))


def test_lost_frames_heal_within_two_turns_of_the_window():
    bench = Bench(spied())
    bench.to_ecu = lambda f: [] if f[0] == IDS["TrafficPreview"] and 10 <= bench.step < 20 else [f]
    wrong = wrong_steps(bench)
    assert 10 < wrong[0] < 20 < wrong[-1] < 20 + 2 * AHEAD_S / 3


def test_a_lost_request_is_made_good_after_the_next_status():
    bench = Bench(spied())
    bench.to_plant = lambda f: [] if f[0] == IDS["TrafficRequest"] and bench.step < 2 else [f]
    wrong = wrong_steps(bench)
    assert wrong[0] == 0
    assert wrong[-1] < 10 + 2 * AHEAD_S / 3


def test_an_ecu_that_restarts_gets_the_preview_again():
    bench = Bench(spied())

    def restart_once(frame):
        if (bench.plant.simulation.steps_done, frame[0]) == (15, IDS["PackElectrical"]):
            bench.restart_ecu()
        return [frame]

    bench.to_ecu = restart_once
    wrong = wrong_steps(bench)
    assert 15 in wrong
    assert wrong[-1] < 15 + 2 * AHEAD_S / 3


def test_the_fault_preview_wrong_scales_it_too():
    faulty = spied({"faults": [{"kind": "preview-wrong", "start_s": 5, "duration_s": 55}]})
    true_w = seen_in(Bench(spied()))[-1]
    assert seen_in(Bench(faulty))[-1] == pytest.approx(2 * true_w, abs=50)


def test_an_ecu_that_does_not_ask_is_sent_none():
    bench = Bench(make_rig(RIG, {"controller.name": "thermostat", "run.duration_s": 12})).run()
    assert bench.times_ns("PackThermal")
    assert not bench.times_ns("TrafficPreview")
