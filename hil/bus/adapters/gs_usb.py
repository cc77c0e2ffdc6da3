"""candleLight and other gs_usb adapters, through libusb and the package `gs_usb`.

python-can has a back end on the same package, which a node cannot use. It swallows an unplug,
waits for ever on a short time-out, has no 250 kbit/s on a quick clock, takes over an adapter that
is in use, and on closing resets whichever adapter has its index by then.
"""

import contextlib
import errno
import math
import time
from collections.abc import Callable
from typing import Any

import can
import usb.core
import usb.util
from gs_usb.constants import CAN_EFF_FLAG, CAN_RTR_FLAG, GS_CAN_MODE_HW_TIMESTAMP
from gs_usb.gs_usb import GsUsb
from gs_usb.gs_usb_frame import GS_USB_NONE_ECHO_ID, GsUsbFrame

from hil.bus import bitrates, links
from hil.bus.bus_errors import STUCK_AFTER_S, DriverError
from hil.core.errors import InputError, RunError

_IN, _OUT = 0x81, 0x02
_PACKET_BYTES = 64
_SAMPLE_POINT = 0.875
_QUANTA = range(8, 26)
_LAST_FRAMES_S = 0.05


class GsUsbBus(can.BusABC):
    """`channel` counts the adapters from 0. The options in `_TRAITS` pick one instead.

    Raises:
        InputError: Its clock cannot make the bit rate.
        OSError: It is in use or forbidden.
        RunError: It is up as an interface of SocketCAN.
        can.CanInitializationError: There is no such adapter.
    """

    def __init__(self, channel: int | str, bitrate: int, **options: Any) -> None:
        adapters = GsUsb.scan()
        self._adapter = _find(adapters, options.get("index", channel), options)
        self._device = self._adapter.gs_usb
        self._had_kernel_driver = False
        try:
            timing = _bit_timing(self._adapter.device_capability, bitrate)
            self._take_over()
            self._adapter.set_timing(*timing)
            self._adapter.start()
        except BaseException:
            self._release()
            raise
        self.identity = _identity(self._adapter, adapters)
        """The options that find this adapter and no other, when it is plugged in again."""
        for other in adapters:  # To ask for its serial number has opened it.
            if other is not self._adapter:
                with contextlib.suppress(Exception):
                    usb.util.dispose_resources(other.gs_usb)
        self.channel_info = f"gs_usb:{channel}"
        self._has_time_stamps = bool(self._adapter.device_flags & GS_CAN_MODE_HW_TIMESTAMP)
        super().__init__(channel)

    def _take_over(self) -> None:
        """A read fails if another process has the adapter. To start it would reset it instead."""
        with contextlib.suppress(NotImplementedError):
            if self._device.is_kernel_driver_active(0):
                for name in filter(links.is_up, links.on_usb_port(_place_of(self._adapter))):
                    raise RunError(
                        f"That gs_usb adapter is up as {name}, which others may be using. "
                        f"Use --bus socketcan:{name}, or run `sudo ip link set {name} down`."
                    )
                self._device.detach_kernel_driver(0)
                self._had_kernel_driver = True
        try:
            self._device.read(_IN, _PACKET_BYTES, 1)
        except usb.core.USBError as error:
            if error.errno == errno.EBUSY:
                raise

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        flags = msg.is_extended_id * CAN_EFF_FLAG | msg.is_remote_frame * CAN_RTR_FLAG
        frame = GsUsbFrame(msg.arbitration_id | flags, bytes(msg.data))
        try:
            self._device.write(_OUT, frame.pack(self._has_time_stamps), _ms(STUCK_AFTER_S))
        except usb.core.USBTimeoutError:
            raise DriverError("the adapter takes no more frames", "no_ack") from None

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        frame = GsUsbFrame()
        try:
            data = self._device.read(_IN, frame.__sizeof__(self._has_time_stamps), _ms(timeout))
        except usb.core.USBTimeoutError:
            return None, False
        GsUsbFrame.unpack_into(frame, data, self._has_time_stamps)
        message = can.Message(
            arbitration_id=frame.arbitration_id,
            is_extended_id=frame.is_extended_id,
            is_remote_frame=frame.is_remote_frame,
            is_error_frame=frame.is_error_frame,
            data=frame.data[: frame.can_dlc],
            is_rx=frame.echo_id == GS_USB_NONE_ECHO_ID,
        )
        return message, False

    def shutdown(self) -> None:
        super().shutdown()
        time.sleep(_LAST_FRAMES_S)  # A stopped adapter drops what it has yet to send.
        self._adapter.stop()
        self._release()

    def _release(self) -> None:
        """Give the adapter back to whoever had it. It may have been unplugged."""
        with contextlib.suppress(Exception):
            usb.util.dispose_resources(self._device)
            if self._had_kernel_driver:
                self._device.attach_kernel_driver(0)
                usb.util.dispose_resources(self._device)


