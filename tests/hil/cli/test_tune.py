"""`hil tune`."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from hil import InputError
from hil.cli.app import app
from tests.ecu.design.test_tune import LOSSLESS, two_lags
from tests.support.rigs import make_rig


def tune(*words):
    return CliRunner().invoke(app, ["tune", *words], catch_exceptions=False).stdout


@pytest.mark.parametrize("scale", [1.0, 0.25])
def test_the_command_finds_the_closed_form_of_a_plant_of_two_lags(scale):
    keys = LOSSLESS | {"plant.pack.natural_conductance_w_per_k": 400, "sensor.time_constant_s": 0}
    keys |= {"plant.chiller.time_constant_s": 60, "controller.gain_scales.chiller_power_w": scale}
    words = [f"--set={key}={value}" for key, value in keys.items()]
    found = json.loads(
        tune("rav4-ev", "--controller", "pid", "--duration", "400", "--json", *words)
    )
    slope_k_per_s, dead_time_s = two_lags(scale * 2000 / 400, 92 * 44 * 45 / 400, 60)
    dead_time_s += 0.1 + 0.5
    kp = 1.2 / slope_k_per_s / dead_time_s
    exact = {"proportional_per_k": kp, "integral_per_k_s": kp / 2 / dead_time_s}
    exact |= {"derivative_s_per_k": kp * dead_time_s / 2, "derivative_filter_s": dead_time_s / 20}
    line = {"slope_k_per_s": slope_k_per_s, "dead_time_s": dead_time_s}
    assert found["loops"] == {"pid": pytest.approx(line | exact, rel=2e-3)}
    table = make_rig(found["file"]).controller_table
    assert {key: table[key] for key in exact} == pytest.approx(exact, rel=2e-3)


def test_the_file_has_the_new_gains_and_the_users_keys_and_is_never_overwritten():
    Path("[b]mine.toml").write_text(
        'extends = "etron"\ntiming.actuation_delay_s = 0.5\ntiming.plant_step_s = 0.5\n'
        "actuators.chiller_power_w.max = 1000.0\n"
        "[controller]\nsport_factor = 2.0\nchiller.proportional_per_k = 77.0\n"
    )
    assert "`hil run '[b]new.toml'`" in tune("[b]mine.toml", "--out", "[b]new.toml")
    table = make_rig("[b]new.toml").controller_table
    assert table["chiller"]["proportional_per_k"] == pytest.approx(2 * 0.9081, rel=0.03)
    assert table["sport_factor"] == 2
    before = Path("[b]mine.toml").read_text()
    with pytest.raises(InputError, match=r"File exists\. Give another --out"):
        tune("[b]mine.toml", "--out", "[b]mine.toml")
    assert Path("[b]mine.toml").read_text() == before


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("rav4-ev", "no tuning rule for the controller nmpc. Give --controller pid or smart-pid"),
        ("dummy-cell", "real hardware"),
        ("--duration nan", "--duration nan is not possible"),
        ("--duration 60", "zone_1_temp_c was still gathering pace"),
        ("--duration 1", "moved by less than 0.01 K"),
    ],
)
def test_what_cannot_be_tuned_is_refused_and_leaves_no_file(words, error):
    with pytest.raises(InputError, match=error):
        tune(*words.split())
    assert not list(Path().iterdir())
