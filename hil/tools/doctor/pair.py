"""`hil doctor --loopback`: opens two buses, tests them, and names the likely cause of a failure."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from cantools.database.can import Message

from hil.bus import bitrates, spec
from hil.bus.adapters import slcan
from hil.bus.locks import lock
from hil.bus.opening import ForbiddenError, open_port
from hil.bus.port import CanPort
from hil.bus.spec import BusSpec, Options
from hil.bus.wire import Flow, Wire
from hil.core.clock import Clock
from hil.core.errors import InputError, RunError
from hil.results.report.run_summary import counted
from hil.results.summary import percentiles
from hil.rig.schema import BusSettings
from hil.tools.doctor.check import Check
from hil.tools.doctor.loopback import STEP_FRAMES, Direction, Loopback

_USUAL = {name: each.default for name, each in BusSettings.model_fields.items()}
_PICKING_OPTIONS = {"address", "device_id", "index", "serial", "usb_port"}
_FRAME = Message(0x7F0, "Loopback", 8, [])
_HELD_BACK_US = 4000
"""Beyond the wire's time. USB takes a millisecond each way, and a latency timer up to 16."""
_WIRE_ERRORS = ("bus_off", "no_ack", "error_passive", "error_frame")
_DRIVER_ERRORS = ("send_failed", "receive_failed")
_TERMINATE = (
    "Join CAN-H to CAN-H, CAN-L to CAN-L and the grounds, with 120 ohm at each end. "
    "Unplugged, the two lines should measure 60 ohm"
)


@dataclass
class End:
    """One of the two buses, and what its port has noted."""

    bus: BusSpec
    bitrate_bps: int
    counts: Counter[str] = field(default_factory=Counter)
    latest: dict[str, str] = field(default_factory=dict)

    def warn(self, kind: str, detail: str) -> None:
        self.counts[kind] += 1
        self.latest[kind] = detail

    def said(self, *kinds: str) -> str | None:
        """The last sentence of the first of these kinds that it has."""
        return next((self.latest[kind] for kind in kinds if kind in self.latest), None)

    def has(self, *kinds: str) -> bool:
        return any(self.counts[kind] for kind in kinds)

    @property
    def frame_s(self) -> float:
        """The least that its wire or its serial line needs for one frame after another."""
        if self.bus.is_virtual:
            return 0
        wire = Wire(self.bitrate_bps, baud=self.bus.limiting_baud)
        return wire.slowest_s([Flow(_FRAME, "plant")])


@dataclass(frozen=True)
class Diagnosis:
    cause: str
    """One word or two for programs. docs/adapters.md lists them."""
    check: Check


def check_pair(
    names: Sequence[str], bitrate_bps: int | None, options: Options
) -> tuple[list[Check], dict[str, Any]]:
    """The checks, and the figures behind them.

    Raises:
        InputError: The buses are not two, or cannot do the bit rate.
    """
    ends = _ends(names, bitrate_bps, options)
    data_bitrate_bps = _USUAL["data_bitrate_bps"] if options.get("fd") else None
    with contextlib.ExitStack() as stack:
        ports: list[CanPort] = []
        failures = list(_rate_mismatch(ends, bitrate_bps))
        for end in () if failures else ends:
            try:
                for role in ("plant", "ecu") if not ports or end.bus != ends[0].bus else ():
                    stack.enter_context(lock(end.bus, role))
                wire = Wire(end.bitrate_bps, data_bitrate_bps)
                port = open_port(end.bus, wire, end.warn, _USUAL["adapter_boot_s"], None)
                ports.append(stack.enter_context(contextlib.closing(port)))
            except RunError as error:
                cause = "permissions" if isinstance(error, ForbiddenError) else "adapter"
                detail, _, cure = str(error).rstrip(".").partition(". ")
                check = Check("problem", str(end.bus), detail[0].lower() + detail[1:], cure)
                failures.append(Diagnosis(cause, check))
        if failures:
            return _report(ends, None, failures)
        test = Loopback(ports[0], ports[1], Clock())
        test.run()
    return judge(ends, test)


def _ends(names: Sequence[str], bitrate_bps: int | None, options: Options) -> list[End]:
    buses = [bus for name in names if (bus := spec.parse(name, options))]
    if len(buses) != len(names):
        raise InputError("--loopback sends only on buses that you name, so `auto` will not do.")
    if buses[0] == buses[1] and not buses[0].is_virtual:
        raise InputError(f"--loopback needs two adapters, and both buses are {buses[0]}.")
    for key in sorted(options.keys() & _PICKING_OPTIONS):
        raise InputError(f"Both buses get each option, so '{key}' would pick one adapter twice.")
    links = [each.read_link() for each in buses]
    own_bps = [link.bitrate_bps if link and link.is_up else None for link in links]
    bitrate_bps = bitrate_bps or next(filter(None, own_bps), _USUAL["bitrate_bps"])
    return [End(bus, own or bitrate_bps) for bus, own in zip(buses, own_bps, strict=True)]


