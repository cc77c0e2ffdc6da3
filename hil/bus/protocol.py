"""The DBC, and the part that each of its messages plays between the two nodes."""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from importlib import resources
from typing import Any

import cantools.database
from cantools.database.can import Bus, Database, Message, Signal

from hil.bus.signals import raw_range, strict_absent_codes
from hil.core.errors import unknown

STEP_MODULUS = 1 << 16
TIMING_STEP_MODULUS = 1 << 4
MAX_PREVIEW_S = 3600
PROTECTION = ("crc", "counter")
_BOOKKEEPING = (*PROTECTION, "step", "plant_state", "ecu_state", "unasked")


class State(IntEnum):
    """A node's state, numbered as on the wire."""

    NORMAL = 0
    DEGRADED = 1
    FAILSAFE = 2


STATE_NAMES = tuple(state.name.lower() for state in State)


class Phase(IntEnum):
    """Where a run stands, numbered as on the wire."""

    WAITING = 0
    RUNNING = 1
    FINISHED = 2
    STOPPED = 3
    REFUSED = 4


def _text() -> str:
    return (resources.files("btms_hil_dbc") / "btms.dbc").read_text(encoding="ascii")


@cache
def database() -> Database:
    """The project's DBC."""
    loaded = cantools.database.load_string(_text(), "dbc")
    assert isinstance(loaded, Database)
    return loaded


def message(name: str) -> Message:
    """The message of that name.

    Raises:
        InputError: The DBC has none.
    """
    try:
        return database().get_message_by_name(name)
    except KeyError:
        raise unknown("CAN message", name, (m.name for m in database().messages)) from None


def is_fd(message: Message) -> bool:
    """Many DBC files do not say so of their long messages."""
    return message.is_fd or message.length > 8


def payload(*messages: Message) -> list[Signal]:
    """The signals that carry physical quantities, without the protocol's own."""
    return [s for each in messages for s in each.signals if s.name not in _BOOKKEEPING]


def carries(message: Message, name: str) -> bool:
    return any(signal.name == name for signal in message.signals)


def shape(message: Message) -> tuple[Any, ...]:
    """What decides the meaning of its frames. Comments and the spelling of numbers do not."""
    fields = [
        (
            *(each.name, each.start, each.length, each.byte_order, each.is_signed, each.unit or ""),
            *map(float, (each.scale, each.offset, *raw_range(each), *strict_absent_codes(each))),
        )
        for each in message.signals
    ]
    return message.frame_id, message.length, sorted(fields)


def is_ours(message: Message) -> bool:
    """Whether it is the very message of the project's DBC."""
    return message in database().messages


class _Service:
    """A message of the project's DBC that is the same on every rig."""

    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def message(self) -> Message:
        return message(self._name)

    def __get__(self, protocol: object, owner: type) -> Message:
        return self.message


@dataclass(frozen=True)
class Protocol:
    """The messages of one rig."""

    messages: tuple[Message, ...]
    """Its whole DBC, with the messages that only other rigs use."""
    measurements: tuple[Message, ...]
    """In the order of sending. The last carries the step number."""
    commands: tuple[Message, ...]
    """Likewise. Each carries the step number, and the last the ECU's state."""

    preview = _Service("LoadPreview")
    traffic = _Service("TrafficPreview")
    traffic_request = _Service("TrafficRequest")
    plant_status = _Service("PlantStatus")
    plant_pace = _Service("PlantPace")
    tick = _Service("LockstepTick")
    ecu_ready = _Service("EcuReady")
    ecu_layout = _Service("EcuLayout")
    ecu_timing = _Service("EcuTiming")
    tock = _Service("LockstepTock")
    setting_change = _Service("SettingChange")
    setting_answer = _Service("SettingAnswer")
    observer_request = _Service("ObserverRequest")
    observer_state = _Service("ObserverState")

    @property
    def command(self) -> Message:
        """The frame that completes a command."""
        return self.commands[-1]

    @cached_property
    def own_messages(self) -> list[Message]:
        """The measurements and commands that are not those of the project's DBC."""
        return [each for each in (*self.measurements, *self.commands) if not is_ours(each)]

    @cached_property
    def layout_id(self) -> int:
        """A checksum of all that decides what the loop's frames mean. 0 if all are ours."""
        if not self.own_messages:
            return 0
        shapes = sorted(map(shape, (*self.measurements, *self.commands)))
        return zlib.crc32(repr(shapes).encode()) or 1

    @property
    def ready_id(self) -> int:
        """The `command_id` of EcuReady. A node that knows no other layouts refuses EcuLayout's."""
        return (self.ecu_layout if self.layout_id else self.command).frame_id

    def dbc_file(self) -> bytes:
        """The whole DBC, in the encoding that other tools expect if that can hold it."""
        if self.messages == tuple(database().messages):
            return _text().encode()
        whole = Database([*self.messages], database().nodes, version=database().version)
        whole.dbc, comment = database().dbc, database().buses[0].comment
        if self.layout_id:
            comment = f"{comment} This rig's layout_id is {self.layout_id}."
        whole.buses.append(Bus("", comment, database().buses[0].baudrate))
        text = whole.as_dbc_string()
        try:
            return text.encode("cp1252")
        except UnicodeEncodeError:  # Such as Ω.
            return text.encode()


def services() -> list[Message]:
    """The messages that every rig has."""
    return [each.message for each in vars(Protocol).values() if isinstance(each, _Service)]
