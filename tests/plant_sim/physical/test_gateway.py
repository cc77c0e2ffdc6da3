"""The plant and the real firmware, across a pseudo-terminal and on one simulated clock."""

import itertools
import math
import re

import numpy as np
import pytest

from hil import InputError, RunError
from hil.rig.faults import Fault
from tests.support.arduino import (
    AIR,
    CELL,
    CURRENT,
    OPEN_V,
    SAFE,
    SHORTED_V,
    protected,
    thermistor_v,
)
from tests.support.commands import wait_until
from tests.support.dummy_cell import AIR_C, COOLANT_C, CellBench
from tests.support.rigs import make_plant, make_rig, readings

HALF = {"air_flow_kgps": 0.0315, "liquid_flow_kgps": 0.0125}
HALF_DUTIES = (166, 102)  # 65% and 40%, from the rig's tables.
QUIET = {"sensor.noise_k": 0.0, "sensor.resolution_k": 0.0}


def rig_for(cell, settings=()):
    return make_rig("dummy-cell", {"plant.port": cell.port} | dict(settings))


def fault(kind, start_s=0.0, duration_s=1.0, **keys):
    return {"kind": kind, "start_s": start_s, "duration_s": duration_s, **keys}


class Gateway:
    """A started plant, stepped as its node does."""

    def __init__(self, cell, settings=()):
        self.cell = cell
        self.notes = []
        self.plant = make_plant(rig_for(cell, QUIET | dict(settings)))
        self.plant.begin_run(lambda kind, _: self.notes.append(kind))
        self.plant.apply_command(HALF)

    def run(self, duration_s):
        for _ in range(round(duration_s / 0.01)):
            self.cell.sleep(0.01)
            self.plant.advance(1)
        self.signals, self.sensed = self.plant.signals(), readings(self.plant)
        assert np.isfinite(list(self.signals.values())).all()
        return self

    @property
    def absent(self):
        return {name for name, value in self.sensed.items() if math.isnan(value)}

    def assert_works(self):
        assert (self.absent, self.signals["is_measured"]) == (set(), 1)
        assert self.cell.arduino.duties[0] > 0
        assert self.cell.arduino.duties[1:] == HALF_DUTIES


def test_temperatures_come_in_and_duties_go_out(cell):
    gateway = Gateway(cell).run(0.3)
    cell.temp_c = 41.0
    gateway.run(0.3).assert_works()
    read_c = [gateway.sensed[f"{name}_temp_c"] for name in ("pack", "air", "coolant")]
    assert read_c == pytest.approx([cell.temp_c, AIR_C, COOLANT_C], abs=0.07)  # Half a code.
    assert gateway.signals["pack_temp_c"] == pytest.approx(read_c[0])
    assert (gateway.signals["pump_duty"], gateway.notes) == (0.4, [])
    gateway.plant.close()
    cell.sleep(0.02)
    assert cell.arduino.duties == SAFE
    assert readings(gateway.plant) == gateway.sensed  # The node's final signals.


def test_the_block_gets_a_hundredth_of_the_heat_of_a_simulated_pack_as_warm(cell):
    drive = {"run.cycle": "mountain", "plant.pack.exhaust_heat_w": 0.0}
    drive |= {"plant.vehicle.auxiliary_power_w": 15_000.0, "plant.initial_temp_c": 0.0}
    cell.temp_c = 0.0  # Where the resistance is far from that at the rig's start.
    gateway = Gateway(cell, drive | {"plant.initial_temp_c": 23.0}).run(3)
    pack = make_plant(make_rig("prius-air-liquid", drive))
    pack.apply_command(HALF)
    heat_j = 0.0
    for _ in range(295):  # The heater plays each 50 ms after they have passed.
        pack.advance(1)
        signals = pack.signals()
        heat_j += 0.01 * signals["pack_heat_w"]
    assert cell.heater_j == pytest.approx(heat_j / 100, rel=0.02)
    assert gateway.signals["soc"] == pytest.approx(signals["soc"], abs=1e-4)
    assert gateway.notes == ["other_initial_temperature"]


def test_faults_of_the_model_reach_the_pins(cell):
    gateway = Gateway(cell, {"plant.air.time_constant_s": 0.0}).run(0.2)
    before = cell.arduino.duties[0]
    faults = [fault("fan-stuck"), fault("pump-failure"), fault("heat-surge", heat_w=1710.0)]
    gateway.plant.set_faults([Fault(**each) for each in faults])
    gateway.plant.apply_command({"air_flow_kgps": 0.06, "liquid_flow_kgps": 0.25})
    gateway.run(0.2)
    assert cell.arduino.duties == pytest.approx((before + 100, HALF_DUTIES[0], 0), abs=1)
    gateway.plant.set_faults([])
    gateway.run(0.2)
    assert cell.arduino.duties == pytest.approx((before, 255, 255), abs=1)


