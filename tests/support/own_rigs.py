"""Users' folders that are made on the spot."""

from pathlib import Path

import tomli_w

_CODE = """
import math
import hil

class Many(hil.Plant):
    def step(self, command):
        pass

    def signals(self):
        waves = {name: 25 + math.sin(self.time_s / 9 + n) for n, name in enumerate(NAMES)}
        return {"pack_temp_c": 30.0, **waves}

class Steady(hil.Controller):
    def step(self, sample):
        return {"pump": 0.5}
"""


def many_signals():
    """A folder whose rig has 100 own measurements: half in °C, and half without a unit."""
    table = {"min": 0.0, "max": 50.0, "resolution": 0.01}
    measurements = {f"cell_{n}": table | {"unit": "degC"} for n in range(50)}
    measurements |= {f"level_{n}": table for n in range(50)}
    rig = {
        "timing": {"plant_step_s": 0.1},
        "plant": {"model": "code.py:Many"},
        "controller": {"name": "code.py:Steady"},
        "measurements": measurements,
        "actuators": {"pump": {"max": 1.0, "resolution": 0.01, "effect": "cools"}},
    }
    folder = Path("many")
    folder.mkdir()
    (folder / "rig.toml").write_text(tomli_w.dumps({"format": 1, **rig}))
    (folder / "code.py").write_text(f"NAMES = {list(measurements)}\n{_CODE}")
    return folder
