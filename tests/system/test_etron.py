"""The rig `etron` in closed loop."""

import numpy as np
import pytest

import hil
from hil.bus import protocol
from hil.launch.trial import Scenario

HEATERS = ["heater_1_power_w", "heater_2_power_w", "heater_3_power_w"]
AWAKE = {"plant.schedule.parked": []}


def commands(settings, *faults):
    """Each step's heaters, summed, and its chiller; and all signals."""
    rig = Scenario("etron").set({"run.duration_s": 40, "faults": list(faults), **settings})
    signals = rig.run().signals
    heaters_w, chiller_w = sum(signals[name] for name in HEATERS), signals["chiller_power_w"]
    assert not (heaters_w * chiller_w).any()
    return heaters_w, chiller_w, signals


def fault(kind, start_s=10, duration_s=10, **keys):
    return {"kind": kind, "start_s": start_s, "duration_s": duration_s, **keys}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{}, {"plant.initial_temp_c": 5, "plant.ambient_temp_c": -10, "run.duration_s": 900}],
)
def test_the_bus_gives_the_bytes_of_model_mode(channel, settings):
    runs = [
        hil.run("etron", mode=mode, bus=f"local:{channel}", settings=settings)
        for mode in ("lockstep", "model")
    ]
    assert len({(run.folder / "signals.csv").read_bytes() for run in runs}) == 1
    assert set(runs[0].signals["ecu_state"]) == {"normal"}
    assert runs[0].signals["heater_1_power_w" if settings else "chiller_power_w"].max() == 2000


def test_the_drivers_signals_are_on_the_wire_and_the_chiller_follows_them():
    schedule = {"parked": [[0, 20]], "preconditioning": [[5, 10]], "charge_announced": [[15, 25]]}
    settings = {"plant.schedule": schedule | {"sport": [[12, 28]]}}
    run = hil.run("etron", mode="model", duration_s=30, settings=settings)
    assert np.flatnonzero(run.signals["chiller_power_w"]).tolist() == [
        *range(5, 10),
        *range(15, 30),
    ]
    message, lines = protocol.message("ZonesAndDriver"), (run.folder / "bus.log").read_text()
    frames = [
        message.decode(bytes.fromhex(word[4:]), decode_choices=False)
        for word in lines.split()
        if word.startswith("120#")
    ]
    for key, ((from_s, to_s),) in settings["plant.schedule"].items():
        assert [each[f"is_{key}"] for each in frames] == [from_s <= t < to_s for t in range(30)]


@pytest.mark.parametrize("kind", ["ecu-silent", "temp-invalid"])
@pytest.mark.parametrize("temp_c", [-20, 45])
def test_a_broken_loop_turns_all_off_and_control_comes_back(kind, temp_c):
    heaters_w, chiller_w, _ = commands(AWAKE | {"plant.initial_temp_c": temp_c}, fault(kind))
    running_w = heaters_w / 3 if temp_c < 0 else chiller_w
    assert (running_w[:10] == 2000).all()
    assert not (heaters_w + chiller_w)[13:20].any()
    assert (running_w[23:] == 2000).all()


def test_a_pack_that_is_too_hot_gets_the_chiller_alone():
    _, chiller_w, signals = commands(
        {"plant.initial_temp_c": 60, "controller.parked_high_temp_c": 90}
    )
    assert set(signals["ecu_state"]) == {"failsafe"}
    assert (chiller_w == 2000).all()


@pytest.mark.parametrize(
    ("temp_c", "expected_w"), [(-20, (6000, 0)), (20, (0, 0)), (40, (0, 2000))]
)
def test_the_fallback_keeps_the_normal_band(temp_c, expected_w):
    class Broken(hil.Controller):
        def step(self, sample):
            raise ArithmeticError

    name = hil.rig.plugins.register(Broken)
    heaters_w, chiller_w, signals = commands(
        {"plant.initial_temp_c": temp_c, "controller.name": name}
    )
    assert set(signals["ecu_state"]) == {"degraded"}
    assert set(zip(heaters_w, chiller_w, strict=True)) == {expected_w}


def test_a_pack_sensor_that_reads_too_low_does_not_heat_a_warm_pack():
    settings = AWAKE | {"plant.initial_temp_c": 30}
    heaters_w, _, signals = commands(settings, fault("temp-offset", 0, 40, offset_k=-30))
    assert signals["measured_temp_c"].max() < 1
    assert not heaters_w.any()


def test_a_fast_charge_without_cooling_stays_below_the_over_temperature():
    settings = {"plant.schedule": {"parked": [], "charging": [[0, 3600]]}, "run.duration_s": 3600}
    settings |= {"plant.initial_temp_c": 40, "plant.initial_soc": 0.1}
    *_, signals = commands(settings | {"controller.name": "always-on", "controller.fraction": 0})
    assert 50 < signals["hottest_temp_c"].max() < 55
