"""Where Windows differs from Linux. macOS counts as Linux here, since it has what a bus needs."""

import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterable

from hil.core.errors import RunError

IS_WINDOWS = sys.platform == "win32"

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, *(() if IS_WINDOWS else (signal.SIGHUP,)))
"""Ctrl-C, `kill`, and a closed terminal."""

_PLAIN_WORD = re.compile(r"[\w+=:./\\-]+")


def require_linux(what: str, otherwise: str = "") -> None:
    """Refuse on Windows. `what` starts the sentence, and `otherwise` is a cure that works there.

    As in `require_linux("A replay on a bus", "leave out --bus")`.

    Raises:
        RunError: This is Windows.
    """
    if IS_WINDOWS:
        cure = "Run it on Linux or in WSL2" + (f", or {otherwise}" if otherwise else "")
        raise RunError(f"{what} needs Linux, and this is Windows. {cure}.")


def heeded_stop_signals() -> list[signal.Signals]:
    """Under nohup, a closed terminal is none."""
    return [
        each
        for each in STOP_SIGNALS
        if each.name != "SIGHUP" or signal.getsignal(each) != signal.SIG_IGN
    ]


def signal_main_thread(thread: int, number: int) -> None:
    """From another thread, so that it ends a sleep too. On Windows only SIGINT does that."""
    if IS_WINDOWS:
        signal.raise_signal(number)
    else:
        signal.pthread_kill(thread, number)


def file_name(path: str) -> str:
    """Without its folders, whichever system it was recorded on."""
    return re.split(r"[/\\]", path)[-1]


def command_line(words: Iterable[str]) -> str:
    """For the user to paste into a shell. Windows's cmd knows no single quotes."""
    if not IS_WINDOWS:
        return shlex.join(words)
    # list2cmdline quotes only a word with a space, and PowerShell also reads , ( and @ itself.
    return " ".join(
        each if _PLAIN_WORD.fullmatch(each) else '"' + subprocess.list2cmdline([f" {each}"])[2:]
        for each in words
    )


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
