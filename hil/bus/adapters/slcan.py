"""python-can's slcan interface, on a serial line that can be trusted.

python-can formats and parses the frames. Its own reading and writing are replaced, because they
raise on a damaged line, never recover from a byte that is not UTF-8, report an acknowledgement as
an empty queue, and wait without limit for the port to drain.
"""

import contextlib
import errno
import math
import re
import time
from pathlib import Path
from typing import Any

import can
from can.interfaces.slcan import slcanBus
from can.util import dlc2len

from hil.bus import bitrates
from hil.bus.adapters.bounded import close_quietly
from hil.bus.adapters.serial_line import SerialLine, reserved
from hil.bus.spec import BusSpec, Options
from hil.bus.wire import Wire
from hil.core.errors import InputError, Warn

JOIN_DIALOUT = "Run `sudo usermod -aG dialout $USER`, and log in again"
SEND_TIMEOUT_S = 0.002
"""Always the same, since a change makes pyserial set the port up anew."""

_KBIT_COMMANDS = {10: "S0", 20: "S1", 50: "S2", 100: "S3", 125: "S4", 250: "S5", 500: "S6"}
_RATE_COMMANDS = {1000 * rate: command for rate, command in (_KBIT_COMMANDS | {1000: "S8"}).items()}
_RATES_OF_S7_BPS = 750_000, 800_000
_DATA_RATE_COMMANDS = {2_000_000: "Y2", 5_000_000: "Y5"}
_RATE_COMMAND = re.compile(r"[Ss][0-9A-Za-z]{1,16}")
_OK, _REFUSAL = b"\r", b"\a"
_BACKLOG_BYTES = 220  # Ten frames on their way to a UART, as SocketCAN queues.
_ASK_EVERY_S = 0.1
_SETTLE_S = 0.05
_ANSWER_WITHIN_S = 0.5
_MAX_LINES_AT_ONCE = 256
_TIME_STAMP_DIGITS = 4
# Noise may precede a frame, unless its first letter is a hexadecimal digit too.
_FRAME = re.compile(
    rb"(?:(?:[tr]|^[db])[0-7][0-9A-F]{2}|(?:[TRx]|^[DB])[01][0-9A-F]{7})"
    rb"(?P<dlc>[0-9A-F])(?P<rest>[0-9A-Fa-f]*)\r"
)
# Acknowledgements and answers, and the commands of a host at the far end of a plain cable.
_HARMLESS = re.compile(rb"(?:[zZCOL]|[SY]\d|[VvNF]\w*)?\r")


def latency_timer_ms(device: str) -> int | None:
    """How long an FTDI chip holds received bytes back. Other adapters have no such timer."""
    with contextlib.suppress(OSError, ValueError):
        return int(latency_timer_file(device).read_text())
    return None


def latency_timer_file(device: str) -> Path:
    return Path("/sys/bus/usb-serial/devices", Path(device).resolve().name, "latency_timer")


def rate_commands(wire: Wire, options: Options) -> list[str]:
    """The commands that set the wire's bit rates.

    Raises:
        InputError: Adapters have no command for a bit rate, or do not agree on it.
    """
    command = options.get("bitrate_command", _RATE_COMMANDS.get(wire.bitrate_bps))
    if command is None:
        raise InputError(
            f"{bitrates.refusal('slcan', 'bitrate_bps', wire.bitrate_bps, _RATE_COMMANDS)} "
            "Adapters differ beyond those: S7 is 750 or 800 kbit/s, and some ignore S9. If your "
            "adapter's manual has a command for this rate, give it as in "
            "--bus-option bitrate_command=S7."
        )
    if not _RATE_COMMAND.fullmatch(str(command)):
        raise InputError(f"bitrate_command = {command!r} sets no bit rate. Write it as in S7.")
    meanings_bps = [rate for rate, each in _RATE_COMMANDS.items() if each == command]
    meanings_bps += _RATES_OF_S7_BPS if command == "S7" else ()
    if meanings_bps and wire.bitrate_bps not in meanings_bps:
        raise InputError(
            f"bitrate_command = {command} sets {' or '.join(map(str, meanings_bps))} bit/s, but "
            f"bus.bitrate_bps is {wire.bitrate_bps}. Make them agree."
        )
    if not (data_bps := wire.data_bitrate_bps):
        return [str(command)]
    if data_bps not in _DATA_RATE_COMMANDS:
        raise bitrates.refusal("slcan", "data_bitrate_bps", data_bps, _DATA_RATE_COMMANDS)
    return [str(command), _DATA_RATE_COMMANDS[data_bps]]


