"""Which messages carry a rig's signals: ours, those of a user's DBC, or ones laid out for it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path

from cantools.database.can import Message

from hil.bus import layout, own_dbc
from hil.bus.dbc_file import DbcFile, read_dbc
from hil.bus.layout import Quantity
from hil.bus.protocol import Protocol, carries, database, payload, services
from hil.bus.signals import value_range
from hil.core.errors import InputError, unknown
from hil.rig.actuator import Actuator
from hil.rig.schema import Rig
from hil.rig.signals import Measurement, bad_name


def protocol_of(rig: Rig) -> Protocol:
    """The rig's messages. Equal rigs get the same objects.

    Raises:
        InputError: Its signals and its messages do not fit together.
    """
    bus = rig.bus
    dbc = None if bus.dbc is None else read_dbc(Path(bus.dbc))
    tables = _quantities(rig.measurements), _quantities(rig.actuators)
    return _protocol(dbc, tuple(bus.measurements), bus.command, *tables)


def declared_in_dbc(rig: Rig) -> tuple[dict[str, Measurement], dict[str, Actuator]]:
    """The rig's `measurements` and `actuators`, with what its `bus.dbc` says of the own ones."""
    measurements, actuators = dict(rig.measurements), dict(rig.actuators)
    for signal in payload(*protocol_of(rig).own_messages):
        shared = {"unit": signal.unit or "", "resolution": abs(float(signal.scale))}
        if signal.name in actuators:
            actuators[signal.name] = actuators[signal.name].model_copy(update=shared)
        elif signal.name != "pack_temp_c":
            low, high = value_range(signal)
            measurements[signal.name] = Measurement.model_construct(min=low, max=high, **shared)  # type: ignore[arg-type]
    return measurements, actuators


def _quantities(tables: Mapping[str, Measurement | Actuator]) -> tuple[Quantity, ...]:
    """A resolution of 0 stands for none."""
    return tuple(
        Quantity(name, each.unit or "", each.min, each.max, each.resolution or 0)
        for name, each in tables.items()
    )


@lru_cache(maxsize=16)
def _protocol(
    dbc: DbcFile | None,
    measurement_names: tuple[str, ...],
    command_name: str | None,
    measured: tuple[Quantity, ...],
    actuators: tuple[Quantity, ...],
) -> Protocol:
    listed = database().messages if dbc is None else own_dbc.read_messages(dbc)
    known = {each.name: each for each in listed}
    for name in (*measurement_names, *filter(None, [command_name])):
        if name not in known and dbc and name in (each.name for each in database().messages):
            other = next(
                each
                for each in listed
                if each.frame_id == database().get_message_by_name(name).frame_id
            )
            raise InputError(
                f"{other.name} in {dbc.path} has the ID of {name}, which the rig uses. Give it "
                f"another, or leave {name} out of [bus]."
            )
        if name not in known:
            raise unknown("CAN message", name, known)
    measurements = [known[name] for name in measurement_names]
    commands = [known[command_name]] if command_name else []
    if commands and not carries(commands[0], "ecu_state"):
        raise InputError(f"bus.command = '{command_name}' is not one of the ECU's commands.")
    if dbc is None:
        _check_declared(measurements, commands, measured, actuators)
        further = layout.measurement_messages(measured)
        parts = layout.command_messages(_lacking(actuators, commands), must_complete=not commands)
        listed = [*listed, *further, *parts]
    else:
        theirs = [each for each in listed if each.name in dbc.names and each not in services()]
        further = _carrying(_lacking(measured, measurements), theirs, "measurement", dbc)
        parts = _carrying(_lacking(actuators, commands), theirs, "actuator", dbc)
    protocol = Protocol(
        tuple(sorted(listed, key=lambda each: each.frame_id)),
        (*measurements[:-1], *further, measurements[-1]),
        tuple(sorted([*parts, *commands], key=lambda each: carries(each, "ecu_state"))),
    )
    _check_messages(protocol)
    _check_actuators(protocol, actuators)
    return protocol