def _ms(timeout_s: float | None) -> int:
    """To libusb, 0 means for ever."""
    return 0 if timeout_s is None else max(math.ceil(1000 * timeout_s), 1)


def _serial_of(adapter: GsUsb) -> str | None:
    with contextlib.suppress(Exception):  # It has none, or may not be asked.
        return str(adapter.serial_number or "") or None
    return None


def _place_of(adapter: GsUsb) -> str | None:
    """Its USB socket, named as in sysfs."""
    ports = getattr(adapter.gs_usb, "port_numbers", None)
    return f"{adapter.bus}-{'.'.join(map(str, ports))}" if ports else None


_TRAITS: dict[str, Callable[[GsUsb], object]] = {
    "serial": _serial_of,
    "usb_port": _place_of,
    "bus": lambda adapter: adapter.bus,
    "address": lambda adapter: adapter.address,
}


def _find(adapters: list[GsUsb], index: int | str, options: dict[str, Any]) -> GsUsb:
    if not (count := len(adapters)):
        raise can.CanInitializationError("no gs_usb adapter is there")
    keys: list[str] = [key for key in ("serial", "usb_port") if key in options]
    keys = keys or [key for key in ("bus", "address") if key in options]
    for key in keys:
        adapters = [each for each in adapters if str(_TRAITS[key](each)) == str(options[key])]
    wanted = [f"the {key} {options[key]}" for key in keys]
    if len(adapters) == 1 and keys not in ([], ["bus"]):
        return adapters[0]
    if not isinstance(index, int) or index >= len(adapters):
        wanted += [f"the index {index}"] if adapters or not wanted else []
        raise can.CanInitializationError(
            f"none of the {count} gs_usb adapters here has {' and '.join(wanted)}"
        )
    return adapters[index]


def _identity(adapter: GsUsb, adapters: list[GsUsb]) -> dict[str, Any]:
    """Some clones share a serial number, and then only the socket tells them apart."""
    for key in ("serial", "usb_port"):
        value = _TRAITS[key](adapter)
        if value and [_TRAITS[key](each) for each in adapters].count(value) == 1:
            return {key: value}
    return {}


def _bit_timing(limits: Any, bitrate_bps: int) -> tuple[int, int, int, int, int]:
    """Propagation segment, both phase segments, jump width and prescaler, for these limits."""
    timings, others_bps = [], set()
    for quanta in _QUANTA:
        prescaler = round(limits.fclk_can / bitrate_bps / quanta)
        after = max(round(quanta * (1 - _SAMPLE_POINT)), quanta - 1 - limits.tseg1_max)
        after = max(after, limits.tseg2_min)
        if not limits.brp_min <= prescaler <= limits.brp_max or after > limits.tseg2_max:
            continue
        rate_bps = limits.fclk_can / prescaler / quanta
        others_bps.add(round(rate_bps))
        if bitrates.is_same(rate_bps, bitrate_bps):
            miss = abs(1 - after / quanta - _SAMPLE_POINT)
            timing = 1, quanta - 2 - after, after, min(after, limits.sjw_max), prescaler
            timings.append((abs(round(rate_bps) - bitrate_bps), miss, -quanta, timing))
    if not timings:
        nearest = sorted(others_bps, key=lambda each: abs(each - bitrate_bps))[:2]
        raise InputError(
            f"This gs_usb adapter's clock of {limits.fclk_can / 1e6:g} MHz cannot make "
            f"bus.bitrate_bps = {bitrate_bps}. Choose another"
            f"{', such as ' * bool(nearest)}{' or '.join(map(str, nearest))}."
        )
    return min(timings)[-1]
