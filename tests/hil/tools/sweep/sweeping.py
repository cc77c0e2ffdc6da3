"""`hil sweep` in this process, and a user's files for it."""

import csv
import json
from pathlib import Path

from typer.testing import CliRunner

from hil.cli.app import app

MINE = """
import os, signal, time
from pathlib import Path
import hil

class Mine(hil.Controller):
    class Settings(hil.Settings):
        gain: float = 0.1
        does: str = "well"

    def __init__(self, settings, *more):
        super().__init__(settings, *more)
        if settings.does == "refuse":
            raise ValueError(f"not {object()} in {__file__}")
        if settings.does == "read":
            Path(__file__).with_name("gains.txt").read_text()

    def step(self, sample):
        from beside import TARGET_C

        if sample.time_s == 5:
            print("talkative")
            getattr(self, self.settings.does, lambda: None)()
        share = self.settings.gain * (sample.pack_temp_c - TARGET_C)
        return {name: share * each.max for name, each in self.actuators.items()}

    def divide(self):
        1 / 0

    def exit(self):
        os._exit(7)

    def crash(self):
        os.kill(os.getpid(), signal.SIGKILL)

    def hang(self):
        time.sleep(600)

    def wait(self):
        (HOME / "waiting").write_text(str(os.getpid()))
        while not (HOME / "go").exists():
            time.sleep(0.02)

    def spoil(self):
        for name in ("trip.csv", "mine.py", "rig.toml"):
            (HOME / name).write_text("spoilt")
"""
RIG = """
extends = "prius-air-liquid"
run = {cycle = "trip.csv"}
plant = {initial_temp_c = 33.0}
controller = {name = "mine.py:Mine"}
requirements = [{name = "=cool", kpi = "max_temp_c", max = 36}]
"""


def write_users_files():
    Path("mine.py").write_text(f"{MINE}\nHOME = Path({str(Path.cwd())!r})\n")
    Path("beside.py").write_text("TARGET_C = 28\n")
    Path("trip.csv").write_text("time_s,speed_mps\n0,0\n10,20\n20,5\n")
    Path("rig.toml").write_text(RIG)


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def sweep(*words):
    """Its exit status and its JSON."""
    done = invoke("sweep", "--json", *words)
    return done.exit_code, json.loads(done.stdout)


def table(folder):
    with Path(folder, "table.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def table_bytes(folder):
    return Path(folder, "table.csv").read_bytes()
