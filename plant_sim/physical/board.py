"""The link to the board. Once a run has started, no call here waits or raises."""

from functools import partial

from hil.bus.adapters.reopener import Reopener
from hil.bus.adapters.serial_line import stable_path
from hil.core.clock import Clock
from hil.core.errors import RunError, Warn
from plant_sim.physical import wire
from plant_sim.physical.port import BoardPort, open_port
from plant_sim.physical.wire import SAFE_DUTIES, Alarm, Duties, Report

STALE_AFTER_MS = 1000
"""From a command until the report that echoes it is too old to use. The board waits as long."""
SEND_EVERY_MS = 50
_MAX_LINES_AT_ONCE = 32
_WAIT_S = 0.005
_RESUME_WITHIN_S = 2.0
_CANCEL_WITHIN_S = 0.5
_FLASH = "Check plant.port, and flash the sketch that `hil init NAME --rig dummy-cell` writes."


class Board:
    """Each command carries the host's time as a token, and each report echoes the last one.

    So a report's age is known on one clock, however long it lay in a buffer, and a link that works
    only one way goes stale too. Nothing is written to a port until our firmware has spoken on it.

    Raises:
        RunError: The port does not open, or our firmware does not answer on it in time.
    """

    report: Report
    """The newest, however old."""

    def __init__(self, path: str, cutoff_counts: int, timeout_s: float, clock: Clock) -> None:
        self.is_fresh = False
        """Whether `report` was young enough to use at the last `listen`."""
        self._path = path
        self._cutoff_counts = cutoff_counts
        self._clock = clock
        self._warn: Warn = lambda kind, detail: None
        self._port: BoardPort | None = open_port(path)
        self._open_again = partial(open_port, stable_path(path))
        self._reopener: Reopener[BoardPort] | None = None
        self._is_ours = False
        self._uptime_ms: int | None = None
        self._refusal: str | None = None
        self._is_other_version = False
        self._fresh_until_ms = self._due_ms = self._now_ms()
        try:
            if not self._take_command(timeout_s):
                raise RunError(self._why_no_answer(timeout_s))
        except BaseException:
            self.close()
            raise

    def start(self, warn: Warn) -> None:
        """Get past what has piled up since the handshake. If that fails, the report is stale."""
        self._take_command(_RESUME_WITHIN_S)
        self._warn = warn

    def listen(self) -> None:
        """Take in the reports that have come."""
        if self._reopener is not None and (port := self._reopener.wait(0)) is not None:
            self._port, self._reopener = port, None
        try:
            for _ in range(_MAX_LINES_AT_ONCE):
                if self._port is None or (line := self._port.lines.read(0)) is None:
                    break
                self._take(line)
        except OSError as error:
            self._lose(error)
        self.is_fresh = self._is_ours and self._now_ms() < self._fresh_until_ms

    @property
    def is_command_due(self) -> bool:
        return self._now_ms() >= self._due_ms

    def send(self, duties: Duties) -> None:
        """If the port has no room for it, the next command stands in."""
        now_ms = self._now_ms()
        self._due_ms = now_ms + SEND_EVERY_MS
        if self._port is not None and self._is_ours:
            line = wire.command_line(now_ms % wire.TOKEN_MODULUS, duties, self._cutoff_counts)
            try:
                self._port.lines.write(line)
            except OSError as error:
                self._lose(error)

    def close(self) -> None:
        """Turn the heater off and the cooling on now, as the board itself would in a second."""
        self.send(SAFE_DUTIES)
        if self._port is not None:
            self._port.close()
        if self._reopener is not None:
            self._reopener.cancel(_CANCEL_WITHIN_S)
        self._port = self._reopener = None

    def _now_ms(self) -> int:
        return self._clock.now_ns() // 1_000_000

    def _take_command(self, timeout_s: float) -> bool:
        """Send the safe duties until the board obeys. Most boards reboot as their port opens."""
        self._fresh_until_ms = started_ms = self._now_ms()
        while not self._is_other_version and self._now_ms() - started_ms < 1000 * timeout_s:
            self.listen()
            is_new = self.is_fresh and self._fresh_until_ms >= started_ms + STALE_AFTER_MS
            if is_new and not self.report.alarms & Alarm.HOST_SILENT:
                return True
            if self.is_command_due:
                self.send(SAFE_DUTIES)
            self._clock.sleep(_WAIT_S)
        return False

    def _why_no_answer(self, timeout_s: float) -> str:
        if self._port is None:
            return f"{self._path} went away during the handshake. Check the board's USB cable."
        if self._is_ours:
            return (
                f"The board on {self._path} reports, but took no command in {timeout_s:g} s. "
                "See that nothing is wired to its pin 0, and that its supply is steady."
            )
        if self._refusal is not None:
            return f"The device on {self._path} sent {self._refusal}. {_FLASH}"
        return f"No line came from {self._path} in {timeout_s:g} s. {_FLASH}"

    def _take(self, line: bytes) -> None:
        try:
            report = wire.parse_report(line)
        except ValueError as error:
            self._refusal = str(error)
            self._is_other_version = isinstance(error, wire.OtherVersionError)
            self._warn("bad_line", f"the board sent {error}")
            return
        if self._uptime_ms is not None:
            ahead_ms = (report.uptime_ms - self._uptime_ms) % wire.UPTIME_MODULUS
            if ahead_ms > wire.UPTIME_MODULUS // 2:
                self._warn("board_reset", "the board has restarted")
        self.report, self._uptime_ms, self._is_ours = report, report.uptime_ms, True
        now_ms = self._now_ms()
        age_ms = (now_ms - report.token) % wire.TOKEN_MODULUS
        self._fresh_until_ms = now_ms - age_ms + STALE_AFTER_MS

    def _lose(self, error: OSError) -> None:
        assert self._port is not None
        self._warn("board_lost", f"{self._path} is lost: {error.strerror or error}")
        self._reopener = Reopener(self._port, BoardPort.close, self._open_again)
        self._port, self._is_ours = None, False
