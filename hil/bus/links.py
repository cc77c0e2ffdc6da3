"""The host's SocketCAN interfaces: what state they are in, and how to bring one up."""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.bus import bitrates
from hil.core.errors import InputError, RunError

RESTART_MS = 100
QUEUE_FRAMES = 10
"""A longer queue would only send old commands when a broken bus returns."""
USB_DEVICES = Path("/sys/bus/usb/devices")
_NET_DEVICES = Path("/sys/class/net")
_IFF_UP = 1
_ARPHRD_CAN = 280
_FD_MTU = 72
# These refuse `restart-ms`, or accept it and crash an older kernel. Their firmware restarts.
_DRIVERS_WITHOUT_RESTART = ("gs_usb", "slcan", "can327")
_NAME = re.compile(r"\w[\w.-]{0,14}", re.ASCII)


@dataclass(frozen=True)
class Link:
    """As `ip` reports it. An interface with no controller, such as vcan, has no `state`."""

    name: str
    is_up: bool
    queue_frames: int
    state: str | None = None
    bitrate_bps: int | None = None
    data_bitrate_bps: int | None = None
    restart_ms: int = 0
    overruns: int = 0
    driver: str | None = None

    @property
    def lacks_restart(self) -> bool:
        """Whether it would stay bus-off, although the kernel could restart it."""
        return not self.restart_ms and self.driver not in _DRIVERS_WITHOUT_RESTART

    def has_rates(self, bitrate_bps: int, data_bitrate_bps: int | None) -> bool:
        pairs = (self.bitrate_bps, bitrate_bps), (self.data_bitrate_bps, data_bitrate_bps)
        return all(bitrates.is_same(*pair) for pair in pairs)

    def __str__(self) -> str:
        words = ["up" if self.is_up else "down"]
        words += [f"at {self.bitrate_bps} bit/s"] if self.bitrate_bps else []
        words += [f"with FD data at {self.data_bitrate_bps} bit/s"] if self.data_bitrate_bps else []
        return " ".join(words)


def _attribute(name: str, attribute: str) -> int | None:
    with contextlib.suppress(OSError, ValueError):
        return int((_NET_DEVICES / name / attribute).read_text(), 0)
    return None


def exists(name: str) -> bool:
    return _attribute(name, "type") == _ARPHRD_CAN


def is_up(name: str) -> bool:
    return exists(name) and bool((_attribute(name, "flags") or 0) & _IFF_UP)


def has_fd(name: str) -> bool:
    return (_attribute(name, "mtu") or 0) >= _FD_MTU


def is_on_spi(name: str) -> bool:
    return (_NET_DEVICES / name / "device" / "subsystem").resolve().name == "spi"


def on_usb_port(port: str | None) -> list[str]:
    """The interfaces of the adapter in a USB socket such as 1-2.3."""
    return sorted(each.name for each in USB_DEVICES.glob(f"{port}/*/net/*"))


def _driver(name: str, controller: dict[str, Any]) -> str | None:
    if (link := _NET_DEVICES / name / "device" / "driver").exists():
        return link.resolve().name
    if "bittiming_const" in controller:
        return str(controller["bittiming_const"].get("name"))
    return "slcan" if "bitrate_const" in controller else None  # A line discipline has no device.


def is_virtual(name: str) -> bool:
    return name.startswith(("vcan", "vxcan"))


def names() -> list[str]:
    return sorted(path.name for path in _NET_DEVICES.glob("*") if exists(path.name))


def check_name(name: str) -> None:
    """Refuse what cannot name a network interface.

    Raises:
        InputError: No interface can have it.
    """
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a CAN interface. "
            "Use up to 15 letters, digits, '_', '-' and '.', as in can0."
        )


def cure(name: str, bitrate_bps: int, data_bitrate_bps: int | None = None) -> str:
    """The command that brings the interface up."""
    words = ["hil", "link", name]
    if not is_virtual(name):
        words += ["--bitrate", str(bitrate_bps)]
        words += ["--data-bitrate", str(data_bitrate_bps)] if data_bitrate_bps else []
    return shlex.join(words)


