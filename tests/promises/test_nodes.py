"""The first release's own nodes against today's, on one bus. They are taken from git's history."""

import configparser
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import hil
from tests.support.commands import HIL, PATIENCE_S

pytestmark = pytest.mark.slow
RELEASE = "85e67c1"
CHECKOUT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A folder in which Python finds it as if it were installed."""
    home = tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        pytest.skip("this copy of the source has no history")
    subprocess.run(["tar", "-x", "-C", home], input=archive.stdout, check=True)
    tables = tomllib.loads((home / "pyproject.toml").read_text())
    for package, folder in tables["tool"]["setuptools"]["package-dir"].items():
        (home / folder).rename(home / package)
    (info := home / "btms_hil-0.1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: btms-hil\nVersion: 0.1.0\n")
    entry_points = configparser.ConfigParser()
    entry_points.read_dict(tables["project"]["entry-points"])
    with (info / "entry_points.txt").open("w") as file:
        entry_points.write(file)
    return home


def test_each_of_its_nodes_works_with_the_other_of_today(released, channel):
    common = ["prius-air", "--mode", "lockstep", "--bus", f"local:{channel}"]
    plant = ["--duration", "90", "--fault", "drop@20+20", "--fault", "temp-invalid@60+5"]
    common += ["--set", f"bus.peer_timeout_s={PATIENCE_S}"]
    old = [sys.executable, "-P", "-m", "hil"], os.environ | {"PYTHONPATH": str(released)}
    new = [HIL], None

    def signals(name, plant_of, ecu_of):
        with subprocess.Popen([*ecu_of[0], "ecu", *common], env=ecu_of[1]) as ecu:
            try:
                words = [*plant_of[0], "plant", *common, *plant, "--out", name]
                subprocess.run(words, env=plant_of[1], check=True, timeout=2 * PATIENCE_S)
                assert ecu.wait(PATIENCE_S) == 0
            finally:
                ecu.kill()
        return {key: each.tolist() for key, each in hil.load_run(name).signals.items()}

    assert signals("old-new", old, new) == (old_ones := signals("old-old", old, old))
    assert signals("new-old", new, old) == signals("new-new", new, new)
    assert "is_ecu_heard" not in old_ones, "it was not the release that ran"
