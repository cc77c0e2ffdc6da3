"""On the target: installs a version beside the running one, and tries it as the service's user."""

import contextlib
import grp
import json
import os
import pwd
import resource
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hil.core.errors import RunError
from hil.tools.deploy import layout

_ENVIRONMENT = {"PATH": layout.SYSTEM_PATH, "LANG": "C.UTF-8"}
_BENCH_WITHIN_S = 1800
_STOP_WITHIN_S = 20
_SHOWN_LINES = 8


def run(*words: str | Path) -> str:
    """Run a command as root, and return its output.

    Raises:
        RunError: It failed.
    """
    with _started(list(words), env=_ENVIRONMENT, stderr=subprocess.STDOUT) as process:
        output: str = process.communicate()[0]
    if process.returncode:
        raise RunError(f"`{' '.join(map(str, words[:3]))}` failed on the target:\n{_tail(output)}")
    return output


def make_user() -> None:
    run("groupadd", "--system", "--force", "dialout")  # The unit names it. Debian has it already.
    try:
        pwd.getpwnam(layout.USER)
    except KeyError:
        home = f"--home-dir={layout.STATE}"
        run("useradd", "--system", "--user-group", home, "--shell=/usr/sbin/nologin", layout.USER)


def install_wheels(bundle: Path, folder: Path) -> None:
    """Make an environment without the target's pip or ensurepip, which it may not have."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    (pip,) = bundle.glob("wheels/pip-*.whl")
    wheels = [each for each in bundle.glob("wheels/*.whl") if each != pip]
    options = ["--isolated", "--no-index", "--no-deps", "--no-cache-dir", "--no-compile", "--quiet"]
    run(folder / "bin" / "python", pip / "pip", "install", *options, *wheels)


def install(bundle: Path, manifest: layout.Manifest) -> None:
    """A part that is there already is one that the installed unit uses, and so is whole."""
    if not manifest.code_dir.exists():
        install_wheels(bundle, manifest.code_dir)
        # The service cannot write byte code there. A file that does not compile is one not used.
        with contextlib.suppress(RunError):
            run(sys.executable, "-m", "compileall", "-qq", "-j0", manifest.code_dir / "lib")
    if not manifest.rig_dir.exists():
        shutil.copytree(bundle / "rig", manifest.rig_dir, copy_function=shutil.copyfile)
        for path in [manifest.rig_dir, *manifest.rig_dir.rglob("*")]:
            path.chmod(0o755 if path.is_dir() else 0o644)
    for folder in (layout.STATE, manifest.cache_dir):
        folder.mkdir(parents=True, exist_ok=True)
        shutil.chown(folder, layout.USER, layout.USER)


def compile_kernels(manifest: layout.Manifest) -> None:
    """Start the ECU as the service will, but off the real bus, until it says that it is ready.

    Raises:
        RunError: It does not.
    """
    name = f"btms-hil-trial-{secrets.token_hex(4)}"
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        listener.bind(f"\0{name}")
        listener.settimeout(0.2)
        out = stack.enter_context(tempfile.TemporaryDirectory())
        shutil.chown(out, layout.USER)
        words = ["ecu", str(manifest.rig_dir / "rig.toml"), f"--bus=local:{name}", f"--out={out}"]
        ecu, complaint = stack.enter_context(_hil(manifest, words, NOTIFY_SOCKET=f"@{name}"))
        give_up_s = time.monotonic() + layout.START_WITHIN_S
        while ecu.poll() is None and time.monotonic() < give_up_s:
            with contextlib.suppress(TimeoutError):
                if listener.recv(64) == b"READY=1":
                    return
        reason = complaint() or f"It was not ready after {layout.START_WITHIN_S} s."
        if "ModuleNotFoundError" in reason:
            reason += "\nAdd the package with --with, or your own file with --include."
        raise RunError(f"The new ECU does not start on the target:\n{reason}")


def bench(manifest: layout.Manifest) -> dict[str, Any]:
    """Run the quick benchmark on the target. Returns its results.

    Raises:
        RunError: It could not run. A missed target is no failure.
    """
    limits = {
        resource.RLIMIT_RTPRIO: layout.MAX_PRIORITY,
        resource.RLIMIT_MEMLOCK: resource.RLIM_INFINITY,
    }
    for kind, limit in limits.items():  # The unit's, for it to inherit. A container may refuse.
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(kind, (limit, limit))
    words = ["bench", "--quick", "--json", f"--bus=local:bench-{secrets.token_hex(4)}"]
    with _hil(manifest, words) as (process, complaint):
        try:
            results: dict[str, Any] = json.loads(process.communicate(timeout=_BENCH_WITHIN_S)[0])
        except (ValueError, subprocess.TimeoutExpired):
            raise RunError(
                f"The benchmark failed on the target; --no-bench leaves it out:\n{complaint()}"
            ) from None
    return results | {"folder": str(layout.STATE / results["folder"])}


def prune(unit: str) -> None:
    """Remove each part and cache that this text of the unit does not name."""
    for path in [*layout.RELEASES.glob("*"), *layout.CACHES.glob("*")]:
        if path.name not in unit:
            shutil.rmtree(path)


@contextlib.contextmanager
def _hil(
    manifest: layout.Manifest, words: list[str], **variables: str
) -> Iterator[tuple[subprocess.Popen[str], Callable[[], str]]]:
    """The new `hil` as the service's user, and a way to read the end of its standard error."""
    user = pwd.getpwnam(layout.USER)
    variables |= {"HOME": str(layout.STATE), "NUMBA_CACHE_DIR": str(manifest.cache_dir)}
    with (
        tempfile.NamedTemporaryFile() as log,
        _started(
            [manifest.code_dir / "bin" / "python", "-I", "-m", "hil", *words],
            env=_ENVIRONMENT | variables,
            stderr=log,
            user=user.pw_uid,
            group=user.pw_gid,
            extra_groups=os.getgrouplist(layout.USER, grp.getgrnam("dialout").gr_gid),
            cwd=layout.STATE,
        ) as process,
    ):
        yield process, lambda: _tail(Path(log.name).read_text(errors="replace"))


@contextlib.contextmanager
def _started(words: list[str | Path], **options: Any) -> Iterator[subprocess.Popen[str]]:
    """A process that does not outlive the block, and that no terminal's signal reaches."""
    options |= {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "errors": "replace"}
    with subprocess.Popen(words, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_STOP_WITHIN_S)
                process.kill()


def _tail(output: str) -> str:
    lines = output.strip().splitlines()[-_SHOWN_LINES:]
    return "\n".join(f"  {line.removeprefix(layout.ERROR)}" for line in lines)