def _rate_mismatch(ends: list[End], asked_bps: int | None) -> Iterator[Diagnosis]:
    """It is known before anything is sent, and to send would only disturb the bus."""
    if not all(
        bitrates.is_same(each.bitrate_bps, asked_bps or ends[0].bitrate_bps) for each in ends
    ):
        detail = " and ".join(f"{each.bus} is at {each.bitrate_bps} bit/s" for each in ends)
        cure = (
            f"Run `hil link NAME --bitrate {asked_bps or ends[0].bitrate_bps}` for each other one"
        )
        yield Diagnosis("bit rate", Check("problem", "bit rate", detail, cure))


def judge(ends: list[End], test: Loopback) -> tuple[list[Check], dict[str, Any]]:
    if not test.directions:
        detail = "other nodes use the IDs from 0x7F0 up, so nothing was sent"
        return _report(ends, test, [_problem("overload", detail, "Take them off the wire")])
    diagnoses = list(_driver_failures(ends)) or [*_silence(ends, test), *_losses(ends, test)]
    return _report(ends, test, [*diagnoses, *_delays(ends, test)])


def _driver_failures(ends: list[End]) -> Iterator[Diagnosis]:
    for end in ends:
        said = end.said(*_DRIVER_ERRORS)
        if said or end.has("device_lost"):
            detail = f"on {end.bus}, {said}" if said else f"{end.bus} went away"
            yield _problem("adapter", detail, "Check its USB cable, its hub and its driver")


def _problem(cause: str, detail: str, cure: str) -> Diagnosis:
    return Diagnosis(cause, Check("problem", f"likely cause, {cause}", detail, cure))


def _serial_trouble(ends: list[End], *kinds: str) -> Iterator[Diagnosis]:
    for end in filter(lambda each: each.has(*kinds), ends):
        cure = (
            "Check that it has slcan firmware. Behind a UART, give its baud rate, as in "
            f"slcan:{end.bus.device}@1000000"
        )
        yield _problem("serial line", f"on {end.bus}, {end.said(*kinds)}", cure)


def _silence(ends: list[End], test: Loopback) -> Iterator[Diagnosis]:
    deaf = [index for index, each in enumerate(test.directions) if not each.arrived]
    if not deaf:
        return
    if len(deaf) == 1 and not ends[deaf[0]].has(*_WIRE_ERRORS):
        sender, receiver = ends[deaf[0]].bus, ends[1 - deaf[0]].bus
        cure = f"Check that {sender} is not set to listen only. Then swap each adapter in turn"
        yield _problem("adapter", f"{sender} hears {receiver}, but is not heard", cure)
    elif any(each.bus.is_virtual for each in ends):
        cure = "Name two adapters on one wire, or one virtual bus twice"
        yield _problem("wiring", "a virtual bus is joined to no other", cure)
    elif serial := list(_serial_trouble(ends, "damaged_line", "adapter_silent")):
        yield from serial
        if not any(each.has("damaged_line") for each in ends):  # Some firmware never answers.
            yield _problem("termination", "if not that, the wire carries nothing", _TERMINATE)
    else:
        yield from _dead_wire(ends, test)


def _dead_wire(ends: list[End], test: Loopback) -> Iterator[Diagnosis]:
    """A receiver at another rate sees errors. With a broken wire it sees nothing at all."""
    same_rate = "Check that every node on the wire has the same bit rate"
    if test.errors_while_listening:
        detail = "the frames reach the other adapter, which takes them for errors"
        yield _problem("bit rate", detail, f"{same_rate}. If they have, check the termination")
    elif any(each.has(*_WIRE_ERRORS) for each in ends):
        detail = "the sender has errors or no acknowledgement, and the receiver sees nothing"
        yield _problem("termination", detail, _TERMINATE)
    else:
        detail = "nothing arrives, and these adapters do not tell why"
        yield _problem("termination", detail, _TERMINATE)
        yield _problem("bit rate", "if not that, the two rates differ", same_rate)


def _losses(ends: list[End], test: Loopback) -> Iterator[Diagnosis]:
    if not all(each.arrived for each in test.directions):
        return
    is_lossy = any(each.lost for each in test.directions)
    has_errors = any(each.has(*_WIRE_ERRORS) for each in ends)
    if has_errors:  # CAN sends a frame again, so a poor wire may lose none.
        yield _problem("termination", "the wire works, but with errors", _TERMINATE)
    elif is_lossy and (serial := list(_serial_trouble(ends, "damaged_line"))):
        yield from serial
    elif is_lossy and any(each.has("overrun", "queue_full", "adapter_refused") for each in ends):
        cure = "Take other nodes off the wire, or use an adapter with more buffers"
        yield _problem("overload", "an adapter could not keep up", cure)
    elif is_lossy:
        yield _problem("termination", "frames are lost, and no adapter tells why", _TERMINATE)
    elif any(each.duplicated for each in test.directions):
        yield _problem("termination", "frames come twice, as after an error", _TERMINATE)
    if any(each.out_of_order for each in test.directions):
        cure = "Update the sender's firmware, or use another adapter: the nodes need the order"
        yield _problem("adapter", "frames of one ID overtake each other", cure)


