"""On the target: changes the service to a new unit, and back if that does not come up."""

import contextlib
import os
import time
from collections.abc import Callable

from hil.core.errors import RunError
from hil.tools.deploy import layout
from hil.tools.deploy.release import run

_SETTLE_S = 3


def installed_unit() -> str:
    """Its text, which is empty if there is none."""
    return layout.UNIT.read_text() if layout.UNIT.exists() else ""


class Switch:
    """Remembers the service as it is now."""

    def __init__(self) -> None:
        self._old_unit = installed_unit()
        self._was_running = _property("ActiveState") in ("active", "activating")
        self._was_enabled = _property("UnitFileState") == "enabled"
        self._has_begun = False

    def forward(self, unit: str, check_interrupt: Callable[[], None]) -> None:
        """A service that already runs this unit is not disturbed.

        Raises:
            RunError: The new one does not come up and stay up.
        """
        if unit == self._old_unit and self._was_enabled and _property("ActiveState") == "active":
            return
        os.sync()  # No unit may name files that a power cut could still lose.
        check_interrupt()
        self._has_begun = True
        _put(unit)
        run("systemctl", "enable", layout.SERVICE)
        run("systemctl", "stop", layout.SERVICE)
        since_s = time.time()
        with contextlib.suppress(RunError):  # The journal says more than systemctl does.
            run("systemctl", "start", layout.SERVICE)
            process = _property("MainPID")
            time.sleep(_SETTLE_S)
            if _property("ActiveState") == "active" and _property("MainPID") == process:
                return
        raise RunError(f"The new service did not come up:\n{_log(since_s)}")

    def back(self) -> str:
        """Undo whatever `forward` did. Returns a sentence on how things stand."""
        if not self._has_begun:
            return "The service was not touched."
        try:
            run("systemctl", "stop", layout.SERVICE)
            if not self._was_enabled:
                with contextlib.suppress(RunError):  # There may be no unit to disable.
                    run("systemctl", "disable", layout.SERVICE)
            _put(self._old_unit)
            if self._was_running:
                run("systemctl", "start", layout.SERVICE)
                return "The old version is running again."
        except (RunError, OSError):
            return f"The old version does not start either. See `journalctl -u {layout.SERVICE}`."
        return "The old version is back, and stopped." if self._old_unit else "No service is left."


def _property(name: str) -> str:
    return run("systemctl", "show", layout.SERVICE, f"--property={name}", "--value").strip()


def _put(unit: str) -> None:
    if unit:
        partial = layout.UNIT.with_suffix(".partial")
        with partial.open("w") as file:
            file.write(unit)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(layout.UNIT)
    else:
        layout.UNIT.unlink(missing_ok=True)
    run("systemctl", "daemon-reload")


def _log(since_s: float) -> str:
    with contextlib.suppress(RunError):
        run("journalctl", "--sync")
    options = [f"--since=@{since_s:.6f}", "--output=cat", "--lines=12", "--quiet"]
    lines = run("journalctl", f"--unit={layout.SERVICE}", *options).splitlines()
    return "\n".join(f"  {line}" for line in lines)
