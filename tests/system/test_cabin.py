"""The rig model3-cabin in closed loop, with the shipped networks and with newly trained ones."""

import json

import numpy as np
import pytest
from btms_hil_studies.liu.scenes import MODEL_3, MPC, SEPARATE, Errors, worst
from typer.testing import CliRunner

import hil
from ecu.design import training
from ecu.design.train import Trainer
from hil.cli.app import app
from hil.launch.trial import Scenario


def assert_the_trip_goes_well(scenario):
    separate, mpc = (scenario.under(name).run() for name in (SEPARATE, MPC))
    for trial in (separate, mpc):
        assert trial.counts == {}
        assert worst(Errors.of(trial).pack_k) < 0.5
        assert worst(Errors.of(trial).cabin_k) < 1
    assert (
        mpc.signals["recharge_energy_wh"][-1] < 0.995 * separate.signals["recharge_energy_wh"][-1]
    )
    return separate, mpc


def test_both_controllers_keep_the_papers_bands_and_the_mpc_recharges_less():
    assert_the_trip_goes_well(MODEL_3)


@pytest.mark.parametrize("name", [SEPARATE, MPC])
@pytest.mark.parametrize(("period_s", "duration_s"), [(0.7, 240), (60, 1800)])
def test_they_settle_at_other_control_periods(name, period_s, duration_s):
    keys = {"timing.control_period_s": period_s, "run.duration_s": duration_s}
    trial = MODEL_3.set(keys | {"plant.initial_temp_c": 37.5}).under(name).run()
    assert trial.counts == {}
    for errors_k, band_k in zip(Errors.of(trial), (0.5, 1.5), strict=True):
        assert worst(errors_k[len(errors_k) // 2 :]) < band_k


def test_a_pack_that_is_too_hot_gets_all_the_precooled_air_and_then_its_controller_back():
    signals = MODEL_3.set({"plant.initial_temp_c": 57, "run.duration_s": 600}).run().signals
    first = [signals[name][0] for name in ("module_flow_kgps", "duct_mode", "precooling")]
    assert (signals["ecu_state"][0], *first) == ("failsafe", 0.012, 0, 1)
    assert signals["ecu_state"][-1] == "normal"
    assert signals["hottest_temp_c"][-1] < 39


@pytest.mark.slow
def test_the_whole_trip_over_the_bus_gives_the_bytes_of_model_mode(channel):
    # This hot, the modes and the pre-cooling have their part too.
    settings = {"plant.initial_temp_c": 48}
    lockstep = hil.run("model3-cabin", mode="lockstep", bus=f"local:{channel}", settings=settings)
    model = hil.run(lockstep.folder / "rig.toml", mode="model")
    assert (lockstep.summary["outcome"], lockstep.summary["steps"]) == ("pass", 787)
    assert all(np.ptp(lockstep.signals[name]) for name in ("duct_mode", "precooling"))
    ours, theirs = ((run.folder / "signals.csv").read_bytes() for run in (lockstep, model))
    assert ours == theirs


@pytest.mark.slow
def test_the_command_gives_networks_that_predict_and_control_as_well_as_the_shipped_ones():
    result = json.loads(CliRunner().invoke(app, ["train", "--json"]).stdout)
    shipped = training.Training(MODEL_3)
    errors = shipped.errors(shipped.rig.controllers[MPC])
    for ours, theirs in zip(result["errors"], errors, strict=True):
        assert ours["rms_error"] < min(theirs["rms_error"], 0.4 * ours["rms_error_of_guess"])
    # Not step by step: another seed of the swarm alone can move the pack by 0.3 K for a while.
    trials = assert_the_trip_goes_well(Scenario(result["file"]))
    for name, ours, most_k in zip((SEPARATE, MPC), trials, (0.05, 0.1), strict=True):
        assert np.sqrt(np.mean(Errors.of(ours).pack_k ** 2)) < most_k
        assert ours.energy_wh == pytest.approx(MODEL_3.under(name).run().energy_wh, rel=0.003)


@pytest.mark.slow
def test_another_processors_rounding_gives_the_same_networks(monkeypatch):
    fit, generator = Trainer.fit, np.random.default_rng(0)

    def nudged(run):
        measured = [name for name in run if name.endswith(("_temp_c", "_heat_w"))]
        away = generator.choice([-np.inf, np.inf], (len(measured), len(run["time_s"])))
        last_bit_off = np.nextafter([run[name] for name in measured], away)
        return {**run, **dict(zip(measured, last_bit_off, strict=True))}

    ours = training.Training(MODEL_3).fit([])
    monkeypatch.setattr(
        Trainer, "fit", lambda self, runs, weights: fit(self, [*map(nudged, runs)], weights)
    )
    theirs = training.Training(MODEL_3).fit([])
    for name, table in ours.items():
        for key, values in table.items():
            scale = np.abs(values).max()
            assert np.array(theirs[name][key]) == pytest.approx(np.array(values), abs=1e-4 * scale)
