"""`hil deploy` over ssh to a guest with a real systemd. The tests share it, and go in order."""

import json
import os
import re
import signal
from pathlib import Path

import psutil
import pytest

from hil.tools.deploy import layout
from tests.support.commands import hil, wait_until
from tests.support.emulation import BUILD, need, need_tool, offline
from tests.support.guest import DEPLOY_PATIENCE_S, booted, cgroup_parent

WHEELS = BUILD / "wheels-native"
AS_SERVICE = ("setpriv", f"--reuid={layout.USER}", f"--regid={layout.USER}", "--clear-groups")
CONTROLLER = """
import time
from pathlib import Path

from hil import Controller
from neighbour import SHARE


class Mine(Controller):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        while Path("/run/hold-start").exists():
            time.sleep(0.05)

    def step(self, sample):
        while Path("/run/hang").exists():
            time.sleep(0.05)
        return {name: SHARE * each.max for name, each in self.actuators.items()}


class Broken(Mine):
    def __init__(self, *arguments):
        import a_package_that_is_not_there
"""
BUS = ("--bus", "local:wire")
OTHER = (*BUS, "--no-bench", "--controller", "pid")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A new guest, and the result of the first deploy to it."""
    need(os.geteuid() == 0, "the guest's namespaces need root")
    need(cgroup_parent(), "systemd needs the cgroup2 file system")
    need_tool("systemctl", "systemd")
    need_tool("sshd", "openssh-server")
    need_tool("ssh", "openssh-client")
    need_tool("sudo", "sudo")
    need(WHEELS.is_dir(), "the wheels are not downloaded: run `make test-deploy`")
    with booted(tmp_path_factory.mktemp("guest"), WHEELS) as guest:
        done = guest.deploy("bench", *BUS, "--json")
        assert done.returncode == 0, done.stderr
        yield guest, json.loads(done.stdout)


@pytest.fixture
def guest(first):
    return first[0]


@pytest.fixture
def mine():
    """A controller of two files, in a folder whose name would hurt a shell or a unit."""
    folder = Path("my $(rigs) 100%")
    folder.mkdir()
    (folder / "it's mine.py").write_text(CONTROLLER)
    (folder / "neighbour.py").write_text("SHARE = 0.5\n")
    return f"{folder}/it's mine.py"


def show(guest, name):
    return guest.run("systemctl", "show", layout.SERVICE, "-P", name).stdout.strip()


def version(guest):
    """What is installed, and whether it runs."""
    parts = sorted(path.name for path in guest.path(layout.RELEASES).iterdir())
    states = show(guest, "ActiveState"), show(guest, "UnitFileState")
    return guest.path(layout.UNIT).read_text(), parts, states


def is_deploying(guest):
    return guest.run("flock", "-n", layout.HOME / "lock", "true", check=False).returncode != 0


def plant(*options):
    """The words that run a plant in the guest, where the service's private bus is."""
    words = ["env", "-C", layout.STATE, "NUMBA_CACHE_DIR=plant-cache", layout.COMMAND, "plant"]
    return [*AS_SERVICE, *words, *BUS, "--mode", "lockstep", "--duration", 50, *options]


def assert_serves_as(guest, controller):
    folder = json.loads(guest.run(*plant("--json")).stdout)["folder"]
    hil("run", "--mode", "model", "--duration", 50, "--controller", controller, "--out", "model")
    served = guest.path(layout.STATE / folder / "signals.csv").read_text()
    assert served == Path("model/signals.csv").read_text()


def until_step(process, name):
    assert any(layout.STEPS[name] in line for line in process.stderr), "it never got there"


