"""Opens the bus that a `BusSpec` names, and opens it again when it has been lost."""

import errno
import os
import stat
from dataclasses import replace
from functools import partial
from typing import Any, cast

import can

from hil.bus import bitrates, links
from hil.bus.adapters import back_ends, python_can, slcan
from hil.bus.adapters.bounded import close_quietly, opened_within
from hil.bus.adapters.serial_line import stable_path
from hil.bus.adapters.threaded import ThreadedBus
from hil.bus.port import CanPort
from hil.bus.spec import BusSpec
from hil.bus.wire import Wire
from hil.core.errors import HilError, InputError, RunError, Warn

_OPEN_WITHIN_S = 20.0
"""Beyond an adapter's time to boot. socketcand's back end tries for 10 s by itself."""


class ForbiddenError(RunError):
    """The user may not open the device."""


def open_port(
    spec: BusSpec, wire: Wire, warn: Warn, boot_s: float, longest_lull_s: float | None
) -> CanPort:
    """`longest_lull_s` is how long a healthy peer may be silent.

    Raises:
        HilError: As `open_bus`.
    """
    bus = open_bus(spec, wire, warn, boot_s)
    driver = bus.driver if isinstance(bus, ThreadedBus) else bus
    for key in back_ends.unknown_options(spec, driver) if spec.options else ():
        warn("option_unknown", f"{spec.interface} has no option '{key}', and ignores it")
    _warn_of_link_rates(spec, wire, warn)
    if spec.interface in ("gs_usb", "pcan"):  # Their channels are numbered anew on an unplug.
        spec = replace(spec, options={**spec.options, **cast(Any, driver).identity})
    if not isinstance(bus, slcan.SlcanBus):
        return CanPort(bus, partial(open_bus, spec, wire), warn)
    if not bus.is_answering and boot_s:
        warn("adapter_silent", f"{spec.device} does not answer as an slcan adapter would")
    if (timer_ms := slcan.latency_timer_ms(spec.device) or 0) > 1:
        warn("adapter_slow", f"{spec.device} holds frames back for {timer_ms} ms; see `hil doctor`")
    spec = replace(spec, channel=spec.channel.replace(spec.device, stable_path(spec.device), 1))
    return CanPort(bus, partial(open_bus, spec, wire, warn, boot_s), warn, longest_lull_s)


def open_bus(
    spec: BusSpec, wire: Wire, warn: Warn = lambda *_: None, boot_s: float = 0
) -> can.BusABC:
    """Open the bus, ignoring python-can's settings in the environment and the home folder.

    Raises:
        InputError: The adapter cannot do the bit rate, or lacks an option.
        RunError: The interface is missing, down or in use, or its driver fails.
    """
    python_can.check()
    if spec.interface == "socketcan":
        _check_link(spec.channel, wire)
    try:
        opening = partial(_open_driver, spec, wire, warn, boot_s)
        driver = opened_within(_OPEN_WITHIN_S + boot_s, opening, lambda late: late.shutdown())
    except HilError:
        raise
    except Exception as error:  # Each back end has its own way to fail.
        raise _explained(spec, error) from error
    if not spec.has_threads:
        return driver
    try:
        back_ends.check_fd(spec, wire, driver)
    except InputError:
        close_quietly(driver.shutdown)
        raise
    return ThreadedBus(driver, back_ends.of(spec))


def check_rates(spec: BusSpec, wire: Wire) -> None:
    """As far as that can be done without the adapter.

    Raises:
        InputError: It cannot do a bit rate.
    """
    if spec.interface == "slcan":
        slcan.rate_commands(wire, spec.options)
    else:
        back_ends.arguments(spec, wire, lambda *_: None)


