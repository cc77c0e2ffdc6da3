"""The real-time loop, on a simulated clock."""

import numpy as np
import pytest

from ecu.controllers.baselines import AlwaysOn
from hil.nodes.ecu.serving import patience_ns
from tests.support.bench import IDS, MS, POLL_NS, Bench
from tests.support.rigs import MASOUDI, ZHU, make_rig


def bench(name=ZHU, **settings):
    given = {key.replace("__", "."): value for key, value in settings.items()}
    return Bench(make_rig(name, {"run.duration_s": 12, **given}))


@pytest.mark.parametrize("name", [ZHU, MASOUDI])
@pytest.mark.parametrize(("speed", "period_s"), [(1, 1), (7, 0.25), (400, 1), (30, 5)])
def test_with_no_miss_it_gives_the_signals_of_lockstep_however_early_commands_come(
    name, speed, period_s
):
    scenario = {"run__duration_s": 90, "timing__control_period_s": period_s}
    realtime = bench(name, run__speed=speed, **scenario)
    generator = np.random.default_rng(1)
    realtime.delay_ns = lambda: int(generator.uniform(0, 0.8) * period_s / 10 / speed * 1e9)
    realtime.run()
    assert sum(realtime.timing["deadline_missed"]) == 0
    assert realtime.signals == bench(name, run__mode="lockstep", **scenario).run().signals


@pytest.mark.parametrize(("period_s", "speed"), [(1, 1), (1, 30), (0.001, 1)])
def test_samples_keep_to_absolute_deadlines(period_s, speed):
    steps = 60
    run = bench(
        timing__control_period_s=period_s, run__speed=speed, run__duration_s=steps * period_s
    )
    run.delay_ns = lambda: 10_000
    sent_ns = np.array(run.run().times_ns("PackThermal"))
    off_grid_ns = sent_ns - sent_ns[0] - np.arange(steps) * period_s / speed * 1e9
    assert np.abs(off_grid_ns).max() <= POLL_NS
    assert run.plant.loop_results["overruns"] == 0


@pytest.mark.parametrize(("delay_ms", "missed"), [(99.9, 0), (100.1, 1)])
def test_the_actuation_delay_is_the_deadline(delay_ms, missed):
    run = bench()
    run.delay_ns = lambda: round(delay_ms * MS) if run.step == 5 else MS
    run.run()
    assert run.timing["deadline_missed"] == [0] * 5 + [missed] + [0] * 6
    assert run.signals["plant_state"][5:7] == ["degraded" if missed else "normal", "normal"]
    assert run.timing["round_trip_us"][5] == pytest.approx(delay_ms * 1000)


@pytest.mark.parametrize(("delay_ms", "acts_at_s"), [(1, 0.1), (99, 0.1), (105, 0.11), (433, 0.44)])
def test_a_command_acts_at_the_deadline_or_else_at_the_next_plant_step(delay_ms, acts_at_s):
    run = bench(MASOUDI, controller__name="always-on", plant__tube_bank__time_constant_s=0)
    run.delay_ns = lambda: delay_ms * MS if run.step == 0 else MS
    energy_j = run.run().signals["thermal_energy_wh"][1] * 3600
    # The fan has no lag but that of one 10 ms step.
    assert energy_j == pytest.approx(150 * (1 - acts_at_s - 0.01))


def test_an_answer_several_periods_late_still_counts_in_the_times():
    run = bench(run__speed=10)
    run.delay_ns = lambda: 250 * MS if run.step == 3 else MS
    timing = run.run().timing
    assert timing["step"] == list(range(12))
    assert timing["round_trip_us"][3] == pytest.approx(250_000)
    assert timing["deadline_missed"] == [0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0, 0]


def test_a_stall_is_one_overrun_and_no_burst_follows():
    run = bench()
    run.stalls_ns = {3_500 * MS: 4_000 * MS}
    gaps_s = np.diff(run.run().times_ns("PackThermal")) / 1e9
    assert gaps_s.min() == pytest.approx(1, abs=1e-4)
    assert gaps_s.max() == pytest.approx(4.5, abs=0.011)
    timing = run.plant.results()["timing"]
    assert (timing["overruns"], timing["overruns_by"]) == (1, {"host": 1, "plant": 0})
    assert timing["slip_s"] == pytest.approx(3.5, abs=0.011)
    assert timing["overrun_share"] == pytest.approx(1 / timing["wakeups"], abs=1e-6)
    assert run.signals == bench().run().signals