class SlcanBus(slcanBus):
    """It waits up to `boot_s` for the adapter to answer, since some boards restart when opened.

    Raises:
        OSError: The port is in use, or goes away.
        can.CanInitializationError: It cannot be opened, or the adapter refuses the bit rate.
    """

    _line: SerialLine | None = None

    def __init__(
        self, spec: BusSpec, bitrate_bps: int, commands: list[str], boot_s: float, warn: Warn
    ) -> None:
        if "timeout" in spec.options:
            raise InputError("'timeout' cannot be among bus.options for slcan. Leave it out.")
        ours = {"tty_baudrate": spec.baud, "sleep_after_open": 0, "timeout": 0}
        options: dict[str, Any] = {**spec.options, **ours}
        with reserved(spec.device):
            super().__init__(spec.device, **options)
        self._warn = warn
        self._has_sent = False
        port = self.serialPortOrig
        try:
            self._line = SerialLine(port, _OK + _REFUSAL, _BACKLOG_BYTES)
            port.write_timeout = SEND_TIMEOUT_S
            with contextlib.suppress(ValueError, NotImplementedError):
                port.set_low_latency_mode(True)
            self.is_answering = self._await_adapter(boot_s)
            """Whether the device has said anything. One that has not may still be an adapter."""
            if not self._start(commands):
                fd = " with CAN FD" * (len(commands) > 1)
                raise can.CanInitializationError(f"the adapter refuses {bitrate_bps} bit/s{fd}")
        except BaseException:
            self._is_shutdown = True
            close_quietly(port.close)
            raise

    def _await_adapter(self, boot_s: float) -> bool:
        assert self._line is not None
        until_s = time.monotonic() + boot_s
        while (left_s := until_s - time.monotonic()) > 0:
            self._line.write(b"V\r")
            if self._line.read(min(_ASK_EVERY_S, left_s)):
                self._replies(_SETTLE_S)
                return True
        return False

    def _start(self, commands: list[str]) -> bool:
        """Returns whether the adapter took them. If not, it would open at the rate that it had."""
        self.close()
        # It may refuse to close a channel that is closed. Some firmware acknowledges nothing.
        answers = bool(self._replies(_SETTLE_S, 1))
        for command in commands:
            self._write(command)
        self.open()
        if not answers:
            return self._replies(_SETTLE_S).count(_REFUSAL) <= 1
        if _REFUSAL not in self._replies(_ANSWER_WITHIN_S, len(commands) + 1):
            return True
        self.close()
        self._replies(_SETTLE_S, 1)
        return False

    def _replies(self, within_s: float, most: float = math.inf) -> list[bytes]:
        """The acknowledgements and refusals that come. All else is dropped."""
        assert self._line is not None
        until_s = time.monotonic() + within_s
        lines: list[bytes] = []
        while len(lines) < most and (left_s := until_s - time.monotonic()) > 0:
            if (line := self._line.read(left_s)) and line in (_OK, _REFUSAL):
                lines.append(line)
        return lines

    def _write(self, string: str) -> None:
        if self._line is None:  # The base class opens the channel before it has a bit rate.
            return
        self._has_sent = self._has_sent or string[0] in "tTrRdDbB"
        if not self._line.write(string.encode() + b"\r"):
            raise can.CanOperationError("the serial line is busy", errno.ENOBUFS)

    def _read(self, timeout: float | None) -> str | None:
        """The next intact frame. Nothing else gets to python-can's parser."""
        assert self._line is not None
        until_s = time.monotonic() + (_ASK_EVERY_S if timeout is None else timeout)
        for _ in range(_MAX_LINES_AT_ONCE):
            line = self._line.read(max(until_s - time.monotonic(), 0))
            if line is None:
                break
            if frame := self._frame_in(line.lstrip(b"\n")):
                return frame
        return None

    def _frame_in(self, line: bytes) -> str | None:
        if line == _REFUSAL:
            if self._has_sent:
                self._warn("adapter_refused", "the adapter did not take a frame")
            return None
        found = _FRAME.search(line)
        frame = found[0].decode() if found and _has_its_length(found) else None
        if len(frame or "") != len(line) and not _HARMLESS.fullmatch(line):
            self._warn("damaged_line", f"the adapter sent {line[:40]!r}")
        return frame

    def shutdown(self) -> None:
        """Let the last frames leave, close the channel and the port. It never raises."""
        if self._is_shutdown:
            return
        assert self._line is not None
        can.BusABC.shutdown(self)
        with contextlib.suppress(Exception), contextlib.closing(self.serialPortOrig):
            self._line.drain(_SETTLE_S)
            time.sleep(_SETTLE_S)  # A closed channel drops what the adapter has yet to send.
            self._line.write(b"C\r")
            self._line.drain(_SETTLE_S)


def _has_its_length(found: re.Match[bytes]) -> bool:
    kind, dlc = found[0][:1], int(found["dlc"], 16)
    if dlc > 8 and kind not in b"dDbB":
        return False
    digits = 0 if kind in b"rR" else 2 * dlc2len(dlc)
    return len(found["rest"]) in (digits, digits + _TIME_STAMP_DIGITS)
