"""`--bus`: reading `INTERFACE:CHANNEL` or `auto`."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import can

from hil.bus import links, local
from hil.core.errors import InputError, RunError, unknown

_USUAL_BAUD = 115_200
_SERIAL_CHANNEL = re.compile(r"(?!.*://)[^@]+(@[1-9][0-9]{2,7})?")
_ONE_PROCESS_ONLY = ("canalystii", "gs_usb", "pcan", "robotell", "seeedstudio", "serial", "slcan")
_NEVER_BLOCKING = ("local", "socketcan", "slcan")
_NO_OPTIONS = {
    **dict.fromkeys(("bitrate", "btr", "timing"), "Set bus.bitrate_bps instead"),
    **dict.fromkeys(("data_bitrate", "fd_bitrate"), "Set bus.data_bitrate_bps instead"),
    **dict.fromkeys(("channel", "interface"), "Give --bus INTERFACE:CHANNEL instead"),
    **dict.fromkeys(("config_context", "ignore_config"), "python-can's files are never read"),
    "can_filters": "The nodes choose their frames themselves",
    "single_handle": "The bench reads and writes in two threads, and each needs its handle",
    "sleep_after_open": "Set bus.adapter_boot_s instead",
    "tty_baudrate": "Give it with the device, as in slcan:/dev/ttyUSB0@1000000",
}

Options = Mapping[str, bool | int | float | str]


@dataclass(frozen=True)
class BusSpec:
    """A python-can interface and one of its channels."""

    interface: str
    channel: str
    options: Options = field(default_factory=dict, compare=False)
    """Further keywords for its back end."""

    def __str__(self) -> str:
        return f"{self.interface}:{self.channel}"

    @property
    def is_virtual(self) -> bool:
        """Whether frames pass with no wire, and so take no wire time."""
        if self.interface == "socketcan":
            return links.is_virtual(self.channel)
        return self.interface in ("local", "memory", "udp_multicast")

    @property
    def has_threads(self) -> bool:
        """Whether its driver may block, and so is called from threads of its own."""
        return self.interface not in _NEVER_BLOCKING

    @property
    def suffers_from_polling(self) -> bool:
        """Whether a node that polls would hold up its own frames.

        A driver's threads need the interpreter. The kernel sends to an MCP2515 from a work queue
        on the sender's own core, which a real-time task keeps from running.
        """
        return self.has_threads or (self.interface == "socketcan" and links.is_on_spi(self.channel))

    def read_link(self) -> links.Link | None:
        """The state of its SocketCAN controller. None if it has none, or there is no `ip`."""
        if self.interface == "socketcan" and not self.is_virtual:
            with contextlib.suppress(RunError):
                return links.read(self.channel)
        return None

    @property
    def device(self) -> str:
        """An slcan adapter's serial port."""
        return self.channel.partition("@")[0]

    @property
    def baud(self) -> int:
        return int(self.channel.partition("@")[2] or _USUAL_BAUD)

    @property
    def limiting_baud(self) -> int | None:
        """None without a serial line. A ttyACM is plain USB, unless the user gives it a rate."""
        if self.interface != "slcan":
            return None
        is_usb = "@" not in self.channel and Path(self.device).resolve().name.startswith("ttyACM")
        return None if is_usb else self.baud

    @property
    def label(self) -> str:
        """The channel as one word, for candump's log format."""
        return re.sub(r"[^\w.-]", "_", self.device.rpartition("/")[2], flags=re.ASCII) or "can"


IN_MEMORY = BusSpec("memory", "model")
"""What stands between the nodes in `model` mode."""


def parse(text: str, options: Options | None = None) -> BusSpec | None:
    """The bus that `text` names, or None for `auto`.

    Raises:
        InputError: It names none, or one that cannot join two processes. Or an option is the
            bench's own to set.
    """
    for key in sorted(_NO_OPTIONS.keys() & (options or {})):
        raise InputError(f"'{key}' cannot be among bus.options. {_NO_OPTIONS[key]}.")
    if options and not isinstance(options.get("fd", False), bool):
        raise InputError(f"The bus option fd must be true or false, not {options['fd']!r}.")
    if text == "auto":
        return None
    interface, _, channel = text.partition(":")
    if not channel:
        raise InputError(
            f"The bus '{text}' is not of the form INTERFACE:CHANNEL. "
            "Use auto, or for example socketcan:vcan0 or local:hil."
        )
    if interface == "virtual":
        raise InputError(
            "python-can's 'virtual' bus exists inside one process, so the nodes would never hear "
            f"each other. Use local:{channel}."
        )
    if interface not in can.VALID_INTERFACES:
        raise unknown("bus interface", interface, can.VALID_INTERFACES - {"virtual"})
    if interface == "local" and not local.NAME.fullmatch(channel):
        raise InputError(
            f"'{channel}' cannot name a local bus. Use up to 64 letters, digits, '_', '-' and '.'."
        )
    if interface == "slcan" and not _SERIAL_CHANNEL.fullmatch(channel):
        raise InputError(
            f"'{channel}' is not a serial device with an optional baud rate. "
            "Write it as in slcan:/dev/ttyACM0 or slcan:/dev/ttyUSB0@1000000."
        )
    return BusSpec(interface, channel, options or {})


def check_shareable(bus: BusSpec) -> None:
    """Refuse a bus that `hil run` cannot give to both nodes.

    Raises:
        InputError: Two processes cannot both open this channel.
    """
    if bus.interface in _ONE_PROCESS_ONLY:
        raise InputError(
            f"Only one process can open {bus}. "
            "Run `hil plant` and `hil ecu`, each with its own adapter as --bus."
        )


def auto(local_name: str) -> BusSpec:
    """vcan0 if it is up, else the local bus of that name. Never a physical bus."""
    return BusSpec("socketcan", "vcan0") if links.is_up("vcan0") else BusSpec("local", local_name)
