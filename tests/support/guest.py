"""A target for `hil deploy`: real systemd, sshd and sudo in namespaces of their own."""

import contextlib
import os
import secrets
import subprocess
from pathlib import Path

import psutil

from tests.support.commands import HIL, PATIENCE_S, wait_until
from tests.support.emulation import offline

BOOT = Path(__file__).parents[1] / "emulated" / "boot-guest"
DEPLOY_PATIENCE_S = 600
_SSH_CONFIG = """
Host bench
  HostName 127.0.0.1
  Port 2222
  User guest-free
Host *
  IdentityFile {folder}/key
  IdentityAgent none
  UserKnownHostsFile {folder}/known_hosts
  StrictHostKeyChecking accept-new
  BatchMode yes
"""


class Guest:
    def __init__(self, pid, environment):
        self.root = Path(f"/proc/{pid}/root")
        self._enter = ["nsenter", f"--target={pid}"]
        self._environment = environment

    def path(self, name):
        return self.root / str(name).lstrip("/")

    def run(self, *words, check=True):
        """As root, in the guest."""
        command = [*self._enter, "--all", "env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin"]
        done = subprocess.run(
            [*command, *map(str, words)], capture_output=True, text=True, timeout=DEPLOY_PATIENCE_S
        )
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    @contextlib.contextmanager
    def deploying(self, *arguments):
        """This machine's `hil deploy`, on the guest's network, which is loopback alone."""
        command = [*self._enter, "--net", HIL, "deploy", *map(str, arguments)]
        command[:0] = "env", "--default-signal=INT"  # A job in the background ignores Ctrl-C.
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(command, text=True, env=self._environment, **pipes) as process:
            try:
                yield process
            finally:
                process.kill()

    def deploy(self, *arguments, typed=""):
        with self.deploying(*arguments) as process:
            output = process.communicate(typed, timeout=DEPLOY_PATIENCE_S)
        assert "Traceback" not in output[1]
        return subprocess.CompletedProcess(arguments, process.returncode, *output)


def cgroup_parent():
    """This process's group in the unified hierarchy, or None if there is none."""
    mounts = [each.mountpoint for each in psutil.disk_partitions(True) if each.fstype == "cgroup2"]
    own = Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip()
    return Path(mounts[0], own) if mounts else None


@contextlib.contextmanager
def _cgroup():
    """systemd manages all that is below its own group, so it gets a new one."""
    group = cgroup_parent() / f"btms-hil-test-{secrets.token_hex(4)}"
    group.mkdir()
    try:
        yield group
    finally:
        wait_until(lambda: "populated 0" in (group / "cgroup.events").read_text())
        for folder, _, _ in os.walk(group, topdown=False):
            Path(folder).rmdir()


def _client_environment(folder, wheels):
    """ssh finds its settings by the password file, so a wrapper points it to the test's."""
    subprocess.run(
        ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / "key"], check=True
    )
    (folder / "config").write_text(_SSH_CONFIG.format(folder=folder))
    (folder / "ssh").write_text(f'#!/bin/sh\nexec /usr/bin/ssh -F "{folder}/config" "$@"\n')
    (folder / "ssh").chmod(0o755)
    return offline(wheels) | {"PATH": f"{folder}:{os.environ['PATH']}"}


@contextlib.contextmanager
def booted(folder, wheels):
    environment = _client_environment(folder, wheels)
    (folder / "memory").mkdir()
    spaces = ["--mount", "--pid", "--net", "--uts", "--ipc", "--cgroup", "--kill-child"]
    boot = ["setpriv", "--pdeathsig=KILL", "unshare", *spaces, BOOT, "memory", "key.pub"]
    with _cgroup() as group:
        command = ["sh", "-c", 'echo $$ >"$0" && exec "$@"', group / "cgroup.procs", *boot]
        with subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, start_new_session=True
        ) as unshare:
            try:
                yield _once_up(unshare, environment)
            finally:
                unshare.kill()
                unshare.wait(PATIENCE_S)


def _once_up(unshare, environment):
    def systemd():
        assert unshare.poll() is None, "the guest did not boot"
        return [each for each in psutil.Process(unshare.pid).children() if each.name() == "systemd"]

    wait_until(systemd)
    guest = Guest(systemd()[0].pid, environment)
    wait_until(lambda: guest.run("systemctl", "is-active", "sshd", check=False).returncode == 0)
    return guest