def _ip() -> str:
    found = shutil.which("ip", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if found is None:
        raise RunError("The command `ip` is missing. Install the package iproute2.")
    return found


def read(name: str) -> Link | None:
    """None if there is no such CAN interface.

    Raises:
        RunError: `ip` is missing.
    """
    if not exists(name):
        return None
    command = [_ip(), "-details", "-statistics", "-json", "link", "show", "dev", name]
    shown = subprocess.run(command, capture_output=True, text=True, check=False)
    if shown.returncode:
        return None
    (entry,) = json.loads(shown.stdout)
    controller = entry.get("linkinfo", {}).get("info_data", {})
    is_fd = entry["mtu"] >= _FD_MTU
    return Link(
        name=name,
        is_up="UP" in entry["flags"],
        queue_frames=entry.get("txqlen", 0),
        state=controller.get("state"),
        bitrate_bps=controller.get("bittiming", {}).get("bitrate"),
        data_bitrate_bps=controller.get("data_bittiming", {}).get("bitrate") if is_fd else None,
        restart_ms=controller.get("restart_ms", 0),
        overruns=entry.get("stats64", {}).get("rx", {}).get("over_errors", 0),
        driver=_driver(name, controller),
    )


def steps(name: str, bitrate_bps: int, data_bitrate_bps: int | None) -> list[list[str]]:
    """The arguments of each `ip` that is needed: none if the interface is right as it is.

    Raises:
        InputError: The name is impossible.
        RunError: There is no such interface, and it cannot be made.
    """
    check_name(name)
    link, device = read(name), ["link", "set", "dev", name]
    if link is None and name.startswith("vcan"):
        return [["link", "add", "dev", name, "mtu", str(_FD_MTU), "type", "vcan"], [*device, "up"]]
    if link is None:
        raise RunError(
            f"There is no CAN interface {name}. This machine has {', '.join(names()) or 'none'}. "
            "Plug the adapter in, or enable the HAT. `hil doctor` lists what it finds."
        )
    if link.state is None:
        return [] if link.is_up else [[*device, "up"]]
    is_sound = link.is_up and link.state != "BUS-OFF" and link.queue_frames == QUEUE_FRAMES
    if link.has_rates(bitrate_bps, data_bitrate_bps) and is_sound and not link.lacks_restart:
        return []
    fd = ["fd", "off"] if link.data_bitrate_bps else []
    fd = ["dbitrate", str(data_bitrate_bps), "fd", "on"] if data_bitrate_bps else fd
    restart = [*device, "type", "can", "restart-ms", str(RESTART_MS)]
    return [
        [*device, "down"],
        [*device, "type", "can", "bitrate", str(bitrate_bps), *fd],
        *([] if link.driver in _DRIVERS_WITHOUT_RESTART else [restart]),
        [*device, "txqueuelen", str(QUEUE_FRAMES), "up"],
    ]


def run_ip(arguments: list[str]) -> None:
    """Through sudo, unless this is root.

    Raises:
        RunError: It fails.
    """
    sudo = ["sudo"] if os.geteuid() and shutil.which("sudo") else []
    done = subprocess.run([*sudo, _ip(), *arguments], capture_output=True, text=True, check=False)
    # Another driver may refuse it too, and leave the restart to the adapter.
    is_tolerated = "restart-ms" in arguments and "support" in done.stderr
    if not done.returncode or is_tolerated:
        return
    reason = " ".join(done.stderr.split()).rstrip(".")
    if "not permitted" in reason or "sudo" in reason:
        advice = "Run it as root. In a container, use `--bus auto`, which needs no rights"
    elif "vcan" in arguments:
        advice = "This kernel has no vcan, as in WSL2 and most containers. Use `--bus auto`"
    else:
        advice = "Check that the adapter can do this bit rate, and CAN FD if that is asked for"
    raise RunError(f"`ip {shlex.join(arguments)}` failed: {reason}. {advice}.")