def test_the_first_deploy_starts_a_service_that_closes_the_loop(first):
    guest, result = first
    assert guest.run("python3", "-m", "ensurepip", "--version", check=False).returncode
    assert version(guest)[2] == ("active", "enabled")
    assert guest.path(f"/proc/{show(guest, 'MainPID')}").stat().st_uid != 0
    assert result["other_versions"] == {}
    assert result["bench"]["quick"]
    assert result["bench"]["bus"]["spec"].startswith("local:bench-")
    assert guest.path(result["bench"]["folder"] + "/report.html").exists()
    assert_serves_as(guest, "fsmpc-eso")


def test_systemd_finds_nothing_wrong_with_the_unit(guest):
    done = guest.run("systemd-analyze", "verify", layout.UNIT)
    assert done.stdout + done.stderr == ""
    assert (show(guest, "LimitRTPRIO"), show(guest, "LimitMEMLOCK")) == ("49", "infinity")


def test_the_service_compiled_nothing_and_cannot_write_what_root_runs(guest):
    (cache,) = guest.path(layout.CACHES).iterdir()
    compiled_s = [path.stat().st_mtime for path in cache.rglob("*.nbc")]
    assert max(compiled_s) < guest.path(layout.UNIT).stat().st_mtime
    environment = guest.path(f"/proc/{show(guest, 'MainPID')}/environ").read_text().split("\0")
    assert f"NUMBA_CACHE_DIR={layout.CACHES / cache.name}" in environment
    assert guest.run(*AS_SERVICE, "find", layout.HOME, layout.UNIT, "-writable").stdout == ""


def test_a_repeat_with_a_password_for_sudo_does_not_disturb_the_service(guest):
    before = version(guest), show(guest, "MainPID")
    words = ("guest-asked@127.0.0.1", "--ssh-option", "Port=2222", *BUS, "--no-bench")
    unasked, wrong = guest.deploy(*words), guest.deploy(*words, typed="guess\n")
    assert (unasked.returncode, wrong.returncode) == (2, 3)
    assert "wants a password" in unasked.stderr
    assert "Check the password" in wrong.stderr
    done = guest.deploy(*words, typed="open sesame\n")
    assert done.returncode == 0, done.stderr
    assert "sesame" not in done.stdout + done.stderr
    assert (version(guest), show(guest, "MainPID")) == before


def test_a_port_without_a_server_is_named(guest):
    done = guest.deploy("bench", "--ssh-option", "Port=2223")
    assert done.returncode == 3
    assert "Connection refused" in done.stderr
    assert "Nothing was changed" in done.stderr


def test_a_stop_is_clean_and_old_run_folders_go(guest):
    runs = guest.path(layout.STATE / "runs")
    guest.run("systemctl", "stop", layout.SERVICE)
    assert (show(guest, "ActiveState"), show(guest, "Result")) == ("inactive", "success")
    summaries = [json.loads(path.read_text()) for path in runs.glob("*/summary.json")]
    (own,) = [each for each in summaries if each["controller"]]
    assert own["error"] is None
    assert "ecu" in own["counts"]  # Only a node that was stopped in good order reports them.
    guest.run(*AS_SERVICE, "mkdir", *(layout.STATE / f"runs/old-{number}" for number in range(6)))
    guest.run("systemctl", "start", layout.SERVICE)
    assert len(list(runs.iterdir())) == 5


def test_a_controller_that_does_not_start_there_leaves_the_service_alone(guest, mine):
    before = version(guest), show(guest, "MainPID")
    done = guest.deploy("bench", *BUS, "--controller", f"{mine}:Broken")
    assert done.returncode == 3
    assert "a_package_that_is_not_there" in done.stderr
    assert (version(guest), show(guest, "MainPID")) == before


def test_a_version_that_does_not_come_up_is_rolled_back(guest):
    before = version(guest)
    done = guest.deploy("bench", "--no-bench", "--bus", "socketcan:can7")
    assert done.returncode == 3
    assert "did not come up" in done.stderr
    assert "Failed to start" in done.stderr
    assert "The old version is running again" in done.stderr
    assert version(guest) == before


