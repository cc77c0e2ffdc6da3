"""`--bus`: reading `INTERFACE:CHANNEL` or `auto`, and opening what it names."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

import can

from hil.bus import local
from hil.errors import InputError, RunError, unknown

_IFF_UP = 1
_NET_DEVICES = Path("/sys/class/net")
_ONE_PROCESS_ONLY = ("gs_usb", "serial", "slcan")


@dataclass(frozen=True)
class BusSpec:
    """A python-can interface and one of its channels."""

    interface: str
    channel: str

    def __str__(self) -> str:
        return f"{self.interface}:{self.channel}"

    @property
    def is_virtual(self) -> bool:
        """Whether frames pass with no wire, and so take no wire time."""
        if self.interface == "socketcan":
            return self.channel.startswith(("vcan", "vxcan"))
        return self.interface in ("local", "memory", "udp_multicast")

    @property
    def label(self) -> str:
        """The channel as one word, for candump's log format."""
        return re.sub(r"[^\w.-]", "_", self.channel.rpartition("/")[2], flags=re.ASCII) or "can"


IN_MEMORY = BusSpec("memory", "model")
"""What stands between the nodes in `model` mode."""


def parse(text: str) -> BusSpec | None:
    """The bus that `text` names, or None for `auto`.

    Raises:
        InputError: It names none, or one that cannot join two processes.
    """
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
    return BusSpec(interface, channel)


def check_shareable(bus: BusSpec) -> None:
    """Raises:
    InputError: Two processes cannot both open this channel.
    """
    if bus.interface in _ONE_PROCESS_ONLY:
        raise InputError(
            f"Only one process can open {bus}. "
            "Run `hil plant` and `hil ecu`, each with its own adapter as --bus."
        )


def auto(local_name: str) -> BusSpec:
    """vcan0 if it is up, else the local bus of that name. Never a physical bus."""
    return BusSpec("socketcan", "vcan0") if _is_up("vcan0") else BusSpec("local", local_name)


def _is_up(device: str) -> bool:
    with contextlib.suppress(OSError):
        return bool(int((_NET_DEVICES / device / "flags").read_text(), 16) & _IFF_UP)
    return False


def open_bus(spec: BusSpec, bitrate_bps: int) -> can.BusABC:
    """Open the bus, ignoring python-can's settings in the environment and the home folder.

    Raises:
        RunError: The interface is missing or down, or its driver fails.
    """
    if spec.interface == "socketcan" and not _is_up(spec.channel):
        exists = (_NET_DEVICES / spec.channel).exists()
        steps = [] if exists or not spec.is_virtual else [f"add dev {spec.channel} type vcan"]
        bitrate = "" if spec.is_virtual else f" type can bitrate {bitrate_bps}"
        steps.append(f"set {spec.channel} up{bitrate}")
        cure = " && ".join(f"sudo ip link {step}" for step in steps)
        plug_in = "" if exists or spec.is_virtual else "plug in the adapter and "
        raise RunError(
            f"The CAN interface {spec.channel} {'is down' if exists else 'does not exist'}. "
            f"To use it, {plug_in}run `{cure}`. `--bus auto` needs no set-up."
        )
    # Adapters that are told apart by an index want a number.
    is_index = spec.channel.isdecimal() and spec.interface not in ("local", "socketcan")
    try:
        return can.Bus(
            interface=spec.interface,
            channel=int(spec.channel) if is_index else spec.channel,
            bitrate=bitrate_bps,
            ignore_config=True,
        )
    except Exception as error:  # Each back end has its own way to fail.
        raise RunError(
            f"Cannot open the bus {spec}: {str(error).rstrip('.')}. "
            "Check that the device is plugged in and its driver installed, or use `--bus auto`."
        ) from error
