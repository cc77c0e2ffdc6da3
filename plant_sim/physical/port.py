"""Opens the board's serial port, or says why it cannot."""

import contextlib
import errno
from typing import NamedTuple

from serial import Serial

from hil.bus.adapters import serial_line
from hil.bus.adapters.bounded import close_quietly
from hil.bus.adapters.serial_line import SerialLine
from hil.core.errors import RunError
from plant_sim.physical.wire import BAUD

_MAX_BACKLOG_BYTES = 64
"""Two commands. Any more would be out of date when they arrived."""
_DRAIN_S = 0.2


class BoardPort(NamedTuple):
    serial: Serial
    lines: SerialLine

    def close(self) -> None:
        import termios  # Late, since Windows has none.

        with contextlib.suppress(OSError, termios.error):  # It may have been unplugged.
            self.lines.drain(_DRAIN_S)
        close_quietly(self.serial.close)


def usb_ports() -> str:
    """A sentence that lists them."""
    found = [f"{each.device} ({each.description})" for each in serial_line.usb_ports()]
    return f"USB serial ports here: {', '.join(found) or 'none'}."


def open_port(path: str) -> BoardPort:
    """The board's serial port, opened for this process alone.

    Raises:
        RunError: It is absent, forbidden, in use, or no serial port.
    """
    import termios  # Late, since Windows has none.

    try:
        # Exclusive from the start: to set up a port is to discard what its owner has yet to read.
        serial = Serial(path, BAUD, timeout=0, exclusive=True)
    except (OSError, termios.error) as error:
        raise RunError(f"Cannot open plant.port = '{path}': {_explained(error)}") from None
    return BoardPort(serial, SerialLine(serial, b"\n", _MAX_BACKLOG_BYTES))


def _explained(error: Exception) -> str:
    match getattr(error, "errno", None):
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            return f"there is no such device. Plug the board in, or name another. {usb_ports()}"
        case errno.EACCES | errno.EPERM:
            return (
                "permission is denied. Join the group dialout (uucp on Arch) with "
                "`sudo usermod -aG dialout $USER`, and log in again."
            )
        case errno.EBUSY | errno.EAGAIN:
            return "it is in use. End the other run, or close the Arduino IDE's serial monitor."
    return f"it does not work as a serial port ({error}). {usb_ports()}"
