"""`hil train`."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from btms_hil_studies.liu.scenes import SEPARATE

import hil
from ecu.design import network_fit, training
from hil import InputError
from hil.cli import train as train_command
from hil.rig.resolve import resolve


def train(out="trained.toml", rig="model3-cabin", *, assignments=(), seed=None, base=None):
    train_command.command(rig, [], list(assignments), seed, base, Path(out), as_json=True)
    return resolve(out)


@pytest.fixture
def _briefly(monkeypatch):
    monkeypatch.setattr(training, "RUNS", 3)
    monkeypatch.setattr(training, "HELD_OUT_RUNS", 1)
    monkeypatch.setattr(training, "CYCLES", ("nycc",))
    monkeypatch.setattr(training, "HELD_OUT_CYCLES", ("udds",))
    monkeypatch.setattr(network_fit, "_MOST_STEPS", 1)


@pytest.mark.usefixtures("_briefly")
def test_the_seed_decides_the_file():
    for out, seed in (("a.toml", 1), ("b.toml", 1), ("c.toml", 2)):
        train(out, seed=seed)
    a, b, c = (tomllib.loads(Path(f"{name}.toml").read_text()) for name in "abc")
    assert a == b != c


@pytest.mark.usefixtures("_briefly")
def test_the_file_keeps_the_users_rig_and_keys_and_replaces_every_network(capsys):
    Path("out").mkdir()
    first = train("first.toml", assignments=["plant.cell.resistance_ohm=0.05"])
    printed = capsys.readouterr()
    assert json.loads(printed.out)["file"] == "first.toml"
    assert "predictor is little better than a guess" in printed.err  # After so brief a fit.
    # A run folder's rig has each network once for every controller that uses it.
    folder = hil.run("first.toml", mode="model", duration_s=5).folder
    second = train("out/second.toml", str(folder), assignments=["controller.stages=3"], seed=1)
    assert second.plant["cell"]["resistance_ohm"] == 0.05
    assert second.controller_table["stages"] == 3
    flow_network = second.controllers[SEPARATE]["flow_network"]
    assert second.controller_table["flow_network"] == flow_network
    for key in ("flow_network", "predictor"):
        assert second.controller_table[key] != first.controller_table[key]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"out": "taken.toml"}, "taken.toml: it exists"),
        ({"out": "absent/new.toml"}, "its folder does not exist"),
        ({"rig": "prius-air"}, "no [controllers.cabin-mpc] to train"),
        ({"base": "absent.toml"}, "absent.toml"),
        ({"seed": -1}, "from --seed"),
    ],
)
def test_training_refuses_bad_input_and_leaves_no_file(arguments, words):
    Path("taken.toml").write_text("mine")
    with pytest.raises(InputError, match=re.escape(words)):
        train(**arguments)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("taken.toml", "mine")]
