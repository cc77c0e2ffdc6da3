"""The lines between host and board. The other end is rigs/firmware/btms_rig/btms_rig.ino."""

import binascii
import enum
import re
from typing import NamedTuple

VERSION = 1
BAUD = 115_200
FULL_DUTY = 255
SUPPLY_COUNTS = 25 * 1024
"""What an input would read at the board's supply: it is the sum of 25 samples of 10 bits."""
TOKEN_MODULUS = 10**9
UPTIME_MODULUS = 2**32

_CRC_START = 0xFFFF
_REPORT = re.compile(rb"BTMS (\d{1,10})( [^*]*)\*[0-9A-F]{4}\n")
_FIELDS = re.compile(rb"(?: \d{1,10}){11}")


class Alarm(enum.IntFlag):
    """Why the board has turned the heater off and the cooling on."""

    HOST_SILENT = 1
    TOO_HOT = 2
    SENSOR_BROKEN = 4


class Duties(NamedTuple):
    """From 0 to `FULL_DUTY`."""

    heater: int
    fan: int
    pump: int


SAFE_DUTIES = Duties(0, FULL_DUTY, FULL_DUTY)


class Report(NamedTuple):
    uptime_ms: int
    token: int
    """That of the last command that the board took."""
    alarms: int
    """Every `Alarm` since the report before."""
    limit_counts: int
    """The cell's input at the highest cut-off that the firmware allows."""
    duties: Duties
    counts: tuple[int, ...]
    """Of A0 to A3."""


class OtherVersionError(ValueError):
    """An intact line from a firmware that speaks another version of the protocol."""


def _with_checksum(text: bytes) -> bytes:
    return b"%s*%04X\n" % (text, binascii.crc_hqx(text, _CRC_START))


def command_line(token: int, duties: Duties, cutoff_counts: int) -> bytes:
    return _with_checksum(b"SET %d %d %d %d %d" % (token, *duties, cutoff_counts))


def parse_report(line: bytes) -> Report:
    """One line from the board.

    Raises:
        ValueError: It is damaged or is no report. The message says what came instead.
    """
    found = _REPORT.fullmatch(line)
    if found is None or line != _with_checksum(line.partition(b"*")[0]):
        raise ValueError(f"a damaged or foreign line, {line[:80]!r}")
    if int(found[1]) != VERSION:
        raise OtherVersionError(f"version {int(found[1])} of the protocol, not {VERSION}")
    if not _FIELDS.fullmatch(found[2]):
        raise ValueError(f"a report with the wrong fields, {line[:80]!r}")
    uptime_ms, token, alarms, limit_counts, heater, fan, pump, *counts = map(int, found[2].split())
    return Report(uptime_ms, token, alarms, limit_counts, Duties(heater, fan, pump), tuple(counts))
