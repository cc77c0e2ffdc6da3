"""Rigs, plants and controllers, made as the nodes make them."""

import shutil
from pathlib import Path

import numpy as np

from hil import Sample
from hil.rig import plugins
from hil.rig.cycles.catalog import load_cycle
from hil.rig.messages import protocol_of
from hil.tools.bench import findings
from hil.tools.bench.contest import controller_of

ZHU, MASOUDI = "prius-air-liquid", "prius-air"
OWN = Path(__file__).parents[1] / "cases" / "own"
"""A user's folder: a rig with its own plant, controller and signals."""
VEHICLE = Path(__file__).with_name("vehicle.toml")


def make_rig(name=ZHU, settings=None):
    return findings.make_rig(name, settings or {})


def own_rig(settings=None):
    return make_rig(str(OWN), settings)


def make_plant(rig, cycle=None):
    kind = plugins.plant(rig.plant["model"])
    return kind(kind.Settings(**rig.plant_table), rig, cycle or load_cycle(rig.run.cycle))


make_controller = controller_of


def make_sample(**values):
    usual = {"time_s": 0.0, "pack_temp_c": 30.0, "air_temp_c": 25.0, "coolant_temp_c": 25.0}
    usual |= {"pack_current_a": 0.0, "pack_voltage_v": 210.0, "soc": 0.6, "preview_w": np.zeros(30)}
    return Sample(**usual | values)


def trace(plant, samples, steps_between, command=lambda index: None):
    """The plant's signals in open loop, an array for each, with the state at both ends."""
    rows = []
    for index in range(samples):
        rows.append(plant.signals())
        if (wanted := command(index)) is not None:
            plant.apply_command(wanted)
        plant.advance(steps_between)
    rows.append(plant.signals())
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def readings(plant):
    """What its sensors read, over the signals that are sent as they are."""
    return (signals := plant.signals()) | plant.measure(signals)


def write_own_folder(folder="mine"):
    """`OWN` with every kind of file: a cycle, a DBC, and a module and a package that it imports."""
    home = Path(shutil.copytree(OWN, folder, ignore=shutil.ignore_patterns("__pycache__")))
    (home / "own.dbc").write_bytes(protocol_of(make_rig(str(OWN))).dbc_file())
    texts = {
        "trips/a+b.csv": "time_s,speed_mps\n0,0\n10,20\n20,5\n",
        "own_target.py": "TARGET_C = 28\n",
        "own_parts/block.py": "from .mass import J_PER_K\n",
        "own_parts/mass.py": "J_PER_K = 20_000\n",
    }
    for name, text in texts.items():
        (home / name).parent.mkdir(exist_ok=True)
        (home / name).write_text(text)
    edit(home / "controller.py", "- 28", "- TARGET_C")
    edit(home / "controller.py", "from hil", "from own_target import TARGET_C\nfrom hil")
    edit(home / "plant.py", "20_000", "J_PER_K")
    edit(home / "plant.py", "from hil", "from own_parts.block import J_PER_K\nfrom hil")
    edit(
        home / "rig.toml", "duration_s = 120.0", 'cycle = "trips/a+b.csv*2"\n[bus]\ndbc = "own.dbc"'
    )
    return home


def edit(path, old, new):
    text = Path(path).read_text("latin-1")
    assert old in text
    Path(path).write_text(text.replace(old, new, 1), "latin-1")
