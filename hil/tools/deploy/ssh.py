"""The target, reached with the system's ssh. No user's text is ever part of a remote command."""

import contextlib
import io
import json
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

from hil.core.errors import InputError, RunError
from hil.tools.deploy import bundle, layout
from hil.tools.deploy.machine import Machine

_DESTINATION = re.compile(
    r"(\w[\w.@-]*@)?(\w[\w.-]*|[0-9a-fA-F:]*:[0-9a-fA-F]*:[\w:.%]+)", re.ASCII
)
_OPTION = re.compile(r"[A-Za-z0-9]+=[^\n]+")
_FACTS = re.compile(rf"^{layout.FACTS}(\w+) (3\.\d+) (2\.\d+)\S* (root|sudo|password)$", re.M)
# After the user's, since ssh keeps the first value that it is given.
_OUR_OPTIONS = ("RemoteCommand=none", "ConnectTimeout=20", "ServerAliveInterval=15")
_SUDO = {"root": [], "sudo": ["sudo", "-n"], "password": ["sudo", "-S", "-k", "-p", ""]}
_SSH_FAILED = 255
# The archive is read by its length: the input then stays open, to show that we are still there.
_RECEIVE = (
    "folder=$(mktemp -d /var/tmp/btms-hil.XXXXXX) || exit; trap 'rm -rf \"$folder\"' EXIT; "
    'trap : HUP PIPE TERM; head -c "$1" | tar -xzmf - -C "$folder" && '
    f'sh "$folder/{bundle.FOLDER}/install.sh" --attended'
)


class Target:
    """The machine at the other end of ssh.

    Raises:
        InputError: The destination or an option is not of a form that ssh takes.
    """

    def __init__(self, destination: str, options: Sequence[str]) -> None:
        if not _DESTINATION.fullmatch(destination):
            raise InputError(
                f"{destination!r} is not USER@HOST, nor a host from ~/.ssh/config. "
                "Write it as in pi@raspberrypi.local, and a port as --ssh-option Port=2222."
            )
        for option in options:
            if not _OPTION.fullmatch(option):
                raise InputError(f"--ssh-option {option!r} is not KEY=VALUE, as in Port=2222.")
        self.fate = "Nothing was changed."
        """How things stand there, if the deploy ends now."""
        self._name = destination
        self._ssh = ["ssh", "-T", *(f"-o{each}" for each in (*options, *_OUR_OPTIONS))]
        self._sudo: list[str] = []
        self._password = b""

    def check(self, ask_password: Callable[[], str]) -> Machine:
        """Find what it is, and how to become root there. It changes nothing.

        Raises:
            InputError: An option is unknown to ssh, or a password is needed and none is given.
            RunError: It cannot be reached, or cannot be the ECU.
        """
        self._check_options()
        status, output = self._run(["sh", "-s"], bundle.script("check.sh"))
        if not (facts := _FACTS.search(output)):
            raise self._failure(status, output)
        arch, python, glibc, access = facts.groups()
        self._sudo = _SUDO[access]
        if access == "password":
            self._password = os.fsencode(ask_password()) + b"\n"
            if self._run([*self._sudo, "true"], self._password)[0]:
                raise RunError(
                    f"sudo on {self._name} refused. Check the password, and that the user is in "
                    f"the group sudo. {self.fate}"
                )
        return Machine(arch, python, glibc)

    def install(self, archive: IO[bytes], say: Callable[[str], None]) -> dict[str, Any] | None:
        """Send a bundle and follow its installer. Returns the benchmark's results, if it ran.

        Raises:
            RunError: It failed, or the connection did.
        """
        size_bytes = archive.seek(0, os.SEEK_END)
        archive.seek(0)
        with self._open([*self._sudo, "sh", "-c", _RECEIVE, "sh", str(size_bytes)]) as ssh:
            _send(ssh, io.BytesIO(self._password))
            _send(ssh, archive)
            return self._follow(ssh, say)

    def _follow(
        self, ssh: subprocess.Popen[bytes], say: Callable[[str], None]
    ) -> dict[str, Any] | None:
        bench: dict[str, Any] | None = None
        complaint = ""
        self.fate = "The target keeps the version from before, or goes back to it."
        for raw in ssh.stdout or ():
            line = raw.decode(errors="replace")
            if complaint or line.startswith(layout.ERROR):
                complaint += line
            elif line.startswith(layout.STEP):
                say(line.removeprefix(layout.STEP).strip())
            elif line.startswith(layout.BENCH) and line.endswith("\n"):
                bench = json.loads(line.removeprefix(layout.BENCH))
            elif line.startswith(layout.CONFIRM):
                self.fate = "Either version may be running: deploy again to be sure."
                _send(ssh, io.BytesIO(b"\n"))
            elif line.startswith(layout.DONE):
                ssh.wait()
                return bench
        raise self._failure(ssh.wait(), complaint)

    def _check_options(self) -> None:
        if shutil.which("ssh") is None:
            raise RunError("This machine has no ssh. Install openssh-client, or use --bundle.")
        command = [*self._ssh, "-G", "--", self._name]  # Reads the settings, and does not connect.
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode:
            raise InputError(
                f"ssh does not take its settings: {done.stderr.strip().rstrip('.')}. "
                "Check --ssh-option and ~/.ssh/config."
            )

    def _run(self, words: list[str], sent: bytes) -> tuple[int, str]:
        with self._open(words) as ssh:
            output = ssh.communicate(sent)[0]
            return ssh.returncode, output.decode(errors="replace")

    @contextlib.contextmanager
    def _open(self, words: list[str]) -> Iterator[subprocess.Popen[bytes]]:
        """ssh keeps the terminal and standard error, for its own questions and reasons."""
        remote = shlex.join(["env", f"PATH={layout.SYSTEM_PATH}", *words])
        command = [*self._ssh, "--", self._name, remote]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as ssh:
            try:
                yield ssh
            finally:
                ssh.terminate()
                assert ssh.stdin is not None
                with contextlib.suppress(BrokenPipeError):  # Something was still to be sent.
                    ssh.stdin.close()

    def _failure(self, status: int, output: str) -> RunError:
        if told := re.search(rf"^{layout.ERROR}(.*)", output, re.M | re.S):
            return RunError(told[1].strip())
        if status == _SSH_FAILED or status < 0:
            return RunError(
                f"The connection to {self._name} failed. Check that ssh can log in. {self.fate}"
            )
        return RunError(
            f"A command on {self._name} failed with status {status}, as said above. {self.fate}"
        )


def _send(ssh: subprocess.Popen[bytes], source: IO[bytes]) -> None:
    assert ssh.stdin is not None
    with contextlib.suppress(BrokenPipeError):  # Its output and its status will say why.
        shutil.copyfileobj(source, ssh.stdin)
        ssh.stdin.flush()
