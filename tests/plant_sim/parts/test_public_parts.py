"""The parts that users build from, against closed forms, `ht` and the built-in plant."""

import math
from pathlib import Path

import ht
import numpy as np
import pytest

import hil
from hil.rig.cycles.catalog import load_cycle
from plant_sim import parts
from tests.plant_sim.fitting.made_up_cell import STORED
from tests.support.rigs import make_plant, make_rig, trace

EXAMPLE = str(Path(__file__).parents[3] / "examples" / "plant")
FLAT = {"soc": [0, 1], "temp_c": [25], "ocv_v": [4, 4], "resistance_scale": [[1, 1]]}
FLAT |= {"entropic_v_per_k": [0, 0], "resistance_ohm": 0.02, "capacity_ah": 5}
FLAT |= {"heat_capacity_j_per_k": 70, "min_voltage_v": 3, "max_voltage_v": 4.2}
PLATE = {"rated_flow_kgps": 0.2, "rated_conductance_w_per_k": 500, "flow_exponent": 0.8}
PLATE = parts.ExchangerSettings(**PLATE, specific_heat_j_per_kg_k=3500)


def bare_plant(cycle="udds"):
    return hil.Plant(None, make_rig(EXAMPLE), load_cycle(cycle))


def test_the_public_names_are_those_promised():
    promised = "CellSettings ExchangerSettings HeatExchanger Pack Sensor Vehicle VehicleSettings"
    assert sorted(parts.__all__) == promised.split()
    assert all(getattr(parts, name).__doc__ for name in parts.__all__)


@pytest.mark.parametrize("flow_kgps", [1e-4, 0.05, np.float32(0.25), 3])
def test_the_heat_exchanger_agrees_with_ht(flow_kgps):
    stream_w_per_k = 3500 * float(flow_kgps)
    units = 500 * (float(flow_kgps) / 0.2) ** 0.8 / stream_w_per_k
    expected_w = ht.effectiveness_from_NTU(units, 0, "boiler") * stream_w_per_k * (15 - 40)
    assert parts.HeatExchanger(PLATE).heat_w(flow_kgps, 40, 15) == pytest.approx(expected_w)


def test_a_still_stream_carries_no_heat():
    assert parts.HeatExchanger(PLATE).heat_w(0, 20, 40) == 0


def test_the_pack_gives_the_current_heat_and_totals_of_its_closed_form():
    pack = parts.Pack(bare_plant(), parts.CellSettings(**FLAT), np.int64(100), 2, 0.8)
    assert (pack.voltage_v, pack.heat_capacity_j_per_k) == (400, 14_000)
    heat_w = [pack.draw(np.float32(3800), 30, thermal_power_w=100) for _ in range(3600)]
    # 400 V behind 1 Ω give 3,900 W at 10 A, here for a tenth of an hour.
    assert heat_w == pytest.approx(3600 * [100])
    expected = {"soc": 0.7, "pack_current_a": 10, "pack_voltage_v": 390, "discharged_ah": 1}
    expected |= {"battery_energy_wh": 390, "thermal_energy_wh": 10, "curtailed_energy_wh": 0}
    assert {name: pack.signals()[name] for name in expected} == pytest.approx(expected)


def test_the_pack_stops_at_its_lowest_voltage_and_counts_the_rest():
    pack = parts.Pack(bare_plant(), parts.CellSettings(**FLAT), 1, 1, 0.5)
    pack.draw(200, 25)
    assert (pack.voltage_v, pack.signals()["curtailed_power_w"]) == pytest.approx((3, 50))


def test_an_rc_branch_builds_up_with_its_time_constant():
    cell = parts.CellSettings(**FLAT, rc=[{"time_constant_s": 10, "resistance_ohm": 0.03}])
    pack = parts.Pack(bare_plant(), cell, 1, 1, 0.5)
    for _ in range(101):
        pack.draw(pack.voltage_v, 25)  # 1 A.
    assert 4 - pack.voltage_v == pytest.approx(0.02 + 0.03 * (1 - 1 / math.e), rel=2e-3)


