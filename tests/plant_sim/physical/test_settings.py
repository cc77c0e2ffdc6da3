"""Calibration, the wire's format, and the mistakes that need no board to be found."""

import math
import os
from pathlib import Path

import pytest

import hil
from hil import InputError, RunError
from plant_sim.physical import calibration, port, wire
from plant_sim.physical.heater import Heater
from plant_sim.physical.settings import HeaterSettings, InputSettings, OutputSettings
from tests.support.arduino import protected
from tests.support.commands import hil as command
from tests.support.rigs import make_plant, make_rig

NTC = {"kind": "thermistor", "resistance_at_25_c_ohm": 1e4, "beta_k": 3950.0, "series_ohm": 4700.0}
REPORT = "BTMS 1 4294967295 12 6 5096 0 255 254 1 2 3 25575"


def table(voltage_v, value):
    return {"kind": "table", "voltage_v": voltage_v, "value": value}


def test_a_thermistor_gives_back_its_two_rated_points():
    # Beta is by definition ln(R25 / R50) / (1 / T25 - 1 / T50): 3950 K makes R50 3588 ohm.
    thermistor = calibration.make_input(InputSettings(**NTC), 5.0)
    for ohm, temp_c in [(10_000, 25), (3588, 50)]:
        counts = round(25600 * ohm / (ohm + 4700))
        assert thermistor.value(counts) == pytest.approx(temp_c, abs=0.01)
        assert calibration.counts_at(thermistor, temp_c) == pytest.approx(counts, abs=1)
    assert all(math.isnan(thermistor.value(counts)) for counts in (0, 400, 25200, 25575, 10**9))


def test_a_table_is_straight_between_its_points_and_has_no_value_beyond():
    sensor = calibration.make_input(InputSettings(**table([1.0, 2.0, 3.0], [-4.0, 0.0, 10.0])), 4.0)
    values = [sensor.value(round(pin_v * 6400)) for pin_v in (0.9, 1.5, 2.5, 3.1)]
    assert values == pytest.approx([math.nan, -2, 5, math.nan], nan_ok=True)
    output = OutputSettings(command=[0.0, 1.0, 5.0], duty=[0.0, 0.2, 1.0])
    assert [calibration.duty(output, each) for each in (0, 1, 3, 5)] == [0, 51, 153, 255]


def test_the_host_s_lines_agree_with_crccheck():
    assert wire.command_line(12, wire.Duties(1, 2, 3), 5096) == protected("SET 12 1 2 3 5096")
    expected = (2**32 - 1, 12, 6, 5096, (0, 255, 254), (1, 2, 3, 25575))
    assert wire.parse_report(protected(REPORT)) == expected


def test_no_damaged_report_is_taken():
    line = protected(REPORT)
    flipped = [(int.from_bytes(line) ^ 1 << n).to_bytes(len(line)) for n in range(8 * len(line))]
    cut = [part for at in range(1, len(line)) for part in (line[:at], line[at:])]
    intact = [protected(text) for text in (REPORT + " 1", REPORT[:-6], REPORT.replace(" 6", " -6"))]
    for each in flipped + cut + intact:
        with pytest.raises(ValueError, match=r"damaged|wrong fields"):
            wire.parse_report(each)