def _delays(ends: list[End], test: Loopback) -> Iterator[Diagnosis]:
    wire_us = 1e6 * sum(each.frame_s for each in ends)
    for receiver, direction in zip(reversed(ends), test.directions, strict=True):
        bus, subject = receiver.bus, "likely cause, latency timer"
        median_us = np.median(direction.latencies_us or [0])
        if receiver.has("adapter_slow"):
            detail = receiver.latest["adapter_slow"].partition(";")[0]
            cure = f"Run `echo 1 | sudo tee {slcan.latency_timer_file(bus.device)}`"
            yield Diagnosis("latency timer", Check("warning", subject, detail, cure))
        elif median_us > wire_us + _HELD_BACK_US and not bus.is_virtual:
            detail = f"frames reach {bus} {(median_us - wire_us) / 1000:.0f} ms later than need be"
            cure = "Lower the latency timer of its USB serial chip, and use no hub or VM"
            yield Diagnosis("latency timer", Check("warning", subject, detail, cure))


def _report(
    ends: list[End], test: Loopback | None, diagnoses: list[Diagnosis]
) -> tuple[list[Check], dict[str, Any]]:
    ways = zip(ends, reversed(ends), test.directions if test else (), strict=False)
    directions = [_figures(*each) for each in ways]
    checks = [_judge_direction(each) for each in directions]
    step_us = _percentiles(test.steps_us if test else [])
    rate_hz = None
    if test and step_us and all(each.check.level != "problem" for each in diagnoses):
        wire_s = 2 * STEP_FRAMES * max(each.frame_s for each in ends)
        rate_hz = 1 / max(step_us["p99"] / 1e6, wire_s)
        checks.append(_judge_rate(rate_hz, step_us["p99"], len(test.steps_us)))
    if test and test.others:
        detail = (
            f"the test shared the bus with {counted(test.others.total(), 'frame')} of other nodes"
        )
        checks.append(Check("note", "other nodes", detail))
    for end in ends:
        kinds = end.latest.keys() & {"option_unknown", "bitrate_differs", "bitrate_unchecked"}
        checks += [Check("warning", str(end.bus), end.latest[kind]) for kind in sorted(kinds)]
    figures = {
        "bitrate_bps": None if ends[0].bus.is_virtual else ends[0].bitrate_bps,
        "directions": directions,
        "step_us": step_us,
        "max_control_rate_hz": rate_hz,
        "causes": list(dict.fromkeys(each.cause for each in diagnoses)),
    }
    return [*checks, *(each.check for each in diagnoses)], figures


def _percentiles(times_us: list[float]) -> dict[str, float] | None:
    return percentiles(np.array(times_us)) or None


def _figures(sender: End, receiver: End, direction: Direction) -> dict[str, Any]:
    counts = ("sent", "lost", "out_of_order", "duplicated", "damaged")
    return {
        "from": str(sender.bus),
        "to": str(receiver.bus),
        **{name: getattr(direction, name) for name in counts},
        "latency_us": _percentiles(direction.latencies_us),
        "sender_counts": dict(sender.counts),
    }


def _judge_direction(way: dict[str, Any]) -> Check:
    faults = [name for name in ("lost", "out_of_order", "duplicated", "damaged") if way[name]]
    words = [f"{way[name]:,} {name.replace('_', ' ')}" for name in faults]
    detail = f"of {way['sent']:,} frames, {', '.join(words) or 'all arrived, and in order'}"
    if times := way["latency_us"]:
        detail += "; one takes {p50:,.0f} µs (p50), {p99:,.0f} µs (p99)".format(**times)
        detail += f" and {times['max']:,.0f} µs (max)"
    return Check("problem" if faults else "ok", f"{way['from']} to {way['to']}", detail)


def _judge_rate(rate_hz: float, p99_us: float, steps: int) -> Check:
    detail = (
        f"the pair can hold {rate_hz:,.0f} Hz. Of {steps:,} steps of {2 * STEP_FRAMES} frames, "
        f"99% took at most {p99_us:,.0f} µs"
    )
    if rate_hz < 1e6 / (p99_us + 1):
        detail += f", but the bit rate or baud rate may need {1e6 / rate_hz:,.0f} µs"
    cure = (
        f"Keep timing.actuation_delay_s above {1 / rate_hz:.2g} s and the controller's own time. "
        f"By default it is a tenth of the period, which allows {rate_hz / 10:,.3g} Hz"
    )
    return Check("ok", "control rate", detail, cure)