@pytest.mark.parametrize("arguments", [(0, 1, 0.5), (1.5, 1, 0.5), (1, 1, 90)])
def test_an_impossible_pack_is_refused(arguments):
    with pytest.raises(hil.InputError, match="whole numbers of cells"):
        parts.Pack(bare_plant(), parts.CellSettings(**FLAT), *arguments)


@pytest.mark.parametrize(
    ("table", "load_w"),
    [
        # Drag and rolling resistance at 20 m/s, through the drive, and the auxiliaries.
        ("speed_mps\n0,20\n5,20", (0.6 * 0.27 * 2.4 * 400 + 0.009 * 1900 * 9.81) * 20 / 0.88 + 400),
        ("power_w\n0,7000\n5,7000", 7000),
        ("current_a\n0,10\n5,10", 3500),
    ],
)
def test_the_vehicle_asks_for_the_load_of_any_cycle_and_goes_on_past_its_end(table, load_w):
    Path("trip.csv").write_text(f"time_s,{table}\n")
    plant = bare_plant(str(Path("trip.csv").resolve()))
    car = parts.Vehicle(plant, parts.VehicleSettings(**plant.rig.plant["vehicle"]))
    plant.time_s = 12.3
    car.forecast(3, ahead_w := np.zeros(20), 350)
    assert [car.load_w(350), *ahead_w] == pytest.approx(21 * [load_w])
    assert car.speed_mps == (20 if "speed" in table else 0)


def test_a_plant_of_parts_follows_the_built_in_one():
    class Lump(hil.Plant):
        def start(self):
            s = self.settings
            self.car = parts.Vehicle(self, s.vehicle)
            self.pack = parts.Pack(self, s.cell, s.pack.series, s.pack.parallel, s.initial_soc)
            self.temp_c = s.initial_temp_c

        def step(self, command):
            heat_w = self.pack.draw(self.car.load_w(self.pack.voltage_v), self.temp_c)
            self.temp_c += self.step_s * heat_w / self.pack.heat_capacity_j_per_k

        def signals(self):
            return self.pack.signals() | {"pack_temp_c": self.temp_c}

    alone = {"nodes": 1, "natural_conductance_w_per_k": 0, "exhaust_heat_w": 0}
    rig = make_rig("ev-chiller", {"plant.pack": alone, "run.cycle": "us06"})
    built_in = make_plant(rig)
    theirs, ours = (
        trace(p, 6, 10_000) for p in (built_in, Lump(built_in.settings, rig, built_in.cycle))
    )
    assert np.ptp(theirs["pack_temp_c"]) > 0.5
    for name in ("pack_temp_c", "soc", "battery_energy_wh"):
        assert ours[name] == pytest.approx(theirs[name], rel=1e-9)


def test_the_examples_energy_closes_while_the_radiator_is_bypassed():
    rig = make_rig(EXAMPLE)
    command = {"pump_speed": 0.5, "bypass_valve": 1, "heater_power_w": 2000}
    signals = trace(make_plant(rig), 3000, 1, lambda _: command)
    pack_k, coolant_k = (signals[name][-1] - 38 for name in ("pack_temp_c", "coolant_temp_c"))
    given_j = 0.1 * signals["pack_heat_w"].sum() + 2000 * 300
    assert pack_k * 75 * 96 * 34 + coolant_k * 30_000 == pytest.approx(given_j)
    assert signals["thermal_energy_wh"][-1] == pytest.approx(2010 * 300 / 3600)


def test_the_example_takes_a_fitted_cell():
    settings = {"plant.cell.file": str(STORED)}
    runs = [hil.run(EXAMPLE, mode="model", duration_s=60, settings=each) for each in ({}, settings)]
    assert runs[1].summary["outcome"] == "pass"
    assert runs[1].summary["kpi"]["final_soc"] != runs[0].summary["kpi"]["final_soc"]
