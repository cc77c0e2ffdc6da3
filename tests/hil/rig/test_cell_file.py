"""A rig that takes its cell from a file."""

import shutil
import tomllib
from pathlib import Path

import pytest

from hil import InputError
from hil.rig.cell_file import cell_text
from hil.rig.resolve import resolve, to_toml
from tests.plant_sim.fitting.made_up_cell import STORED
from tests.support.rigs import make_rig

CELL = tomllib.loads(STORED.read_text())["cell"]


@pytest.fixture
def rig_file():
    Path("mine").mkdir()
    shutil.copy(STORED, "mine/cell.toml")
    Path("mine/base.toml").write_text(
        'extends = "rav4-ev"\n[plant.cell]\ncharge_resistance_scale = [[1.0]]\n'
    )
    Path("mine/rig.toml").write_text(
        'extends = "base.toml"\n[plant.cell]\nfile = "cell.toml"\nmin_voltage_v = 2.0\n'
    )
    return "mine/rig.toml"


def test_the_file_replaces_the_inherited_cell_and_later_keys_override_it(rig_file):
    rig = make_rig(rig_file, {"plant.cell.capacity_ah": 3.0})
    assert rig.plant["cell"] == CELL | {"min_voltage_v": 2.0, "capacity_ah": 3.0}


def test_a_file_from_an_option_replaces_the_rig_files_keys_too(rig_file):
    assert make_rig(rig_file, {"plant.cell.file": "mine/cell.toml"}).plant["cell"] == CELL


def test_the_resolved_rig_stands_alone(rig_file):
    rig = resolve(rig_file)
    Path("rig.toml").write_text(to_toml(rig))
    shutil.rmtree("mine")
    assert resolve("rig.toml") == rig


def test_what_is_written_reads_back():
    cell = CELL | {"diffusion": {"time_constant_s": 1e-05, "depletion_at_1c": [0.1]}}
    tables = {"cell": cell, "stand": {"a": 1.5}, "fit": {"logs": ['a"\n[cell].csv']}}
    assert tomllib.loads(cell_text(**tables)) == {"format": 1, **tables}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", r"from mine/rig.toml.*cell.toml has format = 2.*Upgrade"),
        ("[stand]", "[stands]", "cell.toml: Unknown table 'stands'. Did you mean 'stand'"),
        ("capacity_ah = ", "capacity_ah = -", r"capacity_ah = -.* \(from .*mine/cell.toml\)"),
        ("temp_c = [", "temp_c = [-30.0, ", "needs a row for each temp_c"),
        ("[cell", "[plant.cell", "not a cell file"),
    ],
)
def test_a_damaged_file_is_named(rig_file, old, new, message):
    Path("mine/cell.toml").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        resolve(rig_file)


@pytest.mark.parametrize(
    ("name", "message"), [("no.toml", "Cannot read no.toml"), (3, "in quotes")]
)
def test_a_wrong_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        make_rig("rav4-ev", {"plant.cell.file": name})