def test_a_second_deploy_is_refused_and_ctrl_c_undoes_the_first(guest, mine):
    before = version(guest), show(guest, "MainPID")
    guest.path("/run/hold-start").touch()
    with guest.deploying("bench", *BUS, "--controller", f"{mine}:Mine") as process:
        until_step(process, "compile")
        second = guest.deploy("bench", *OTHER)
        process.send_signal(signal.SIGINT)
        assert process.wait(DEPLOY_PATIENCE_S) == 130
        assert "keeps the version from before" in process.stderr.read()
    wait_until(lambda: not is_deploying(guest))
    guest.path("/run/hold-start").unlink()
    assert second.returncode == 3
    assert "Another deploy" in second.stderr
    assert (version(guest), show(guest, "MainPID")) == before
    wait_until(lambda: not list(guest.path("/var/tmp").glob("btms-hil.*")))


def test_a_connection_that_drops_during_the_switch_brings_the_old_version_back(guest, mine):
    before = version(guest)
    guest.path("/run/hold-start").touch()
    with guest.deploying("bench", *BUS, "--no-bench", "--controller", f"{mine}:Mine") as process:
        until_step(process, "compile")
        (ssh,) = psutil.Process(process.pid).children()
        ssh.suspend()  # So that it cannot confirm, however late it is killed.
        guest.path("/run/hold-start").unlink()
        wait_until(lambda: guest.path(layout.UNIT).read_text() != before[0])
        ssh.kill()
        assert process.wait(DEPLOY_PATIENCE_S) == 3
        assert "The connection to bench failed" in process.stderr.read()
    wait_until(lambda: not is_deploying(guest))
    assert version(guest) == before


def test_a_bundle_brings_a_controller_that_is_restarted_when_it_dies_or_hangs(first, mine):
    guest, machine = first[0], first[1]["machine"]
    options = (*BUS, "--no-bench", "--arch", machine["arch"], "--python", machine["python"])
    path = guest.path("/var/tmp/mine.tar.gz")
    made = hil(
        "deploy", "--bundle", path, "--controller", f"{mine}:Mine", *options, env=offline(WHEELS)
    )
    assert made.returncode == 0, made.stderr
    old_parts = version(guest)[1]
    guest.run("tar", "-xf", "/var/tmp/mine.tar.gz", "-C", "/var/tmp")
    guest.run("sh", "/var/tmp/btms-hil-bundle/install.sh")
    code, rig = version(guest)[1]
    assert (code == old_parts[0], rig == old_parts[1]) == (True, False)

    guest.run("systemctl", "kill", "--signal=KILL", layout.SERVICE)
    wait_until(lambda: (show(guest, "NRestarts"), show(guest, "ActiveState")) == ("1", "active"))

    guest.path("/run/hang").touch()
    guest.run("systemd-run", "--unit=plant", *plant())
    log = ("journalctl", "--unit", layout.SERVICE)
    wait_until(lambda: "Watchdog timeout" in guest.run(*log).stdout)
    guest.run("systemctl", "stop", "plant")
    guest.path("/run/hang").unlink()
    wait_until(lambda: (show(guest, "NRestarts"), show(guest, "ActiveState")) == ("2", "active"))
    assert_serves_as(guest, f"{mine}:Mine")
    assert guest.run(*log).stdout.count("Watchdog timeout") == 1  # Never while it was idle.


def test_the_manual_removes_it_all(guest):
    manual = (Path(__file__).parents[2] / "docs" / "raspberry-pi.md").read_text()
    guest.run("sh", "-ec", re.search(r"## Removing it\n.*?```sh\n(.*?)```", manual, re.S)[1])
    assert show(guest, "LoadState") == "not-found"
    assert (
        guest.run(
            "find", "/etc", "/opt", "/var/lib", "/var/cache", "-maxdepth", 4, "-name", "btms-hil*"
        ).stdout
        == ""
    )
    assert layout.USER not in guest.path("/etc/passwd").read_text()
