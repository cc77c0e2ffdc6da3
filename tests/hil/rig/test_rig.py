import re
from pathlib import Path

import pytest

from hil import InputError
from hil.rig.layers import built_in_rigs, parse_assignment
from hil.rig.resolve import resolve, to_toml
from tests.support.rigs import MASOUDI, ZHU, make_rig

RIG_FILES = sorted(built_in_rigs()[ZHU].parent.rglob("*.toml"))


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("path", RIG_FILES, ids=lambda path: path.name)
def test_every_parameter_of_a_built_in_rig_has_its_standing(path):
    numbers = re.findall(r"^(?!format)\w+ = (?:-?\d|\[(?!\")).*", path.read_text(), re.MULTILINE)
    assert len(numbers) >= 8
    assert [
        line for line in numbers if not re.search(r"# (published:|fitted:|assumed)", line)
    ] == []


@pytest.mark.parametrize("name", built_in_rigs())
def test_a_resolved_rig_stands_alone_and_resolves_to_itself(name):
    table = make_rig(name).controller_table
    key = next(key for key, value in table.items() if isinstance(value, float))
    rig = make_rig(name, {"run.seed": 5, f"controller.{key}": 0.99 * table[key]})
    assert "extends" not in to_toml(rig)
    assert resolve(write("again.toml", to_toml(rig))) == rig


def test_layers_apply_in_order_and_files_are_relative_to_their_rig(tmp_path):
    write("a/base.toml", 'extends = "prius-air"\nrun.cycle = "trip.csv"\nsensor.noise_k = 0.2')
    write(
        "b/top.toml", 'extends = "../a/base.toml"\n[plant]\ninitial_temp_c = 41\ninitial_soc = 0.5'
    )
    rig = make_rig("b/top.toml", {"plant.initial_soc": 0.4})
    assert (rig.name, rig.controller_name) == ("top", "nmpc")
    assert rig.run.cycle == str(tmp_path / "a" / "trip.csv")
    assert (rig.sensor.noise_k, rig.sensor.resolution_k) == (0.2, 0.1)
    assert (rig.plant["initial_temp_c"], rig.plant["initial_soc"]) == (41, 0.4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_rig_saved_on_windows_loads(encoding):
    text = 'extends = "prius-air"\r\ndescription = "40 °C"\r\n'
    Path("rig.toml").write_bytes(text.encode(encoding))
    assert resolve("rig.toml").description == "40 °C"


def test_a_files_tuning_follows_to_any_controller_that_has_the_key():
    rig = write("rig.toml", 'extends = "prius-air-liquid"\ncontroller.mu = 0.9')
    assert make_rig(rig, {"controller.name": "fsmpc"}).controller_table["mu"] == 0.9
    assert "mu" not in make_rig(rig, {"controller.name": "pid"}).controller_table
    with pytest.raises(
        InputError, match=r"'controller.mu' \(from hil bench\) for the controller pid"
    ):
        make_rig(rig, {"controller.name": "pid", "controller.mu": 0.1})


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("plant.inital_temp_c", 40, "Did you mean 'plant.initial_temp_c'"),
        ("plnat.initial_temp_c", 40, "Did you mean 'plant.initial_temp_c'"),
        ("noise_k", 0.1, "Did you mean 'sensor.noise_k'"),
        ("controller.muu", 0.1, "Did you mean 'controller.mu'"),
        ("controllers.pid.target_c", 30, "Did you mean 'controllers.pid.target_temp_c'"),
        ("controllers.pdi.target_temp_c", 30, "Did you mean 'pid'"),
        ("sensor.zzz", 1, "The keys there are: noise_k"),
        ("sensor..noise_k", 1, "is not a key"),
        ("controller.mu", 1.5, r"controller.mu = 1.5 \(from hil bench\) is not possible"),
        ("controller.mu", True, "valid number"),
        ("controller.name", "fsmcp", "Did you mean 'fsmpc'"),
        ("controller.name", 3, "needs controller.name"),
        ("plant.model", "pak", "Did you mean 'pack'"),
        ("plant.initial_temp_c", -300, "greater than or equal to -40"),
        ("plant.initial_temp_c", float("nan"), "finite"),
        ("plant.initial_temp_c", "warm", "valid number"),
        ("plant.cell.ocv_v", [3.0, 4.0], "ocv_v needs 11 entries"),
        ("plant.cell", 3, "table of keys"),
        ("sensor.noise_k", -1, "sensor.noise_k = -1"),
        ("run.mode", "fast", "'realtime', 'lockstep' or 'model'"),
        ("run.speed", 0, "run.speed = 0"),
        ("timing.control_period_s", 0.0005, "greater than or equal to 0.001"),
        ("timing.actuation_delay_s", 1, "shorter than control_period_s"),
        ("timing.plant_step_s", 0.04, "must divide the actuation delay"),
        ("actuators.air_flow_kgps.max", 5, "what FlowCommand can carry"),
        ("actuators.air_flow_kgps.safe", 0.1, "between them"),
        (
            "bus.command",
            "FanCommand",
            "air_flow_kgps is a signal of the rig's own beside fan_velocity_mps",
        ),
        ("bus.command", "EcuTiming", "not one of the ECU's commands"),
        ("bus.measurements", ["PackElectrical"], "must end with"),
        ("format", 2, "format = 2"),
    ],
)
def test_a_wrong_key_or_value_is_named_with_its_cure(key, value, words):
    with pytest.raises(InputError, match=words):
        make_rig(ZHU, {key: value})


def test_a_controller_without_settings_on_the_rig_is_explained():
    with pytest.raises(
        InputError, match=r"no settings for the controller fsmpc.*\[controllers.fsmpc\]"
    ):
        make_rig(MASOUDI, {"controller.name": "fsmpc"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('extends = "prius-air"\n[sensor]\nnoise = 1', r"'sensor.noise' \(from rig.toml\)"),
        ('extends = "prius"', "Unknown rig 'prius'"),
        ('extends = "rig.toml"', "extends itself"),
        ('extends = "gone.toml"', "Cannot read gone.toml"),
        ("extends = 3", "in quotes"),
        ("[plant]\ninitial_temp_c = 40,5", "not valid TOML.*line 2"),
        ("format = 2", "Upgrade btms-hil"),
        ("", "has no actuators"),
        ('extends = "prius-air"\ncontrollers.pid.extends = "pid"', "must name another table"),
    ],
)
def test_a_bad_file_is_named_with_its_cure(text, words):
    with pytest.raises(InputError, match=words):
        resolve(write("rig.toml", text))


@pytest.mark.parametrize(
    ("period_s", "step_s", "steps"),
    [(1, 0.01, 1369), (0.25, 0.025 / 3, 5476), (0.001, 0.0001, 1_369_000), (5, 0.01, 274)],
)
def test_the_plants_step_follows_the_period(period_s, step_s, steps):
    rig = make_rig(ZHU, {"timing.control_period_s": period_s})
    assert rig.timing.step_s == pytest.approx(step_s)
    assert rig.steps(1369) == steps


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a=1", 1),
        ("a = 0.5", 0.5),
        ("a=.5", 0.5),
        ("a=true", True),
        ("a=us06*4", "us06*4"),
        ("a=[1]", [1]),
    ],
)
def test_an_assignment_is_toml_or_else_text(text, value):
    assert parse_assignment(text) == ("a", value)
