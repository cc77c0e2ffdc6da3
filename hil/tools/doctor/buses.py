"""The CAN interfaces and adapters of this machine. None is opened, and nothing is sent."""

import contextlib
import os
from collections.abc import Iterator

from hil.bus import bitrates, links
from hil.bus.adapters import python_can, slcan
from hil.bus.adapters.serial_line import stable_path, usb_ports
from hil.bus.links import Link
from hil.bus.runtime_dir import private_dir
from hil.core.errors import RunError
from hil.tools.doctor.check import Check

# By USB vendor and product: the adapter, and a --bus that needs no kernel driver.
_NATIVE_ADAPTERS = {
    "1d50:606f": ("candleLight", "gs_usb:0"),
    "1209:2323": ("candleLight", "gs_usb:0"),
    "0c72:000c": ("PCAN-USB", "pcan:PCAN_USBBUS1"),
    "0c72:0012": ("PCAN-USB FD", "pcan:PCAN_USBBUS1"),
}


def library() -> Iterator[Check]:
    try:
        python_can.check()
    except RunError as error:
        detail, _, cure = str(error).rstrip(".").rpartition(". ")
        yield Check("problem", "python-can", detail, cure)


def local_bus() -> Iterator[Check]:
    try:
        private_dir()
    except OSError as error:
        yield Check("problem", "local bus", str(error), "Make /dev/shm or TMPDIR writable")
    else:
        yield Check("ok", "local bus", "it needs no set-up")


def socketcan() -> Iterator[Check]:
    names = links.names()
    if not names:
        cure = "For a virtual one run `hil link vcan0`. Without one, runs use the local bus"
        yield Check("note", "SocketCAN", "there is no interface", cure)
    try:
        for link in filter(None, map(links.read, names)):
            yield from _judge_link(link)
    except RunError as error:
        detail = f"there are {', '.join(names)}, in an unknown state"
        yield Check("warning", "SocketCAN", detail, str(error).rstrip("."))


def _judge_link(link: Link) -> Iterator[Check]:
    rates = link.bitrate_bps or bitrates.DEFAULT_BPS, link.data_bitrate_bps
    run = f"`{links.cure(link.name, *rates)}`"
    if not link.is_up:
        yield Check("warning", link.name, "it is down", f"Run {run}")
        return
    yield Check("ok", link.name, f"it is {link}, for --bus socketcan:{link.name}")
    if link.state is None:
        return
    if link.state != "ERROR-ACTIVE":
        cure = f"Check the peer's bit rate, the wiring and both 120 ohm resistors. Then run {run}"
        yield Check("warning", link.name, f"its controller is {link.state.lower()}", cure)
    if link.lacks_restart:
        yield Check("warning", link.name, "it would not restart after a bus-off", f"Run {run}")
    if link.queue_frames > links.QUEUE_FRAMES:
        detail = f"its queue of {link.queue_frames} frames would send old commands after a break"
        yield Check("warning", link.name, detail, f"Run {run}")
    if link.overruns:
        cure = "Lower the bus load, or use an adapter with more buffers"
        yield Check("warning", link.name, f"it has lost {link.overruns} frames to overruns", cure)


def adapters() -> Iterator[Check]:
    found = [*_serial_ports(), *_native_adapters()]
    cure = "Only a physical bus needs one. In WSL2, attach it with usbipd"
    yield from found or [Check("note", "USB adapters", "none is plugged in", cure)]


def _serial_ports() -> Iterator[Check]:
    for port in usb_ports():
        use = f"if it speaks slcan, use --bus slcan:{stable_path(port.device)}"
        yield Check("ok", port.device, f"{port.description}; {use}")
        if not os.access(port.device, os.R_OK | os.W_OK):
            yield Check("warning", port.device, "you may not open it", slcan.JOIN_DIALOUT)
        if (timer_ms := slcan.latency_timer_ms(port.device) or 0) > 1:
            detail = f"its latency timer holds frames back for up to {timer_ms} ms"
            cure = f"Run `echo 1 | sudo tee {slcan.latency_timer_file(port.device)}`"
            yield Check("warning", port.device, detail, cure)


def _native_adapters() -> Iterator[Check]:
    for device in sorted(links.USB_DEVICES.glob("*")):
        with contextlib.suppress(OSError, KeyError):
            ids = [(device / name).read_text().strip() for name in ("idVendor", "idProduct")]
            title, bus = _NATIVE_ADAPTERS[":".join(ids)]
            if names := links.on_usb_port(device.name):
                yield Check("ok", title, f"the kernel has it as {', '.join(names)}")
            else:
                cure = f"Install the extra `adapters`, and use --bus {bus}"
                yield Check("warning", title, "the kernel has no driver for it", cure)