def _open_driver(spec: BusSpec, wire: Wire, warn: Warn, boot_s: float) -> can.BusABC:
    if spec.interface == "slcan":
        commands = slcan.rate_commands(wire, spec.options)
        _check_serial(spec.device)
        return slcan.SlcanBus(spec, wire.bitrate_bps, commands, boot_s, warn)
    arguments = back_ends.arguments(spec, wire, warn)
    # Adapters that are told apart by an index want a number.
    is_index = spec.channel.isdecimal() and spec.interface not in ("local", "socketcan")
    channel = int(spec.channel) if is_index else spec.channel
    if spec.interface == "gs_usb":
        from hil.bus.adapters.gs_usb import GsUsbBus

        return GsUsbBus(channel, **arguments)
    if spec.interface == "pcan":
        from hil.bus.adapters.pcan import PcanBus

        return PcanBus(channel, **arguments)
    return can.Bus(channel, spec.interface, ignore_config=True, **arguments)


def _explained(spec: BusSpec, error: Exception) -> HilError:
    code, reason = getattr(error, "errno", None), str(error).rstrip(".") or type(error).__name__
    if code == errno.EBUSY:
        return RunError(
            f"Another process is using {spec}. Stop it, or give each node its own adapter."
        )
    if code in (errno.EACCES, errno.EPERM):
        cure = "Give your user the right to its device"
        if spec.interface == "gs_usb":
            cure = "Use it through SocketCAN with `hil link`, or add a udev rule for its USB ID"
        elif spec.channel.startswith("/dev/"):
            cure = slcan.JOIN_DIALOUT
        return ForbiddenError(f"You may not open {spec}. {cure}.")
    if isinstance(error, TypeError) and "required" in reason:
        return InputError(
            f"The bus {spec} needs options: {reason.partition('() ')[2]}. "
            "Give each as --bus-option KEY=VALUE, or under [bus.options]."
        )
    cure = "Check that the device is plugged in and its driver installed"
    if isinstance(error, ImportError) and spec.interface == "gs_usb":
        cure = "Install the extra `adapters`"
    elif isinstance(error, NameError) and spec.interface == "kvaser":
        reason, cure = "Kvaser's library CANlib is missing", "Install it, or use SocketCAN"
    elif reason == "No backend available":
        cure = "Install libusb, which Debian calls libusb-1.0-0"
    elif "only supported on Windows" in reason:
        cure = "The nodes need Linux, so use an adapter that has a driver there"
    elif spec.options:
        cure = f"Check bus.options ({', '.join(spec.options)}). {cure}"
    return RunError(f"Cannot open the bus {spec}: {reason}. {cure}.")


def _check_link(name: str, wire: Wire) -> None:
    if not links.exists(name):
        problem = "does not exist"
    elif not links.is_up(name):
        problem = "is down"
    elif wire.data_bitrate_bps and not links.has_fd(name):
        problem = "is not set up for CAN FD"
    else:
        return
    plug_in = "" if links.exists(name) or links.is_virtual(name) else "plug in the adapter and "
    raise RunError(
        f"The CAN interface {name} {problem}. To use it, {plug_in}run "
        f"`{links.cure(name, wire.bitrate_bps, wire.data_bitrate_bps)}`. "
        "`--bus auto` needs no set-up."
    )


def _warn_of_link_rates(spec: BusSpec, wire: Wire, warn: Warn) -> None:
    """A SocketCAN interface has its own, and python-can ignores ours."""
    link = spec.read_link()
    for key in ("bitrate_bps", "data_bitrate_bps"):
        true_bps, asked_bps = getattr(link, key, None), getattr(wire, key)
        if true_bps and asked_bps and not bitrates.is_same(true_bps, asked_bps):
            cure = links.cure(spec.channel, wire.bitrate_bps, wire.data_bitrate_bps)
            warn(
                "bitrate_differs",
                f"{spec.channel} runs at {true_bps} bit/s, and bus.{key} is {asked_bps}. "
                f"Set that key, or run `{cure}`",
            )


def _check_serial(device: str) -> None:
    try:
        is_serial = stat.S_ISCHR(os.stat(device).st_mode)  # noqa: PTH116
    except OSError:
        is_serial = False
    if not is_serial:
        raise RunError(
            f"There is no serial device {device}. Plug the adapter in; `hil doctor` lists them."
        )
    if not os.access(device, os.R_OK | os.W_OK):
        raise ForbiddenError(f"You may not open {device}. {slcan.JOIN_DIALOUT}.")
