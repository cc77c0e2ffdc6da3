"""`hil plant` and `hil ecu`, each with an emulated adapter."""

from pathlib import Path

import pytest

import hil
from tests.support.adapters import plugged_in
from tests.support.commands import PATIENCE_S, started, wait_for_rows, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def kind():
    return "slcan"


@pytest.fixture
def adapters(stack, kind):
    one, two = plugged_in(stack, kind)
    return {"plant": one, "ecu": two}


def start(stack, adapters, role, *options):
    bus = adapters[role].spec + "@3000000" * adapters[role].spec.startswith("slcan")
    patience = f"bus.peer_timeout_s={PATIENCE_S}"
    return stack.enter_context(
        started(role, "--bus", bus, "--out", role, "--set", patience, *options)
    )


def has_noted(role, kind):
    return f'"{kind}"' in Path(role, "events.jsonl").read_text()


@pytest.mark.parametrize("kind", ["slcan", "gs_usb", "pcan"])
def test_udds_gives_the_signals_of_model_mode(stack, adapters):
    for node in [start(stack, adapters, role, "--mode", "lockstep") for role in adapters]:
        assert node.wait(PATIENCE_S) == 0, node.stderr.read()
    model = hil.run(mode="model")
    assert model.summary["steps"] == 1369
    assert Path("plant/signals.csv").read_bytes() == (model.folder / "signals.csv").read_bytes()


@pytest.mark.parametrize("kind", ["gs_usb", "pcan"])
def test_a_plant_that_called_with_nobody_to_acknowledge_runs_in_real_time_once_an_ecu_comes(
    stack, adapters
):
    """Its calls wait in the adapter, and all go out as the ECU's adapter opens."""
    scenario = "--speed", 10, "--duration", 30, "--set", "timing.actuation_delay_s=0.9"
    plant = start(stack, adapters, "plant", *scenario)
    wait_until(lambda: Path("plant/events.jsonl").exists() and has_noted("plant", "error_passive"))
    ecu = start(stack, adapters, "ecu")
    for node in (plant, ecu):
        assert node.wait(PATIENCE_S) == 0, node.stderr.read()
    run = hil.load_run("plant")
    assert (run.summary["steps"], "normal" in run.signals["plant_state"]) == (30, True)


@pytest.mark.parametrize("role", ["plant", "ecu"])
def test_an_unplug_brings_the_safe_output_and_control_returns_with_the_adapter(
    stack, adapters, role
):
    scenario = "--speed", 20, "--duration", 10_000, "--set", "plant.initial_temp_c=27"
    start(stack, adapters, "ecu")
    plant = start(stack, adapters, "plant", *scenario, "--set", "timing.actuation_delay_s=0.9")

    def is_in(state):
        return any(
            f",{state}," in row for row in Path("plant/signals.csv").read_text().split()[-2:]
        )

    wait_for_rows("plant/signals.csv")
    adapters[role].unplug()
    wait_until(lambda: is_in("failsafe") and has_noted(role, "device_lost"))
    adapters[role].plug_in()
    wait_until(lambda: is_in("normal") and has_noted(role, "bus_recovered"))
    plant.terminate()
    assert plant.wait(PATIENCE_S) == 130
    signals = hil.load_run("plant").signals
    assert set(signals["air_flow_kgps"][signals["plant_state"] == "failsafe"]) == {0.06}


def test_lockstep_waits_for_an_unplugged_adapter_and_finishes(stack, adapters):
    ecu = start(stack, adapters, "ecu", "--mode", "lockstep")
    plant = start(stack, adapters, "plant", "--mode", "lockstep")
    wait_until(lambda: adapters["plant"].frames_sent > 300)
    adapters["ecu"].unplug()
    wait_until(lambda: has_noted("plant", "step_repeated") and has_noted("ecu", "device_lost"))
    adapters["ecu"].plug_in()
    assert [plant.wait(PATIENCE_S), ecu.wait(PATIENCE_S)] == [0, 0]
    kpi, expected = hil.load_run("plant").summary["kpi"], hil.run(mode="model").summary["kpi"]
    assert kpi["final_temp_c"] == pytest.approx(expected["final_temp_c"], abs=0.2)
