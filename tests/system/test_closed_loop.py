"""Whole drive cycles, and the three modes against each other."""

import re
import subprocess
import sys
from importlib import resources
from pathlib import Path

import pytest

import hil
from hil.nodes.model_loop import ModelLoop
from tests.support import commands
from tests.support.bench import Bench
from tests.support.rigs import MASOUDI, ZHU, make_rig


def kpi(rig, controller, cycle="udds", settings=None):
    run = hil.run(rig, mode="model", controller=controller, cycle=cycle, settings=settings)
    assert run.summary["counts"] == {"plant": {}, "ecu": {}}
    return run.summary["kpi"]


@pytest.mark.parametrize("controller", ["fsmpc-eso", "fsmpc", "pid"])
def test_zhus_pack_is_cooled_from_50_c_and_warmed_from_0_c(controller):
    assert kpi(ZHU, controller)["final_temp_c"] == pytest.approx(27, abs=2)
    assert kpi(ZHU, controller, settings={"plant.initial_temp_c": 0})["final_temp_c"] > 22


def test_mu_trades_temperature_against_energy():
    thrifty, eager = (kpi(ZHU, "fsmpc-eso", settings={"controller.mu": mu}) for mu in (0.1, 0.9))
    assert thrifty["thermal_energy_wh"] < eager["thermal_energy_wh"]
    assert thrifty["final_temp_c"] > eager["final_temp_c"]


@pytest.mark.parametrize("cost", ["tracking", "adaptive"])
def test_nmpc_holds_udds_below_40_c_where_no_fan_does_not(cost):
    assert kpi(MASOUDI, "nmpc", settings={"controller.cost": cost})["max_temp_c"] < 40
    assert kpi(MASOUDI, "always-on", settings={"controller.fraction": 0})["max_temp_c"] > 40


def test_as_in_the_thesis_a_thermostat_copes_with_udds_and_four_us06_defeat_the_fan():
    assert kpi(MASOUDI, "thermostat")["max_temp_c"] < 36
    assert kpi(MASOUDI, "always-on", "us06*4", {"safety.over_temp_c": 70})["max_temp_c"] > 40


@pytest.mark.parametrize("rig", [ZHU, MASOUDI])
def test_every_controller_of_a_rig_finishes_the_mountain(rig):
    for controller in make_rig(rig).controllers.keys() - {"nmpc-ip"}:  # It would take 20 s.
        assert 25 < kpi(rig, controller, "mountain")["final_temp_c"] < 40


@pytest.mark.parametrize("rig", [ZHU, MASOUDI])
def test_lockstep_gives_the_bytes_of_model_mode_and_cantools_decodes_every_frame(rig, channel):
    lockstep = hil.run(rig, mode="lockstep", bus=f"local:{channel}", seed=4)
    model = hil.run(lockstep.folder / "rig.toml", mode="model")
    assert lockstep.summary["steps"] == 1369
    assert (lockstep.folder / "signals.csv").read_bytes() == (
        model.folder / "signals.csv"
    ).read_bytes()

    steps_frames = [
        [f for f in re.findall(r" (\w+#\w+)", (run.folder / "bus.log").read_text()) if f[0] != "3"]
        for run in (lockstep, model)
    ]
    assert steps_frames[0] == steps_frames[1]  # But for status and timing, 0x300 and on.

    dbc = str(resources.files("btms_hil_dbc") / "btms.dbc")
    log = (lockstep.folder / "bus.log").read_text()
    command = [sys.executable, "-m", "cantools", "decode", "--single-line", dbc]
    decoded = subprocess.check_output(command, input=log, text=True).splitlines()
    assert len(decoded) == log.count("\n") > 4 * 1369
    assert all("(crc: " in line for line in decoded)


@pytest.mark.parametrize(
    "settings",
    [
        {"timing.control_period_s": 0.001, "run.duration_s": 2.5, "controller.horizon_s": 2},
        {"timing.control_period_s": 0.3, "sensor.resolution_k": 0},
        {"timing.control_period_s": 7, "controller.horizon_s": 5},
        {"timing.control_period_s": 60, "controller.name": "fsmpc", "controller.horizon_s": 100},
        {"actuators.air_flow_kgps.max": 0.043216, "controller.name": "pid"},
        {"plant.pack.exhaust_heat_w": 30_000, "plant.initial_temp_c": 110},
    ],
)
def test_model_mode_agrees_with_the_two_nodes_at_the_edges(settings):
    settings = {"run.duration_s": 420, "plant.initial_temp_c": 30, **settings}
    nodes = Bench(make_rig(ZHU, settings | {"run.mode": "lockstep"})).run()
    rows = []
    ModelLoop(
        make_rig(ZHU, settings | {"run.mode": "model"}),
        lambda batch: rows.extend(batch.signals.tolist()),
    ).run()
    assert rows == nodes.records.signals


def test_realtime_gives_those_bytes_too_up_to_any_deadline_that_the_host_makes_it_miss(channel):
    settings = {"timing.actuation_delay_s": 0.9, "plant.initial_temp_c": 28}
    realtime = hil.run(speed=10, duration_s=25, bus=f"local:{channel}", settings=settings)
    model = hil.run(realtime.folder / "rig.toml", mode="model")
    ours, theirs = (
        (run.folder / "signals.csv").read_bytes().splitlines() for run in (realtime, model)
    )
    clean_steps = [*realtime.timing["deadline_missed"], 1].index(1)
    assert len(ours) == len(theirs) == 26
    assert ours[: 1 + clean_steps] == theirs[: 1 + clean_steps]
    assert (realtime.timing["wakeup_us"] >= 0).all()
    assert set(realtime.summary["realtime_rights"]["ecu"]) >= {"priority", "cpu", "memory_locked"}


@pytest.mark.parametrize("mode", ["model", "lockstep"])
@pytest.mark.slow
def test_a_run_says_once_that_it_compiles_and_the_next_does_not(mode, channel):
    Path("mine.py").write_text(
        "import hil\n"
        "def law(sample, command):\n"
        f"    command[:] = 1e-20 * {int(channel[-8:], 16)}  # No cache has seen this number.\n"
        "class Mine(hil.KernelController):\n"
        "    def start(self):\n"
        "        self.use_kernel(law)\n"
    )
    words = "run", "--mode", mode, "--duration", 2, "--controller", "mine.py:Mine"
    assert [commands.hil(*words).stderr.count("Compiling") for _ in range(2)] == [1, 0]