def test_real_cells_have_their_current_measured_and_no_heater(cell):
    cell.forced_v[CURRENT] = 3.75
    one_cell = {"plant.pack.series": 1, "plant.cell.capacity_ah": 2.5}
    one_cell |= {"plant.cell.resistance_ohm": 0.02, "plant.cell.heat_capacity_j_per_k": 4.0}
    gateway = Gateway(cell, {"plant.load": "measured", "plant.initial_soc": 0.5} | one_cell).run(1)
    assert gateway.sensed["pack_current_a"] == pytest.approx(12.5)
    assert gateway.sensed["soc"] == pytest.approx(0.5 - 12.5 / 3600 / 2.5)
    assert gateway.sensed["pack_voltage_v"] == pytest.approx(3.693 - 12.5 * 0.02, abs=0.002)
    gateway.plant.forecast(0, preview_w := np.zeros(3))
    assert preview_w == pytest.approx(12.5 * gateway.sensed["pack_voltage_v"])
    assert (cell.heater_j, cell.arduino.duties) == (0, (0, *HALF_DUTIES))
    with pytest.raises(InputError, match="needs the heater"):
        gateway.plant.check_fault(Fault(**fault("heat-surge")))
    cell.forced_v[CURRENT] = 0.0
    assert gateway.run(0.3).absent == {"pack_current_a", "pack_voltage_v", "soc"}
    assert gateway.notes == ["sensor_broken"]


ALL = {"pack_temp_c", "air_temp_c", "coolant_temp_c"}
TROUBLES = {
    "open": ("forced_v", {CELL: OPEN_V}, {"pack_temp_c"}, {"sensor_broken"}),
    "shorted": ("forced_v", {CELL: SHORTED_V}, {"pack_temp_c"}, {"sensor_broken"}),
    "air open": ("forced_v", {AIR: OPEN_V}, {"pack_temp_c", "air_temp_c"}, {"sensor_broken"}),
    "over 58 °C": ("forced_v", {CELL: thermistor_v(58.3)}, {"pack_temp_c"}, {"board_cutoff"}),
    "mute board": ("to_host", lambda _: b"", ALL, {"board_stale"}),
    "deaf board": ("to_board", lambda _: b"", ALL, {"board_stale"}),
    "damage": ("to_host", lambda data: data.replace(b"5", b"4"), ALL, {"bad_line", "board_stale"}),
}


@pytest.mark.parametrize("kind", TROUBLES)
def test_a_trouble_is_noted_is_not_available_stops_the_heater_and_passes(cell, kind):
    attribute, spoilt, absent, notes = TROUBLES[kind]
    gateway = Gateway(cell).run(0.2)
    healthy = getattr(cell, attribute)
    setattr(cell, attribute, spoilt)
    assert gateway.run(0.3 if attribute == "forced_v" else 1.2).absent == absent
    assert (set(gateway.notes), cell.arduino.duties) == (notes, SAFE)
    assert all(gateway.notes.count(each) == 1 for each in notes - {"bad_line"})
    assert gateway.signals["is_measured"] == (kind in ("air open", "over 58 °C"))
    setattr(cell, attribute, healthy)
    gateway.run(0.5).assert_works()


def test_a_stall_of_the_host_is_ridden_through_or_else_its_old_reports_are_not_believed(cell):
    gateway = Gateway(cell).run(0.3)
    cell.sleep(0.6)
    gateway.run(0.01).assert_works()
    cell.sleep(1.05)
    assert cell.arduino.duties == SAFE
    assert gateway.run(0.01).absent == ALL
    gateway.run(0.4).assert_works()
    assert gateway.notes == ["board_stale", "board_watchdog"]


def test_a_reset_is_noted(cell):
    gateway = Gateway(cell).run(0.25)  # Between two reports.
    cell.arduino.reset()
    assert any("pack_temp_c" in gateway.run(0.01).absent for _ in range(15))
    gateway.run(0.4).assert_works()
    assert gateway.notes == ["board_reset", "board_watchdog"]


def test_an_unplugged_board_is_found_again(cell):
    gateway = Gateway(cell).run(0.2)
    cell.unplug()
    assert (gateway.run(1.1).absent, cell.arduino.duties) == (ALL, SAFE)
    assert gateway.notes == ["board_lost", "board_stale"]
    cell.plug_in()
    wait_until(lambda: not gateway.run(0.05).absent)  # The reopening is on the wall clock.
    gateway.run(0.2).assert_works()
    gateway.plant.close()


