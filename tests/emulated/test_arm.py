"""The ECU from an aarch64 bundle, under QEMU as a Pi 4's core, with this machine's plant."""

import itertools
import os
import shlex
import subprocess
import tarfile
from pathlib import Path

import pytest

import hil as api
from hil.tools.deploy.bundle import FOLDER
from tests.support.commands import PATIENCE_S, hil
from tests.support.emulation import BUILD, need, need_tool, offline

ROOT, WHEELS = BUILD / "arm-root", BUILD / "wheels-aarch64"
EMULATED_PATIENCE_S = 900
INSTALL = """
import sys
from pathlib import Path
from hil.tools.deploy.release import install_wheels
install_wheels(*map(Path, sys.argv[1:]))
"""


def emulated_python(folder):
    """A script that passes for the interpreter, so that a child of it is emulated too."""
    real = (ROOT / "usr/bin/python3").resolve()
    (folder / "bin").mkdir(parents=True)
    (folder / "lib").symlink_to(ROOT / "usr/lib")
    qemu = f'qemu-aarch64-static -cpu cortex-a72 -L {shlex.quote(str(ROOT))} -0 "$0"'
    script = folder / "bin" / real.name
    script.write_text(f'#!/bin/sh\nexec {qemu} {shlex.quote(str(real))} "$@"\n')
    script.chmod(0o755)
    return script


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder with the unpacked bundle, and the environment that its installer makes."""
    need_tool("qemu-aarch64-static", "qemu-user-static")
    need(ROOT.is_dir() and WHEELS.is_dir(), "the ARM files are not downloaded: run `make test-arm`")
    folder = tmp_path_factory.mktemp("arm")
    python = emulated_python(folder / "usr")
    options = ("--arch", "aarch64", "--python", python.name.removeprefix("python"))
    made = hil("deploy", "--bundle", folder / "ecu.tar.gz", *options, env=offline(WHEELS))
    assert made.returncode == 0, made.stderr
    with tarfile.open(folder / "ecu.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    (own,) = folder.glob(f"{FOLDER}/wheels/btms_hil-*.whl")
    command = [python, "-P", "-c", INSTALL, folder / FOLDER, folder / "code"]
    environment = os.environ | {"PYTHONPATH": str(own)}
    subprocess.run(command, env=environment, check=True, timeout=EMULATED_PATIENCE_S)
    return folder


@pytest.mark.parametrize("rig", ["prius-air-liquid", "prius-air"])
def test_the_arm_ecu_gives_the_signals_of_model_mode(installed, rig, channel):
    bundled = installed / FOLDER / "rig" / "rig.toml"
    options = ["--mode", "lockstep", "--bus", f"local:{channel}"]
    command = [installed / "code/bin/hil", "ecu", bundled if rig == "prius-air-liquid" else rig]
    with subprocess.Popen(
        [*command, *options, "--set", f"bus.peer_timeout_s={PATIENCE_S}", "--out", "ecu"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(installed / "cache")},
        stderr=subprocess.PIPE,
        text=True,
    ) as ecu:
        try:
            said = list(itertools.takewhile(lambda line: "is ready" not in line, ecu.stderr))
            assert Path("ecu").exists(), said
            plant = hil("plant", rig, *options, "--out", "plant")
            assert (plant.returncode, ecu.wait(EMULATED_PATIENCE_S)) == (0, 0), plant.stderr
        finally:
            ecu.kill()
    assert api.load_run("ecu").summary["host"]["machine"] == "aarch64"
    assert list((installed / "cache").rglob("*.nbc"))
    signals = api.load_run("plant").signals
    assert set(signals["ecu_state"]) == {"normal"}
    model = api.run(rig, mode="model")
    assert model.summary["kpi"]["command_changes"] > 0
    assert Path("plant/signals.csv").read_text() == (model.folder / "signals.csv").read_text()
