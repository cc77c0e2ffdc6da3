"""Python for Windows under Wine, with the bench installed as from its wheel."""

import contextlib
import os
import subprocess
import zipfile
from pathlib import Path

from hil.tools.deploy import own_wheel
from tests.support.emulation import BUILD, need, need_tool

PYTHON = BUILD / "windows-python" / "python.exe"
PATIENCE_S = 600
_WINE, _SERVER = Path("/usr/lib/wine/wine64"), Path("/usr/lib/wine/wineserver")
# Wine would offer to download Mono and Gecko, write to the user's menus, and debug a crash.
_DISABLED = "mscoree,mshtml,winemenubuilder.exe,winedbg.exe="
_OFFLINE = ("unshare", "--net", *(["--map-current-user"] if os.geteuid() else []))


class Wine:
    """Each of its processes is without a network, and has nothing of this one's environment."""

    def __init__(self, folder):
        self.drive_c = folder / "prefix" / "drive_c"
        self.environment = {
            "PATH": os.defpath,
            "HOME": str(folder),
            "LANG": "C.UTF-8",  # For file names. Programs get the code page 1252.
            "WINEPREFIX": str(self.drive_c.parent),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": _DISABLED,
            "PYTHONPATH": r"C:\bench",
            **{name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")},
        }

    @contextlib.contextmanager
    def started(self, *arguments):
        """Python in the background. Its output is read as a Windows program would read it."""
        with subprocess.Popen(
            [*_OFFLINE, _WINE, PYTHON, *map(str, arguments)],
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="cp1252",
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def python(self, *arguments):
        with self.started(*arguments) as process:
            stdout, stderr = process.communicate(timeout=PATIENCE_S)
        return subprocess.CompletedProcess(arguments, process.returncode, stdout, stderr)

    def hil(self, *arguments):
        return self.python("-m", "hil", *arguments)

    def path(self, path):
        """As Windows names it."""
        path = Path(path).resolve()
        drive, root = ("C", self.drive_c) if path.is_relative_to(self.drive_c) else ("Z", "/")
        return "\\".join([f"{drive}:", *path.relative_to(root).parts])

    def call(self, *words, check=True):
        """With no pipes, which the services that it starts would keep open."""
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        words = [*_OFFLINE, *words]
        subprocess.run(words, env=self.environment, timeout=PATIENCE_S, check=check, **quiet)


@contextlib.contextmanager
def booted(folder):
    """With a prefix in `folder`. No process of that prefix outlives the block."""
    need(_WINE.exists(), "there is no Wine: install the Debian package wine64")
    need_tool("unshare", "util-linux")
    need(PYTHON.exists(), "Python for Windows is not downloaded: run `make test-wine`")
    wine = Wine(folder)
    wine.drive_c.parent.mkdir()
    try:
        wine.call(_SERVER, "--persistent")
        wine.call(_WINE, "wineboot", "--init")
        with zipfile.ZipFile(own_wheel.pack(folder)) as wheel:
            wheel.extractall(wine.drive_c / "bench")
        yield wine
    finally:
        wine.call(_SERVER, "--kill", check=False)
        wine.call(_SERVER, "--wait")
