"""What the tests under Wine share with those that only imitate Windows."""

import csv
import shutil
from pathlib import Path

_CASES = Path(__file__).parents[1] / "cases"

REFUSALS = {
    "run": "A run in realtime mode needs Linux.* or use --mode model",
    "run --mode lockstep --json": "A run in lockstep mode needs Linux.* or use --mode model",
    "run --panel": "The live panel needs Linux",
    "run dummy-cell --set plant.port=COM3": "dummy-cell, which is real hardware, needs Linux",
    "plant --bus slcan:COM3": "A node on a bus needs Linux.* --mode model",
    "ecu --json": "A node on a bus needs Linux.* --mode model",
    "doctor --loopback slcan:COM3 slcan:COM4": "A test of two adapters needs Linux",
    "link vcan0": "A SocketCAN interface needs Linux",
    "replay bus.log --bus local:a": "A replay on a bus needs Linux.* or leave out --bus",
    "panel": "The live panel needs Linux",
    "bench --quick": "`hil bench` needs Linux",
    "deploy --bundle ecu.tar.gz": "`hil deploy` needs Linux",
    "sweep --grid run.seed=1,2 --scheduler tcp://127.0.0.1:1": "Dask cluster needs Linux",
}
"""Each command that needs Linux, and what it says."""

IMPORT_ALL = """
import importlib, pkgutil
# Programs that only Linux starts: a node's, the panel's, and the installer on a target.
PROGRAMS = ("__main__", "launch.node_main", "deploy.installer", "deploy.release", "deploy.service")
NEED_EXTRAS = ("adapters.gs_usb",)
for name in ("hil", "ecu", "plant_sim", "btms_hil_studies"):
    for each in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
        if not each.name.endswith(PROGRAMS + NEED_EXTRAS):
            importlib.import_module(each.name)
"""


def copy_controllers():
    """`ctl.py` and `own.py`, into the current folder."""
    shutil.copy(_CASES / "verdicts" / "ctl.py", ".")
    shutil.copytree(_CASES / "windows", ".", dirs_exist_ok=True)


def table(folder):
    """A sweep's rows, but for the command, which each system quotes in its own way."""
    with Path(folder, "table.csv").open(encoding="utf-8") as file:
        return [row | {"command": ""} for row in csv.DictReader(file)]