def test_the_heater_plays_what_is_below_one_step_of_duty_and_accounts_for_what_it_cannot():
    heater = Heater(HeaterSettings(full_power_w=25.5, dummy_heat_capacity_j_per_k=10.0), 1000.0)
    notes = []

    def play(pack_heat_w):
        """For 100 s. Returns the mean power."""
        duties = [0]
        for _ in range(1000):
            heater.advance(0.1, pack_heat_w, duties[-1])
            duties.append(heater.next_duty(lambda kind, _: notes.append(kind)))
        return 0.1 * sum(duties) / 1000

    assert play(3.0) == pytest.approx(0.03, abs=1e-4)
    assert (play(-360.0), notes) == (0, [])
    assert heater.signals() == pytest.approx((-3.6, 0, -0.1), abs=1e-4)
    assert (play(2550.0 + 720), notes) == (pytest.approx(25.5), ["heater_saturated"])
    assert heater.signals() == pytest.approx((32.7, 25.5, 0.1), abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"run.mode": "lockstep"}, "only with --mode realtime and --speed 1"),
        ({"run.speed": 2.0}, "only with --mode realtime and --speed 1"),
        ({"timing.plant_step_s": 0.1}, "plant_step_s must be 0.05 or less"),
        ({"plant.port": ""}, "--set plant.port=.*USB serial ports here"),
        ({"plant.port": "loop://"}, "a device of this machine"),
        ({"plant.port": "a\0"}, "control character"),
        ({"plant.inputs.pack_temp_c.beta_k": 39.5}, r"pack_temp_c\.beta_k = 39\.5"),
        ({"plant.inputs.pack_temp_c.kind": "none"}, "must be a thermistor, or a table"),
        ({"plant.inputs.pack_temp_c": table([0.0, 1.0], [0.0, 100.0])}, "value falls"),
        ({"plant.inputs.pack_temp_c": table([2.0, 3.0], [50.0, 0.0])}, "58 is beyond what"),
        ({"plant.inputs.pack_temp_c": table([1.0, 2.0], [90.0, 70.0])}, "58 is beyond what"),
        ({"plant.inputs.air_temp_c.kind": "table"}, "needs voltage_v and value"),
        ({"plant.inputs.air_temp_c": table([2.0, 1.0], [0.0, 1.0])}, "each above the one before"),
        ({"plant.inputs.air_temp_c": table([1.0, 2.0], [0.0])}, "value needs 2 entries"),
        ({"plant.inputs.air_temp_c": table([1.0, 12.0], [0.0, 1.0])}, "above supply_v"),
        ({"plant.inputs.pack_current_a": NTC}, "cannot be a thermistor"),
        ({"plant.load": "measured", "plant.inputs.pack_current_a.kind": "none"}, "needs a table"),
        ({"plant.outputs.fan.duty": [0.0, 30.0, 100.0]}, r"fan\.duty\[1\] = 30"),
        ({"plant.outputs.fan.duty": [1.0, 0.5, 0.0]}, "never fall"),
        ({"actuators.liquid_flow_kgps.max": 0.3}, r"outputs\.pump\] whose command covers"),
    ],
)
def test_bad_input_is_refused_before_the_port_is_opened(settings, message):
    with pytest.raises(InputError, match=message):
        make_plant(make_rig("dummy-cell", {"plant.port": "absent"} | settings))


def test_model_mode_is_refused_and_leaves_no_folder():
    with pytest.raises(InputError, match="dummy-cell is real hardware"):
        hil.run("dummy-cell", mode="model", out="run")
    assert not Path("run").exists()


def test_a_port_that_does_not_open_says_why(monkeypatch):
    Path("file").touch()
    for path, message in [("absent", "no such device"), ("file", "not work as a serial port")]:
        with pytest.raises(RunError, match=f"plant.port = '{path}'.*{message}"):
            port.open_port(path)

    def deny(path, *_):  # Modes would not stop root.
        raise PermissionError(13, "Permission denied", path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", deny)
        with pytest.raises(RunError, match="group dialout"):
            port.open_port("file")


def test_init_writes_the_sketch_and_suggests_a_command_that_reaches_for_the_board():
    suggested = command("init", "mine", "--rig", "dummy-cell").stdout.splitlines()[-1]
    assert suggested.split() == ["hil", "run", "mine/rig.toml", "--set", "plant.port=/dev/ttyACM0"]
    assert "void loop()" in Path("mine/btms_rig/btms_rig.ino").read_text()
    rig = make_rig("mine/rig.toml", {"plant.port": "absent"})
    assert rig.plant == make_rig("dummy-cell", {"plant.port": "absent"}).plant
    with pytest.raises(RunError, match="no such device"):
        make_plant(rig)
