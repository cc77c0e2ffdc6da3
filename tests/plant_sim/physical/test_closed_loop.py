"""`hil run` on the wall clock. The tests wait for what must happen, and never for a time."""

import json
import signal

import pytest

import hil
from hil.results.report.figures import signals_figure
from tests.support.arduino import CELL, OPEN_V, thermistor_v
from tests.support.commands import PATIENCE_S, started, wait_for_rows, wait_until
from tests.support.dummy_cell import DummyCell


@pytest.fixture
def warm_cell(arduino):
    cell = DummyCell(arduino, temp_c=45.0)
    with cell.on_the_wall_clock():
        yield cell
    cell.unplug()


@pytest.fixture
def settings(warm_cell, channel):
    return {
        "plant.port": warm_cell.port,
        "plant.connect_timeout_s": 60,
        "timing.control_period_s": 0.2,
        "timing.actuation_delay_s": 0.15,
        "timing.realtime_rights": False,
        "bus.spec": f"local:{channel}",
    }


@pytest.mark.slow
def test_the_mpc_cools_the_block_and_the_record_survives_an_open_sensor(warm_cell, settings):
    def wait_for_row(holds):
        wait_until(lambda: holds(hil.load_run("run").signals).any())

    options = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    surge = "heat-surge@0+600,heat_w=2000"
    with started("run", "dummy-cell", *options, "--fault", surge, "--out", "run") as process:
        wait_for_rows("run/signals.csv")
        wait_for_row(
            lambda row: (
                (row["ecu_state"] == "normal")
                & (row["pump_duty"] > 0.5)
                & (row["heater_power_w"] > 20)
                & (row["pack_temp_c"] < row["pack_temp_c"][0])
            )
        )
        warm_cell.forced_v[CELL] = OPEN_V
        wait_until(lambda: "sensor_broken" in [e["kind"] for e in hil.load_run("run").events])
        wait_for_row(lambda row: (row["ecu_state"] == "failsafe") & (row["is_measured"] == 0))
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 130

    run = hil.load_run("run")
    summary = json.loads((run.folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert 20 < summary["kpi"]["final_temp_c"] <= summary["kpi"]["max_temp_c"] < 45.1
    assert "sensor_broken" in summary["counts"]["plant"]
    assert "heat wanted" in (run.folder / "report.html").read_text()
    drawn_c = next(each["y"] for each in signals_figure(run)["data"] if each["name"] == "pack")
    assert [each is not None for each in drawn_c] == run.signals["is_measured"].tolist()


def test_requirements_are_judged_on_what_was_measured(warm_cell, settings):
    warm_cell.forced_v[CELL] = thermistor_v(45)
    requirements = [{"kpi": "max_temp_c", "max": 45.2}, {"signal": "pack_temp_c", "max": 44.8}]
    settings["safety.timeout_periods"] = 100  # A stall must not end so short a run in failsafe.
    run = hil.run("dummy-cell", duration_s=0.4, settings=settings, requirements=requirements)
    assert [each["verdict"] for each in run.summary["requirements"]] == ["pass", "fail"]