def test_a_wake_up_late_by_less_than_a_step_is_measured_and_does_not_shift_the_next():
    due_ns = bench().run().times_ns("PackThermal")
    run = bench()
    run.stalls_ns = {due_ns[4] - MS // 10: 3 * MS + MS // 10}
    run.run()
    assert run.timing["wakeup_us"][4] == pytest.approx(3000, abs=POLL_NS / 1000)
    assert run.times_ns("PackThermal")[5:] == due_ns[5:]
    assert run.plant.loop_results["overruns"] == 0


@pytest.mark.parametrize("settings", [{}, {"run__speed": 100}, {"timing__control_period_s": 5}])
def test_no_burst_is_longer_than_two_frames(settings):
    run = bench(MASOUDI, run__duration_s=60, **settings).run()
    sent_ns = np.array([time_ns for time_ns, _ in run.sent])[1:]  # The call waits for its answer.
    assert len(run.times_ns("LoadPreview")) > 67
    assert (sent_ns[2:] - sent_ns[:-2]).min() >= 0.9 * MS


@pytest.mark.parametrize("period_s", [1, 0.001])
def test_a_step_is_handed_on_for_recording_soon_after_its_end(period_s):
    """So that a killed node's files reach its last second."""
    run = bench(timing__control_period_s=period_s, run__duration_s=3)
    run.delay_ns, lags = lambda: 10_000, []
    run.to_ecu = lambda frame: (
        lags.append(run.plant.simulation.steps_done - len(run.records.signals)) or [frame]
    )
    run.run()
    assert (
        max(lags) - 2
    ) * period_s < 0.1  # A row has the means of its step, so it waits for them.


def test_the_preview_stays_out_of_the_critical_path():
    run = bench(run__duration_s=30).run()
    samples_ns = np.array(run.times_ns("PackThermal"))
    for time_ns, frame_id in run.sent:
        if frame_id == IDS["LoadPreview"] and time_ns >= samples_ns[0]:
            assert time_ns - samples_ns[samples_ns <= time_ns][-1] >= 100 * MS - POLL_NS


def patience_us(run, until_due_us):
    link, steps, *_ = run.ecu.link.core
    return patience_ns(link, steps, steps.came_ns + steps.pace_ns - until_due_us * 1000) / 1000


@pytest.mark.parametrize(
    ("until_due_us", "expected_us"),
    [(900_000, 1e5), (50_200, 5e4), (201, 1), (200, 0), (0, 0), (-10_000, 0), (-10_001, 1e5)],
)
def test_the_ecu_polls_only_around_the_time_of_the_next_step(until_due_us, expected_us):
    assert patience_us(bench().run(), until_due_us) == expected_us


def test_after_a_late_step_the_ecu_polls_from_the_old_schedule_on():
    due_ns = bench().run().times_ns("PackThermal")
    run = bench()
    run.stalls_ns = {due_ns[-1] - MS // 10: 3 * MS + MS // 10}
    run.run()
    assert [patience_us(run, each) for each in (3300, 3200, 0)] == [100, 0, 0]


def test_a_step_that_is_answered_takes_two_wake_ups():
    run = bench(run__speed=50, controller__name="thermostat")
    assert run.run().plant.loop_results["wakeups"] == 2 * 12


def test_a_sample_that_the_host_sends_late_costs_the_ecu_none_of_its_time():
    due_ns = bench().run().times_ns("PackThermal")
    run = bench()
    run.stalls_ns = {due_ns[4] - MS: 61 * MS}
    run.delay_ns = lambda: 99 * MS if run.step == 4 else MS // 10
    run.run()
    assert run.timing["wakeup_us"][4] == pytest.approx(60_000)
    assert sum(run.timing["deadline_missed"]) == run.plant.loop_results["overruns"] == 0


def only(cause, count):
    return dict.fromkeys(("host", "controller", "fault", "unanswered"), 0) | {cause: count}


def test_a_miss_is_the_hosts_if_the_ecu_was_quick_and_so_are_those_behind_it():
    run = bench(run__speed=10)
    run.delay_ns = lambda: 250 * MS if run.step == 3 else MS
    assert run.run().plant.results()["timing"]["misses_by"] == only("host", 3)


def test_a_miss_is_the_controllers_if_its_step_took_most_of_the_time(monkeypatch):
    def step(self, sample):
        run.now_ns += 150 * MS * (sample.time_s == 5)
        return dict.fromkeys(self.actuators, 0.0)

    run = None
    monkeypatch.setattr(AlwaysOn, "step", step, raising=False)
    run = bench(controller__name="always-on")
    assert run.run().plant.results()["timing"]["misses_by"] == only("controller", 1)


def test_a_miss_without_an_answer_is_blamed_on_nobody_unless_a_fault_took_it():
    run = bench()
    run.to_plant = lambda frame: [] if run.step == 5 else [frame]
    assert run.run().plant.results()["timing"]["misses_by"] == only("unanswered", 1)
    run = bench(faults=[{"kind": "ecu-silent", "start_s": 4, "duration_s": 2}])
    assert run.run().plant.results()["timing"]["misses_by"] == only("fault", 2)


def test_an_overrun_is_the_plants_if_its_own_work_took_the_time():
    run = bench()
    model, advance = run.plant.simulation.model, run.plant.simulation.model.advance

    def slow(steps):
        run.now_ns += 2000 * MS * (run.step == 5 and steps > 10)
        advance(steps)

    model.advance = slow
    assert run.run().plant.loop_results["overruns_by"] == {"host": 0, "plant": 1}
