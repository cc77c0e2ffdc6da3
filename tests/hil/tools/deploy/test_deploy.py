"""`hil deploy` as far as it goes without a target: its input, the plan, and what travels."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from hil import InputError, RunError
from hil.cli.app import app
from hil.rig.resolve import resolve, to_toml
from hil.tools.deploy import bundle, layout
from hil.tools.deploy.payload import Payload
from hil.tools.deploy.session import target_rig
from hil.tools.deploy.ssh import Target
from tests.support.commands import PATIENCE_S, hil, started

CONTROLLER = """
from hil import Controller
import near

class Mine(Controller):
    def step(self, sample):
        from deep.inside import VALUE
        return VALUE
"""
HEALTHY = {
    "uname": '[ "$1" = -s ] && echo Linux || echo aarch64',
    "getconf": '[ "$1" = LONG_BIT ] && echo 64 || echo glibc 2.36',
    "python3": "echo 3.13",
    "systemctl": "echo degraded; exit 1",
    "df": "echo heading; echo /dev/root 9000 1000 8000 11% /",
    "id": '[ "$1" = -u ] && echo 1000 || echo pi',
    "sudo": "exit 0",
    "cut": 'exec /usr/bin/cut "$@"',
}


def deploy(*arguments):
    return json.loads(
        CliRunner().invoke(app, ["deploy", "--json", *arguments], catch_exceptions=False).stdout
    )


def write_tools(**scripts):
    Path("bin").mkdir(exist_ok=True)
    for name, script in scripts.items():
        if script is not None:
            Path("bin", name).write_text(f"#!/bin/sh\n{script}\n")
            Path("bin", name).chmod(0o755)
    return str(Path("bin").absolute())


@pytest.fixture(autouse=True)
def _ssh_that_only_takes_notes(_in_scratch_folder, monkeypatch):
    notes = """printf '%s\\n' "$@" >ssh-words; case "$*" in *" -G "*) exit 0;; esac; exit 255"""
    monkeypatch.setenv("PATH", f"{write_tools(ssh=notes)}:{os.environ['PATH']}")


@pytest.fixture
def mine():
    files = {"mine.py": CONTROLLER, "near.py": "import far", "far.py": "", "unused.py": ""}
    files |= {"deep/inside.py": "", "deep/table.csv": "", "deep/.secret": "", "data/w.npy": ""}
    for name, text in files.items():
        Path("own", name).parent.mkdir(parents=True, exist_ok=True)
        Path("own", name).write_text(text)
    return Path("own").absolute()


@pytest.mark.parametrize(
    ("words", "sentence"),
    [
        ("", "Name the target"),
        ("-- -oProxyCommand=x", "is not USER@HOST"),
        ("'pi@host;reboot'", "is not USER@HOST"),
        ("pi@-host", "is not USER@HOST"),
        ("pi@host:2222", "--ssh-option Port=2222"),
        ("pi@host --ssh-option=-v", "is not KEY=VALUE"),
        ("pi@host prius-ar", "Did you mean 'prius-air'"),
        ("pi@host --set plant.initial_temp=3", "initial_temp_c"),
        ("pi@host --set run.mode=model", "no bus to serve"),
        ("pi@host --set name=\udcff", "UTF-8|name"),
        ("pi@host --controller gone.py:Mine", "gone.py"),
        ("pi@host --bus auto", "no plant can reach"),
        ("pi@host --bus 'socketcan:can0\nUser=root'", "cannot name a CAN interface"),
        ("pi@host --bus socketcan:%h", "cannot name a CAN interface"),
        ("pi@host --with=--index-url=x", "neither a package"),
        ("pi@host --with gone-1-py3-none-any.whl", "neither a package"),
        ("pi@host --include data", "FILE.py:CLASS"),
        ("pi@host --python 3.13", "are for --bundle"),
        ("--dry-run --arch armv7l", "Choose from aarch64"),
        ("--dry-run --python 3.9", "3.11 or newer"),
        ("--bundle ecu.tar.gz prius-ar", "Did you mean 'prius-air'"),
        ("--bundle bin/ssh", "File exists"),
        ("--bundle nowhere/ecu.tar.gz", "No such file"),
    ],
)
def test_bad_input_is_named_before_ssh_is_started(words, sentence):
    with pytest.raises(InputError, match=sentence):
        deploy(*shlex.split(words))
    assert sorted(map(str, Path().rglob("*"))) == ["bin", "bin/ssh"]


def test_a_dry_run_shows_the_steps_and_the_unit_and_reaches_nothing():
    plan = deploy("pi@host", "--dry-run", "--python", "3.13", "--set", "bus.bitrate_bps=250000")
    assert plan["bus"] == "socketcan:can0"
    assert "aarch64 with Python 3.13" in plan["steps"][1]
    assert any("hil bench --quick" in step for step in plan["steps"])
    assert " -m hil link can0 --bitrate 250000\n" in plan["unit"]
    assert not Path("ssh-words").exists()


def test_a_rig_keeps_its_own_bus_and_its_text_stays_out_of_the_unit():
    Path("rig.toml").write_text(
        'extends = "prius-air"\nname = "%h\\nUser=root"\n'
        'bus.spec = "slcan:/dev/%h $HOME"\ntiming.control_period_s = 20.0\n'
    )
    plan = deploy("rig.toml", "--dry-run", "--no-bench")
    assert (plan["host"], plan["bus"]) == (None, "slcan:/dev/%h $HOME")
    assert not any(text in plan["unit"] for text in ("%h", "$HOME", "User=root", "ExecStartPre=+"))
    assert "WatchdogSec=40\n" in plan["unit"]
    assert not any("bench" in step for step in plan["steps"])


def test_a_failed_connection_is_status_3_and_the_host_is_no_option():
    done = hil("deploy", "pi@host", "--ssh-option", "IdentityFile=my $(key)")
    assert (done.returncode, done.stdout) == (3, "")
    assert "Error: The connection to pi@host failed" in done.stderr
    words = Path("ssh-words").read_text().splitlines()
    assert words[1] == "-oIdentityFile=my $(key)"
    assert words[-3:] == ["--", "pi@host", f"env PATH={layout.SYSTEM_PATH} sh -s"]


def test_a_login_scripts_chatter_is_passed_over():
    write_tools(ssh="echo Welcome; echo Target: aarch64 3.13 2.41 sudo")
    machine = Target("fe80::1%eth0", []).check(pytest.fail)
    assert (machine.arch, machine.python, machine.glibc) == ("aarch64", "3.13", "2.41")


def test_the_targets_refusal_is_the_error():
    write_tools(ssh='case "$*" in *" -G "*) exit 0;; esac; echo Hello; echo Error: No.; exit 3')
    with pytest.raises(RunError, match=r"^No\.$"):
        deploy("pi@host")


@pytest.mark.parametrize(
    ("tools", "said"),
    [
        ({}, "Target: aarch64 3.13 2.36 sudo"),
        ({"sudo": "exit 1"}, "Target: aarch64 3.13 2.36 password"),
        ({"sudo": None, "id": "echo 0"}, "Target: aarch64 3.13 2.36 root"),
        ({"sudo": None}, "Error: The target has no sudo"),
        ({"uname": "echo Darwin"}, "Error: The target runs Darwin"),
        ({"uname": HEALTHY["uname"].replace("aarch64", "armv7l")}, "Error: The target is armv7l"),
        ({"getconf": "echo 32"}, "Error: The target has a 32-bit system"),
        ({"getconf": "exit 1"}, "Error: The target's C library is not glibc"),
        ({"getconf": "echo glibc 2.27"}, "Error: The target has glibc 2.27"),
        ({"python3": None}, "Error: The target has no python3"),
        ({"python3": "echo 3.9"}, "Error: The target has Python 3.9"),
        ({"python3": '[ "$2" != "import venv" ] && echo 3.11'}, "Error: The target has only part"),
        ({"systemctl": None}, "Error: The target does not run systemd"),
        ({"systemctl": "echo offline"}, "Error: The target does not run systemd"),
        ({"df": "echo heading; echo / 900 893 7 99% /"}, "Error: The target has 7 MB free in /opt"),
    ],
)
def test_the_check_of_the_target(tools, said):
    path = write_tools(**HEALTHY | tools)
    script = bundle.script("check.sh")
    done = subprocess.run(["/bin/sh"], input=script, env={"PATH": path}, capture_output=True)
    assert done.stdout.decode().splitlines()[-1].startswith(said)
    assert done.returncode == (3 if said.startswith("Error") else 0)


def test_a_controller_travels_with_what_it_imports_and_what_is_included(mine):
    plan = deploy("--dry-run", "--controller", "own/mine.py:Mine", "--include", "own/data")
    names = ["data/w.npy", "deep/inside.py", "deep/table.csv", "far.py", "mine.py", "near.py"]
    assert plan["files"] == [str(mine / name) for name in names]
    for extra, sentence in (("own/../bin", "controller's folder"), ("own/gone", "Cannot read")):
        with pytest.raises(InputError, match=sentence):
            deploy("--dry-run", "--controller", "own/mine.py:Mine", "--include", extra)


def test_the_rig_names_its_files_where_they_will_be_and_is_named_after_them(mine):
    Path("car.dbc").write_bytes(b"\xb0C")
    tables = {"controller": {"name": f"{mine}/mine.py:Mine"}}
    tables["mapping"] = {"dbc": str(Path("car.dbc").absolute())}
    cargo = Payload(tables, [])
    cargo.write(Path("out"))
    home = layout.RELEASES / cargo.name
    assert tomllib.loads(Path("out/rig.toml").read_text()) == {
        "controller": {"name": f"{home}/controller/mine.py:Mine"},
        "mapping": {"dbc": f"{home}/dbc/car.dbc"},
    }
    assert Path("out/dbc/car.dbc").read_bytes() == b"\xb0C"
    assert Payload(tables, []).name == cargo.name
    (mine / "far.py").write_text("GAIN = 2")
    assert Payload(tables, []).name != cargo.name


@pytest.fixture
def bundled(own_folder, monkeypatch):
    """The rig of a bundle of the user's folder, where the installer would put it."""
    monkeypatch.setattr(layout, "RELEASES", Path("target").absolute())
    rig = target_rig(str(own_folder), [], {"bus": None})
    payload = bundle.Order(rig, [], [], has_bench=False).payload
    payload.write(layout.RELEASES / payload.name)
    return layout.RELEASES / payload.name / "rig.toml"


