"""Trials, tuning and `hil compare`."""

import itertools
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import hil
from hil import InputError
from hil.launch.trial import Scenario
from hil.tools.compare import tuning
from hil.tools.compare.comparison import Comparison
from hil.tools.compare.tuning import Point, Tuner, front, thriftiest
from tests.support import commands
from tests.support.rigs import MASOUDI, OWN, ZHU, make_rig

SHORT = {"run.duration_s": 300, "plant.initial_temp_c": 32}
MINE = """
import hil
class Mine(hil.Controller):
    class Settings(hil.Settings):
        gain: float = 0.1
    @classmethod
    def tuning(cls, settings, actuators):
        return {"gain": hil.Span(0.01, 1, "log")}
    def step(self, sample):
        print("talkative")
        share = self.settings.gain * (sample.pack_temp_c - 26)
        return {name: share * each.max for name, each in self.actuators.items()}
"""


def test_a_trial_is_the_run_that_a_user_would_get():
    run, trial = hil.run(mode="model", settings=SHORT), Scenario(ZHU).set(SHORT).run()
    assert trial.kpi == pytest.approx(run.summary["kpi"], rel=1e-5)
    assert trial.signals["pack_temp_c"] == pytest.approx(run.signals["pack_temp_c"], rel=1e-6)


def test_the_temperature_cost_is_zero_at_the_best_temperature():
    temps_c = np.linspace(0, 50, 5001)
    zhu = make_rig(ZHU).kpi.penalty(temps_c)
    assert (temps_c[zhu.argmin()], zhu.min()) == pytest.approx((26.05, 0), abs=1e-7)
    assert zhu[0] - zhu[-1] == pytest.approx(0.6425 - 0.6175 + 2.30875 - 3.3225)
    assert make_rig(MASOUDI).kpi.penalty(np.array([27.0, 30.0])).tolist() == [9, 0]


def test_the_front_keeps_what_nothing_beats():
    points = [Point({}, *each) for each in ((5, 1), (6, 2), (3, 2), (3, 3), (1, 4))]
    assert front(points) == [points[0], points[2], points[4]]
    assert [thriftiest(points, cost) for cost in (0.5, 3.9, 4)] == [None, points[2], points[4]]


@pytest.mark.slow
def test_the_search_beats_a_grid_and_its_settings_repeat_its_result():
    scenario = Scenario(MASOUDI).set(SHORT | {"timing.plant_step_s": 0.1}).under("pid")
    limit = scenario.run().temp_cost
    tuned = thriftiest(Tuner(scenario).search([limit]), limit)
    grid = itertools.product((26, 28, 29, 30, 31), (0.05, 0.1, 0.2, 0.4, 0.8), (0, 0.0005, 0.002))
    keys = "target_temp_c", "proportional_per_k", "integral_per_k_s"
    trials = [scenario.under("pid", **dict(zip(keys, each, strict=True))).run() for each in grid]
    assert tuned.energy_wh < min(each.energy_wh for each in trials if each.temp_cost <= limit)
    again = scenario.under("pid", **tuned.settings).run()
    assert (again.energy_wh, again.temp_cost) == (tuned.energy_wh, tuned.temp_cost)


def test_a_sweep_is_the_same_on_any_number_of_cores(monkeypatch):
    tuner, found = Tuner(Scenario(ZHU).set(SHORT)), []
    for count in (1, 3):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, count=count: range(count))
        found.append(tuner.sweep())
    assert found[0] == found[1]
    assert [each.settings["mu"] for each in found[0][::6]] == [0.02, 0.5, 0.98]
    assert len(found[0]) == tuning.SWEEP_POINTS


def test_a_controllers_key_goes_to_those_that_have_it():
    scenario = Scenario(ZHU).set(SHORT)
    plain, keyed = (
        Comparison(each, ["fsmpc", "pid"])
        for each in (scenario, scenario.set({"controller.mu": 0.1}))
    )
    assert keyed["fsmpc"].trial.energy_wh < plain["fsmpc"].trial.energy_wh
    assert keyed["pid"].trial.kpi == plain["pid"].trial.kpi
    with pytest.raises(InputError, match=r"Did you mean 'controller\.mu'"):
        Comparison(scenario.set({"controller.muu": 0.1}), ["fsmpc", "pid"])


@pytest.mark.slow
def test_the_command_compares_a_users_controller_with_the_tuned_pid_and_the_best():
    Path("<b>.py").write_text(MINE)
    scenario = "--duration", 200, "--set", "plant.initial_temp_c=32", "--out", "out", "--json"
    done = commands.hil("compare", "--controller", "<b>.py:Mine", "--controller", "pid", *scenario)
    result = json.loads(done.stdout)
    mine, duel = result["controllers"][0], result["at_equal_temp_cost"][0]
    energy_wh, tuned = mine["kpi"]["thermal_energy_wh"], duel["tuned"]
    assert tuned["temp_cost"] <= mine["kpi"]["temp_cost"]
    assert duel["saving"] == pytest.approx(1 - energy_wh / tuned["energy_wh"])
    assert duel["saving"] < duel["possible_saving"] < 0.5
    assert len(mine["trade_off"]) > 5
    assert json.loads(Path("out/compare.json").read_text()) | {"folder": "out"} == result
    page = Path("out/report.html").read_text()
    assert ("&lt;b&gt;.py:Mine" in page, "<b>.py" in page) == (True, False)


def test_with_faults_it_says_what_it_leaves_out():
    options = "--controller", "thermostat", "--duration", 60, "--fault", "plant-silent@10+10"
    shown = commands.hil("compare", *options).stdout
    assert "safe states had a part" in shown
    assert "no dynamic programming, since it knows no faults" in shown


def test_a_plant_without_energy_is_compared_by_temperature_and_told_so(command):
    found = command("compare", OWN / "rig.toml", "--out", "out", "--json").json
    assert [each["name"] for each in found["controllers"]] == ["controller.py:Mine", "pid"]
    assert "no signal thermal_energy_wh" in found["remarks"][-1]
    assert "<td>pid</td><td>-</td>" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_users_plant_with_energy_is_tuned_and_has_no_optimum(command):
    folder = Path(shutil.copytree(OWN, "mine"))
    with (folder / "plant.py").open("a") as file:
        file.write(
            "\nclass Metered(Block):\n"
            "    energy_wh = 0.0\n"
            "    def step(self, command):\n"
            "        super().step(command)\n"
            "        self.energy_wh += command['pump'] * self.step_s\n"
            "    def signals(self):\n"
            "        return super().signals() | {'thermal_energy_wh': self.energy_wh}\n"
        )
    Path("mine.py").write_text(MINE)
    keys = "--set", "plant.model=mine/plant.py:Metered", "--set", "run.duration_s=20"
    found = command(
        "compare", "mine/rig.toml", "--controller", "mine.py:Mine", *keys, "--json"
    ).json
    assert len(found["controllers"][0]["trade_off"]) > 1
    assert found["remarks"] == [
        "There is no dynamic programming. The plant plant.py:Metered has no reduced model."
    ]
