"""python-can's back end for PEAK's adapters, told what the library says about the bus.

By itself it hands a status message on as data, drops the library's error codes, and leaves error
frames in PEAK's own format.
"""

import errno
import time
from typing import Any, cast

import can
from can.interfaces.pcan import basic, pcan

from hil.bus import bitrates, bus_errors
from hil.bus.bus_errors import DriverError, error_frame
from hil.core.errors import InputError

_FD_CLOCK_HZ = 80_000_000
_FD_SAMPLE_POINT_PERCENT = 75.0
_INVALID_HANDLE = 0x1000  # The bit that the three such codes share.
_GONE = _INVALID_HANDLE | basic.PCAN_ERROR_INITIALIZE | basic.PCAN_ERROR_NODRIVER
_FULL = basic.PCAN_ERROR_XMTFULL | basic.PCAN_ERROR_QXMTFULL
_CONTROLLER_STATES = {
    basic.PCAN_ERROR_OVERRUN | basic.PCAN_ERROR_QOVERRUN: bus_errors.OVERFLOW,
    basic.PCAN_ERROR_BUSLIGHT: bus_errors.WARNING,
    basic.PCAN_ERROR_BUSHEAVY | basic.PCAN_ERROR_BUSPASSIVE: bus_errors.PASSIVE,
}
_ABOUT_THE_BUS = basic.PCAN_ERROR_BUSOFF | sum(_CONTROLLER_STATES)
_BIT_FORM_STUFF, _WHILE_SENDING, _ACK_SLOT = 0x07, 0x80, 0x19
_REPEAT_STATUS_S = 0.001


class _NoDataError(Exception):
    """Takes an error frame, or None, past python-can's parser."""

    def __init__(self, frame: can.Message | None) -> None:
        self.frame = frame


class _Library:
    """PCAN-Basic as python-can is to see it: a read gives data or an empty queue, or it raises."""

    def __init__(self, library: Any) -> None:
        self._library = library

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, name)

    def Read(self, handle: Any) -> Any:  # noqa: N802
        return _data_only(*self._library.Read(handle))

    def ReadFD(self, handle: Any) -> Any:  # noqa: N802
        return _data_only(*self._library.ReadFD(handle))

    def Write(self, handle: Any, message: Any) -> int:  # noqa: N802
        return _checked(self._library.Write(handle, message))

    def WriteFD(self, handle: Any, message: Any) -> int:  # noqa: N802
        return _checked(self._library.WriteFD(handle, message))


class PcanBus(pcan.PcanBus):
    """python-can's bus for a PEAK adapter, which restarts itself after bus-off.

    Raises:
        InputError: The bit rates of CAN FD cannot be had.
        OSError: It is in use.
    """

    def __init__(self, channel: Any, least_channels: int = 0, **options: Any) -> None:
        self.identity = {}
        """The options that keep it from taking another adapter while this one is away."""
        if "device_id" not in options:
            self.identity["least_channels"] = _check_free(channel, least_channels)
        if options.get("fd"):
            options["timing"] = _fd_timing(options)
        # Without the reset it would stay bus-off.
        super().__init__(channel, **{"auto_reset": True} | options)
        self.m_objPCANBasic = _Library(self.m_objPCANBasic)  # type: ignore[assignment]

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        try:
            return super()._recv_internal(timeout)
        except _NoDataError as other:
            return other.frame, False


def _check_free(channel: str | int, least_channels: int) -> int:
    """Returns how many USB channels there are. With one missing, the others move up.

    On Linux the library opens an adapter that is in use, and both programs then miss frames.
    """
    handles = basic.PCAN_CHANNEL_NAMES
    handle = basic.TPCANHandle(channel) if isinstance(channel, int) else handles.get(channel)
    if handle is None:
        raise InputError(f"'{channel}' is no channel of pcan. The first is pcan:PCAN_USBBUS1.")
    library = cast(Any, pcan).PCANBasic()

    def condition(each: Any) -> Any:
        status, found = library.GetValue(each, basic.PCAN_CHANNEL_CONDITION)
        return found if status == basic.PCAN_ERROR_OK else basic.PCAN_CHANNEL_UNAVAILABLE

    count = sum(bool(condition(each)) for name, each in handles.items() if "USB" in name)
    if count < least_channels:
        raise can.CanInitializationError("an adapter has not come back")
    if condition(handle) == basic.PCAN_CHANNEL_OCCUPIED:
        raise OSError(errno.EBUSY, "another process is using it")
    return count


