import inspect
from pathlib import Path

import numpy as np
import pytest

import hil


def test_the_public_names_and_arguments_are_those_promised():
    promised = "Controller HilError InputError KernelController Plant Run RunError Sample Settings"
    promised += " Span load_run run"
    assert sorted(hil.__all__) == promised.split()
    assert all(getattr(hil, name).__doc__ for name in hil.__all__)
    arguments = (
        "rig mode speed duration_s controller cycle bus settings seed out faults requirements plant"
    )
    assert list(inspect.signature(hil.run).parameters) == arguments.split()


class Ramp(hil.Controller):
    class Settings(hil.Settings):
        slope_mps2: float = 1.0

    def start(self):
        self.calls = 0

    def step(self, sample):
        self.calls += 1
        return {"fan_velocity_mps": np.float32(self.calls * self.settings.slope_mps2)}


def test_a_class_and_numpy_values_from_a_notebook_run_in_model_mode():
    settings = {"controller.slope_mps2": np.int64(10)}
    run = hil.run("prius-air", mode="model", controller=Ramp, duration_s=4, settings=settings)
    assert list(run.signals["fan_velocity_mps"]) == [10, 20, 24, 24]
    with pytest.raises(hil.InputError, match=r"FILE\.py:CLASS"):
        hil.run("prius-air", mode="lockstep", controller=Ramp)


def test_the_seed_decides_the_noise():
    one, same, other = (
        list(hil.run(mode="model", duration_s=50, seed=seed).signals["measured_temp_c"])
        for seed in (1, 1, 2)
    )
    assert one == same != other


def test_a_duration_beyond_the_cycle_repeats_it():
    speed_mps = hil.run(mode="model", cycle="nycc", duration_s=1196).signals["speed_mps"]
    assert speed_mps.max() > 10
    assert speed_mps[598:] == pytest.approx(speed_mps[:598], abs=1e-6)


def test_a_run_that_breaks_off_raises_and_names_its_folder(channel):
    dies = "import os, hil\nclass Dies(hil.Controller):\n    def step(self, sample):\n"
    dies += "        return os._exit(9) if sample.time_s == 5 else {'fan_velocity_mps': 1}\n"
    Path("dies.py").write_text(dies)
    with pytest.raises(hil.RunError, match=r"ECU node died \(exit status 9\).*is in broken"):
        hil.run(
            "prius-air",
            mode="lockstep",
            bus=f"local:{channel}",
            controller="dies.py:Dies",
            out="broken",
        )
    assert hil.load_run("broken").summary["steps"] == 5
