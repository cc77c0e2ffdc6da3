"""Rigs, plants and controllers, made as the nodes make them."""

from pathlib import Path

import numpy as np

from hil import Sample
from hil.rig import plugins
from hil.rig.cycles.catalog import load_cycle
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