def _fd_timing(options: dict[str, Any]) -> can.BitTimingFd:
    """From the user's registers if there are any, which then have to give the rig's rates."""
    rate_bps, data_rate_bps = options["bitrate"], options["data_bitrate"]
    clock_hz = options.get("f_clock") or options.get("f_clock_mhz", 0) * 1_000_000 or _FD_CLOCK_HZ
    registers = {key: options[key] for key in basic.PCAN_FD_PARAMETER_LIST if key in options}
    point = _FD_SAMPLE_POINT_PERCENT
    try:
        if registers:
            timing = can.BitTimingFd(clock_hz, **registers)
        else:
            timing = can.BitTimingFd.from_sample_point(
                clock_hz, rate_bps, point, data_rate_bps, point
            )
        reason = f"it would have {timing.nom_bitrate} and {timing.data_bitrate}"
        is_nominal_right = bitrates.is_same(timing.nom_bitrate, rate_bps)
        if is_nominal_right and bitrates.is_same(timing.data_bitrate, data_rate_bps):
            return timing
    except (TypeError, ValueError) as error:
        reason = str(error).rstrip(".")
    raise InputError(
        f"pcan cannot do CAN FD at {rate_bps} and {data_rate_bps} bit/s: {reason}. Choose other "
        f"rates, or give all of {', '.join(basic.PCAN_FD_PARAMETER_LIST)} in bus.options."
    )


def _checked(status: int) -> int:
    for bits, kind in (
        (_GONE, "device_lost"),
        (basic.PCAN_ERROR_BUSOFF, "bus_off"),
        (_FULL, "queue_full"),
    ):
        if status & bits:
            raise DriverError(f"PCAN-Basic answers {status:#x}", kind)
    return status


def _data_only(status: int, message: Any, stamp: Any) -> tuple[int, Any, Any]:
    if message.MSGTYPE & basic.PCAN_MESSAGE_STATUS.value:
        raise _NoDataError(_status_frame(status | int.from_bytes(bytes(message.DATA[:4]))))
    if message.MSGTYPE & basic.PCAN_MESSAGE_ERRFRAME.value:
        raise _NoDataError(_bus_error_frame(message.ID, *message.DATA[:4]))
    if status & _ABOUT_THE_BUS:
        time.sleep(_REPEAT_STATUS_S)  # The library may answer so for as long as the state lasts.
        raise _NoDataError(_status_frame(status))
    return _checked(status), message, stamp


def _status_frame(status: int) -> can.Message | None:
    if status & basic.PCAN_ERROR_BUSOFF:
        return error_frame(bus_errors.BUS_OFF)
    state = sum(ours for bits, ours in _CONTROLLER_STATES.items() if status & bits)
    return error_frame(bus_errors.CONTROLLER, bytes([0, state])) if state else None


def _bus_error_frame(
    kind: int, is_receiving: int, place: int, receive_errors: int, send_errors: int
) -> can.Message | None:
    """PEAK numbers the kinds of error and the places in a frame as SocketCAN does."""
    if not kind:  # It only tells that a counter has fallen.
        return None
    classes = bus_errors.PROTOCOL | bus_errors.BUS_ERROR | bus_errors.COUNTERS
    if place == _ACK_SLOT and not is_receiving:
        classes |= bus_errors.NO_ACK
    kind = kind & _BIT_FORM_STUFF | (0 if is_receiving else _WHILE_SENDING)
    return error_frame(classes, bytes([0, 0, kind, place, 0, 0, send_errors, receive_errors]))
