"""The program that `install.sh` runs on the target, as root, in the bundle's folder.

The running service is left alone until the last step, which is undone if anything fails. With
`--attended`, `hil deploy` is at the other end of standard input: its leaving is an interruption,
and the new version stays only if it answers when asked.
"""

import contextlib
import errno
import fcntl
import json
import os
import platform
import signal
import sys
import threading
from pathlib import Path

from hil.core.errors import HilError, InputError, RunError
from hil.tools.deploy import layout, release, service
from hil.tools.deploy.machine import Machine

_CONFIRM_WITHIN_S = 30


class _Installer:
    def __init__(self, bundle: Path, *, is_attended: bool) -> None:
        self._bundle = bundle
        self._manifest = layout.Manifest.read(bundle)
        self._is_attended = is_attended
        self._is_interrupted = False
        self._may_break_off = False
        self._answer = threading.Event()

    def main(self) -> None:
        _check_fit(self._manifest)
        os.umask(0o022)
        _lock()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._interrupt)
        if self._is_attended:
            threading.Thread(target=self._listen, daemon=True).start()
        switch = service.Switch()
        try:
            self._prepare()
            self._step("switch")
            switch.forward((self._bundle / layout.SERVICE).read_text(), self._check_interrupt)
            self._confirm()
        except (RunError, OSError, KeyboardInterrupt) as error:
            fate = switch.back()
            with contextlib.suppress(OSError):
                release.prune(service.installed_unit())
            raise RunError(f"{_reason(error)}\n{fate}") from None
        self._step("prune")
        with contextlib.suppress(OSError):  # The new version runs. The next deploy tries again.
            layout.COMMAND.unlink(missing_ok=True)
            layout.COMMAND.symlink_to(self._manifest.code_dir / "bin" / "hil")
            release.prune(service.installed_unit())
        _tell(layout.DONE, f"{layout.SERVICE} is running.")

    def _prepare(self) -> None:
        """All that can be broken off at any moment."""
        try:
            self._may_break_off = True
            self._check_interrupt()
            self._step("prepare")
            release.make_user()
            release.prune(service.installed_unit())
            self._step("install")
            release.install(self._bundle, self._manifest)
            self._step("compile")
            release.compile_kernels(self._manifest)
            if self._manifest.has_bench:
                self._step("bench")
                results = release.bench(self._manifest)
                report = f"{results['folder']}/report.html"
                _tell(layout.BENCH, json.dumps(results) if self._is_attended else report)
        finally:
            self._may_break_off = False

    def _step(self, name: str) -> None:
        _tell(layout.STEP, layout.STEPS[name])

    def _confirm(self) -> None:
        """A network that has gone silent closes nothing, so ask."""
        self._check_interrupt()
        if self._is_attended:
            _tell(layout.CONFIRM, "the new version is up")
            if not self._answer.wait(_CONFIRM_WITHIN_S):
                raise KeyboardInterrupt

    def _listen(self) -> None:
        with contextlib.suppress(OSError):
            while os.read(sys.stdin.fileno(), 1):
                self._answer.set()
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def _interrupt(self, *_: object) -> None:
        self._is_interrupted = True
        if self._may_break_off:
            self._may_break_off = False
            raise KeyboardInterrupt

    def _check_interrupt(self) -> None:
        if self._is_interrupted:
            raise KeyboardInterrupt


def _check_fit(manifest: layout.Manifest) -> None:
    if os.geteuid() != 0:
        raise InputError("Installing a service needs root. Run `sudo sh install.sh`.")
    here = Machine(platform.machine(), f"3.{sys.version_info.minor}")
    if here != (meant := Machine(manifest.arch, manifest.python)):
        raise InputError(
            f"This bundle is for {meant}, and the target is {here}. "
            f"Make one with `--arch {here.arch} --python {here.python}`."
        )


def _lock() -> None:
    """Until this process ends."""
    layout.RELEASES.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(layout.HOME / "lock", os.O_RDONLY | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise RunError("Another deploy is at work on the target. Try again after it.") from None


def _reason(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "The deploy was interrupted."
    if os.strerror(errno.ENOSPC) in str(error):
        return "The target's disk is full. Make room, for example with `sudo apt clean`."
    if isinstance(error, OSError):
        return f"The target's system refused: {error}. Check that its disk is not read-only."
    return str(error)


def _tell(kind: str, text: str) -> None:
    """Unbuffered, and never a failure: the work must go on when the connection has gone."""
    rest = f"{kind}{text}\n".encode(errors="replace")
    with contextlib.suppress(OSError):
        while rest:
            rest = rest[os.write(sys.stdout.fileno(), rest) :]


if __name__ == "__main__":
    try:
        _Installer(Path.cwd(), is_attended="--attended" in sys.argv).main()
    except (HilError, OSError) as _error:
        _tell(layout.ERROR, _reason(_error) if isinstance(_error, OSError) else str(_error))
        sys.exit(getattr(_error, "exit_status", RunError.exit_status))
