"""What python-can's back ends need to be told, and what they would do without a word."""

import inspect
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import can

from hil.bus import bitrates
from hil.bus.spec import BusSpec
from hil.bus.wire import Wire
from hil.core.errors import InputError, Warn


@dataclass(frozen=True)
class BackEnd:
    """From the source of python-can 4.6."""

    rates_bps: Mapping[int, int] = field(default_factory=dict)
    """The true rate behind each of its presets."""
    has_only_presets: bool = False
    """Whether it would take any other rate for one of them."""
    sets_bitrate: bool = True
    data_bitrate_key: str = "data_bitrate"
    defaults: Mapping[str, Any] = field(default_factory=dict)
    kinds_by_code: Mapping[int, str] = field(default_factory=dict)
    """The bus errors behind its `error_code`."""
    has_socketcan_errors: bool = False
    """If not, its error frames say no more than that they are such."""
    send_timeout_s: float | None = 0
    """What makes it queue a frame and return. With a time-out, Kvaser's waits for the wire."""
    receive_timeout_s: float = 0.001
    """Some, such as CANtact's, keep the interpreter while they wait. With 0, some read one byte."""


def _kbit(*rates: int) -> dict[int, int]:
    return {1000 * rate: 1000 * rate for rate in rates}


_WAIT_S = 0.05
_PEAK_ODD_RATES_BPS = {33_000: 33_333, 47_000: 47_619, 83_000: 83_333, 95_000: 95_238}
_BACK_ENDS = {
    "canalystii": BackEnd(send_timeout_s=None),
    "gs_usb": BackEnd(has_socketcan_errors=True, receive_timeout_s=_WAIT_S),
    "kvaser": BackEnd(
        rates_bps={62_000: 62_500, 83_000: 83_333},
        # canERR_TXBUFOFL; canERR_HARDWARE, canERR_NOCARD and canERR_INVHANDLE.
        kinds_by_code={-13: "queue_full", **dict.fromkeys((-15, -26, -10), "device_lost")},
        receive_timeout_s=_WAIT_S,
    ),
    "nixnet": BackEnd(data_bitrate_key="fd_bitrate"),
    "pcan": BackEnd(
        rates_bps=_kbit(10, 20, 50, 100, 125, 250, 500, 800, 1000) | _PEAK_ODD_RATES_BPS,
        has_only_presets=True,
        has_socketcan_errors=True,
        receive_timeout_s=_WAIT_S,
    ),
    "robotell": BackEnd(receive_timeout_s=_WAIT_S),
    "seeedstudio": BackEnd(
        rates_bps=_kbit(10, 20, 50, 100, 125, 200, 250, 400, 500, 800, 1000), has_only_presets=True
    ),
    "serial": BackEnd(sets_bitrate=False, receive_timeout_s=_WAIT_S),
    "socketcand": BackEnd(sets_bitrate=False, has_socketcan_errors=True, receive_timeout_s=_WAIT_S),
    "udp_multicast": BackEnd(has_socketcan_errors=True, receive_timeout_s=_WAIT_S),
    "usb2can": BackEnd(
        rates_bps=_kbit(10, 20, 50, 100, 125, 250, 500, 800, 1000), has_only_presets=True
    ),
    "vector": BackEnd(
        defaults={"poll_interval": 0.001},
        receive_timeout_s=_WAIT_S,
        # XL_ERR_QUEUE_IS_FULL; XL_ERR_HW_NOT_PRESENT and XL_ERR_CONNECTION_BROKEN.
        kinds_by_code={11: "queue_full", 129: "device_lost", 210: "device_lost"},
    ),
}


def of(spec: BusSpec) -> BackEnd:
    return _BACK_ENDS.get(spec.interface, BackEnd())


def arguments(spec: BusSpec, wire: Wire, warn: Warn) -> dict[str, Any]:
    """The keywords to open it with.

    Raises:
        InputError: It cannot do the bit rate.
    """
    back_end = of(spec)
    options = {**back_end.defaults, **spec.options, "bitrate": wire.bitrate_bps}
    if wire.data_bitrate_bps:
        options |= {"fd": True, back_end.data_bitrate_key: wire.data_bitrate_bps}
    elif not (spec.interface == "kvaser" and "tseg1" in options):  # Then it uses no preset.
        options["bitrate"] = _preset(spec.interface, back_end, wire.bitrate_bps, warn)
    if not back_end.sets_bitrate:
        warn("bitrate_unchecked", f"{spec} cannot be set to {wire.bitrate_bps} bit/s from here")
    return options


def _preset(interface: str, back_end: BackEnd, rate_bps: int, warn: Warn) -> int:
    for preset, true_bps in back_end.rates_bps.items():
        if bitrates.is_same(true_bps, rate_bps):
            return preset
        if preset == rate_bps:
            warn("bitrate_differs", f"{interface} takes {rate_bps} to mean {true_bps} bit/s")
            return preset
    if back_end.has_only_presets:
        raise bitrates.refusal(interface, "bitrate_bps", rate_bps, back_end.rates_bps.values())
    return rate_bps


def check_fd(spec: BusSpec, wire: Wire, driver: can.BusABC) -> None:
    """A back end without CAN FD ignores the wish for it. A plug-in may not say what it has.

    Raises:
        InputError: It has opened without.
    """
    is_known = type(driver).__module__.startswith(("can.interfaces.", "hil."))
    if wire.data_bitrate_bps and is_known and driver.protocol is can.CanProtocol.CAN_20:
        cure = "Use an adapter that has"
        if spec.interface == "gs_usb":
            cure = "If the adapter has, use it through SocketCAN"
        raise InputError(f"The rig needs CAN FD, and {spec.interface} has none. {cure}.")


def unknown_options(spec: BusSpec, driver: can.BusABC) -> list[str]:
    """Those that the back end neither takes, nor documents, nor looks up. It would ignore them."""
    kinds = [each for each in type(driver).__mro__ if each not in can.BusABC.__mro__]
    try:
        source = " ".join(inspect.getsource(sys.modules[each.__module__]) for each in kinds)
        known = {"fd", *(key for each in kinds for key in inspect.signature(each).parameters)}
    except (KeyError, OSError, TypeError, ValueError):
        return []
    known |= {*re.findall(r"[\"'](\w+)[\"']", source), *re.findall(r":param .*?(\w+):", source)}
    return [key for key in spec.options if key not in known]