def _lacking(quantities: Iterable[Quantity], messages: list[Message]) -> list[Quantity]:
    carried = {signal.name for signal in payload(*messages)}
    return [each for each in quantities if each.name not in carried]


def _carrying(
    quantities: list[Quantity], messages: list[Message], kind: str, dbc: DbcFile
) -> list[Message]:
    """Of a user's DBC. A message that is not also ours is preferred."""
    found: list[Message] = []
    for name in (each.name for each in quantities):
        having = [each for each in messages if carries(each, name)]
        having = [each for each in having if each not in database().messages] or having
        if not having:
            raise InputError(
                f"No message in {dbc.path} carries the {kind} {name}. Add the signal there, "
                "or leave out bus.dbc to have the frames laid out for you."
            )
        if not any(each in found for each in having):
            found.append(having[0])
    return sorted(found, key=lambda each: each.frame_id)


def _check_declared(
    measurements: list[Message],
    commands: list[Message],
    measured: tuple[Quantity, ...],
    actuators: tuple[Quantity, ...],
) -> None:
    """A signal has either a message of ours or a resolution of its own."""
    tables = ("measurements", measured, measurements), ("actuators", actuators, commands)
    for table, quantities, messages in tables:
        for each in quantities:
            message = next((m for m in messages if carries(m, each.name)), None)
            if message is None and not each.resolution:
                others = ", ".join(signal.name for signal in payload(*messages))
                beside = f" beside {others}, which {messages[0].name} carries" if messages else ""
                raise InputError(
                    f"actuators.{each.name} is a signal of the rig's own{beside}, so it needs a "
                    "resolution, as in resolution = 0.01."
                )
            if message is not None and (each.resolution or each.unit):
                signal = message.get_signal_by_name(each.name)
                keys = "that table" if table == "measurements" else "its unit and resolution"
                raise InputError(
                    f"{table}.{each.name} is in {message.name} already, from {signal.minimum:g} "
                    f"to {signal.maximum:g} in steps of {signal.scale:g}. Delete {keys}, or give "
                    "your signal another name."
                )


def _check_messages(protocol: Protocol) -> None:
    for message in protocol.own_messages:
        own_dbc.check_protected(message)
    *earlier, last = protocol.measurements
    if not (carries(last, "plant_state") and carries(last, "step")):
        raise InputError("bus.measurements must end with the message that carries the step number.")
    for message in earlier:
        if message in services() or len(payload(message)) + 2 != len(message.signals):
            raise InputError(
                f"{message.name} cannot go before {last.name} among the measurements, since it "
                "is not one of the plant's messages with measurements alone."
            )
    for message in protocol.commands:
        needed = {"step", *(("ecu_state", "unasked") if message is protocol.command else ())}
        found = {each.name for each in message.signals} - {each.name for each in payload(message)}
        if found - {"crc", "counter"} != needed:
            raise InputError(
                f"The command {message.name} needs {' and '.join(sorted(needed))} beside its "
                "actuators. Each frame of a command has step, and one has ecu_state and unasked."
            )
    names = [each.name for each in payload(*protocol.measurements, *protocol.commands)]
    if reason := bad_name(names):
        raise InputError(f"A signal in bus.dbc needs another name: {reason}.")
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"{name} is twice among the rig's measurements and actuators. Rename one.")
    if not any(carries(each, "pack_temp_c") for each in protocol.measurements):
        raise InputError("None of bus.measurements carries pack_temp_c, which the ECU needs.")


def _check_actuators(protocol: Protocol, actuators: tuple[Quantity, ...]) -> None:
    limits = {each.name: (each.low, each.high) for each in actuators}
    for message in protocol.commands:
        for signal in payload(message):
            if signal.name not in limits:
                raise InputError(
                    f"The rig's [actuators] are {', '.join(limits)}, but its command "
                    f"{message.name} carries {signal.name}. Add that, or change bus.command."
                )
            (low, high), (lowest, highest) = limits[signal.name], value_range(signal)
            if low < lowest or high > highest:
                raise InputError(
                    f"actuators.{signal.name} must stay within {lowest:g} to {highest:g}, "
                    f"which is what {message.name} can carry."
                )