def test_a_users_plant_stays_behind_and_its_rig_serves_only_an_ecu(bundled, command):
    sent = sorted(str(each.relative_to(bundled.parent)) for each in bundled.parent.rglob("*.*"))
    assert sent == [
        "controller/controller.py",
        "controller/own_target.py",
        "dbc/own.dbc",
        "rig.toml",
    ]
    assert "plant" not in tomllib.loads(bundled.read_text("utf-8"))
    assert deploy(str(bundled), "--dry-run")["controller"] == "controller.py:Mine"
    for words in ("run --mode model", "compare --quick", "sweep --cycle udds --jobs 1"):
        assert "The rig needs plant.model" in command(*words.split(), bundled).error


@pytest.mark.slow
def test_the_bundles_ecu_closes_the_loop_without_the_users_folder(bundled, channel, command):
    assert command("run", "mine", "--mode", "model", "--out", "model").status == 0
    Path("mine").rename("laptop")
    options = [
        "--mode=lockstep",
        f"--bus=local:{channel}",
        f"--set=bus.peer_timeout_s={PATIENCE_S}",
    ]
    with started("ecu", bundled, *options, "--out", "ecu") as ecu:
        plant = hil("plant", "laptop", *options, "--out", "plant")
        assert (plant.returncode, ecu.wait(PATIENCE_S)) == (0, 0), plant.stderr
    assert Path("plant/signals.csv").read_text() == Path("model/signals.csv").read_text()
    shutil.rmtree("target")
    assert command("replay", "ecu", "--json").json["outcome"] == "pass"
    assert command("report", "ecu").status == command("export", "ecu", "--format=mf4").status == 0


def test_an_ecu_loads_no_users_plant_for_a_resolved_rig(own_folder):
    Path("rig.toml").write_text(to_toml(resolve("mine")), "utf-8")
    Path("mine/plant.py").unlink()
    assert resolve("rig.toml", needs_plant=False).bus.dbc == str(Path("mine/own.dbc").absolute())
    with pytest.raises(InputError, match="Cannot read the plant's file"):
        resolve("rig.toml")


def test_a_controller_from_another_package_needs_that_package():
    info = Path("site/their_mpc-1.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: their_mpc\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[btms_hil.controllers]\ntheirs = theirs:Mine\n")
    Path("site/theirs.py").write_text(CONTROLLER.replace("import near", ""))
    words = ("deploy", "--dry-run", "--controller", "theirs")
    environment = os.environ | {"PYTHONPATH": "site"}
    refused = hil(*words, env=environment)
    assert refused.returncode == 2
    assert "--with their-mpc" in refused.stderr
    assert hil(*words, "--with", "their-mpc", env=environment).returncode == 0


def test_the_installer_needs_only_the_standard_library():
    environment = {"PYTHONPATH": str(Path(layout.__file__).parents[3])}
    command = [sys.executable, "-S", "-c", "import hil.tools.deploy.installer"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