def test_the_handshake_outwaits_a_reboot_and_the_start_a_long_wait_for_the_ecu(cell):
    noise = itertools.chain([b"\xff\x00ader\n"], itertools.repeat(b""))
    cell.to_host = lambda data: data if cell.now_ns > 5e8 else next(noise)
    cell.to_board = lambda data: data if cell.now_ns > 7e8 else b""
    plant = make_plant(rig_for(cell, QUIET))
    cell.sleep(1.2)
    cell.temp_c, notes = 27.0, []
    cell.sleep(0.2)
    plant.begin_run(lambda *warn: notes.append(warn))
    assert (readings(plant)["pack_temp_c"], notes) == (pytest.approx(27, abs=0.07), [])
    assert cell.heater_j == 0


@pytest.mark.parametrize(
    ("sent", "message"),
    [
        (b"", "No line came from"),
        (b"ok T:21.3\n", "sent a damaged or foreign line, b'ok T:21.3"),
        (protected("BTMS 2 other fields"), "sent version 2 of the protocol, not 1"),
    ],
)
def test_another_device_is_refused_and_never_written_to(cell, sent, message):
    written = []
    cell.to_host, cell.to_board = lambda _: sent, lambda data: written.append(data) or data
    with pytest.raises(RunError, match=re.escape(message) + ".*flash the sketch"):
        make_plant(rig_for(cell, {"plant.connect_timeout_s": 0.3}))
    cell.sleep(0.02)
    assert written == []


def test_a_board_that_is_unfit_is_refused_and_its_port_is_left_free(cell):
    with pytest.raises(InputError, match=r"61 is above the firmware's limit, which is 60\.0 °C"):
        make_plant(rig_for(cell, {"plant.cutoff_temp_c": 61.0}))
    cell.forced_v[AIR] = OPEN_V
    cell.sleep(0.2)
    with pytest.raises(RunError, match=r"air_temp_c is open, .* A1 is at 5\.00 V"):
        make_plant(rig_for(cell))
    cell.to_board, healthy = lambda _: b"", cell.to_board
    with pytest.raises(RunError, match="reports, but took no command"):
        make_plant(rig_for(cell, {"plant.connect_timeout_s": 0.3}))
    cell.to_board = healthy
    without_air = {"plant.inputs.air_temp_c.kind": "none", "plant.cutoff_temp_c": 60.0}
    gateway = Gateway(cell, without_air)
    with pytest.raises(RunError, match="it is in use"):
        make_plant(rig_for(cell))
    gateway.run(0.3).assert_works()
    assert gateway.sensed["air_temp_c"] == 25


def test_the_ecu_goes_safe_on_the_board_s_troubles_and_on_injected_faults(cell):
    """At a period of 0.1 s. The cell is cool, so only a safe state turns the cooling on."""
    faults = [fault("ecu-silent", 2.5, 0.6), fault("temp-stuck", 3.5, 3.0)]
    settings = {"timing.control_period_s": 0.1, "run.duration_s": 7.0, "faults": faults}
    settings |= {"controller.name": "thermostat", "safety.stuck_after_s": 2.4}
    cell.forced_v[CELL] = 2.5
    script = {5: lambda: cell.forced_v.update({CELL: OPEN_V})}
    script[15] = lambda: cell.forced_v.update({CELL: 2.5})
    bench = CellBench(rig_for(cell, settings), cell, script).run()
    states = list(zip(bench.signals["plant_state"], bench.signals["ecu_state"], strict=True))
    for step in (4, 23, 35, 57, 69):
        assert (states[step], bench.pins[step][1:]) == (("normal", "normal"), (0, 0)), step
    assert (states[14][1], bench.pins[14]) == ("failsafe", SAFE)
    for step, node in [(30, 0), (64, 1)]:  # The car drives on, and so does its heat.
        assert (states[step][node], bench.pins[step][1:]) == ("failsafe", SAFE[1:])
        assert bench.pins[step][0] > 0
    # The ADC holds one code throughout, and only the fault counts as stuck.
    assert len(set(bench.signals["pack_temp_c"])) == 1
    stuck_s = [e["time_s"] for e in bench.records.events if e["kind"] == "stuck_temperature"]
    assert 5.4 < min(stuck_s) <= max(stuck_s) < 6.5
    cell.sleep(0.02)
    assert cell.arduino.duties == SAFE
