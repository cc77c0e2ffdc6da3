"""What the plant tells the ECU to change, and when."""

from collections.abc import Iterable

from hil.bus.calibration import as_signals, name_id
from hil.rig.changes import Change

_REPEATS = 3


class ChangeSender:
    """Sends a change before each of three steps, and all again when asked. It awaits no answer.

    So a run's frames do not depend on when an answer comes, and a restarted ECU catches up.
    """

    def __init__(self, changes: Iterable[Change], period_ns: int) -> None:
        self._period_ns = period_ns
        self._due: dict[int, list[Change]] = {}
        self._latest: dict[str, tuple[int, float]] = {}
        self._quiet_from = 0
        for change in changes:
            self.add(change)

    def add(self, change: Change) -> None:
        self._due.setdefault(change.step(self._period_ns), []).append(change)

    def frames(self, step: int, *, is_refresh: bool) -> list[dict[str, float]]:
        """The values of each SettingChange to send before this step."""
        for change in self._due.pop(step, ()):
            self._latest.pop(change.key, None)  # One may be possible only after another.
            self._latest[change.key] = step, change.value
            self._quiet_from = step + _REPEATS
        if step >= self._quiet_from and not is_refresh:
            return []
        return [
            {"setting_id": name_id(key), **as_signals(value)}
            for key, (since, value) in self._latest.items()
            if is_refresh or step < since + _REPEATS
        ]
