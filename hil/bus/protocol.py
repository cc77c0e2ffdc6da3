"""The DBC, and the part that each of its messages plays between the two nodes."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from importlib import resources

import cantools.database
from cantools.database.can import Database, Message, Signal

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


@cache
def database() -> Database:
    """The project's DBC."""
    text = (resources.files("btms_hil_dbc") / "btms.dbc").read_text(encoding="ascii")
    loaded = cantools.database.load_string(text, "dbc")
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


@dataclass(frozen=True)
class Protocol:
    """The messages of one rig."""

    measurements: tuple[Message, ...]
    """In the order of sending. The last carries the step number."""
    command: Message
    preview: Message
    traffic: Message
    traffic_request: Message
    plant_status: Message
    plant_pace: Message
    tick: Message
    ecu_ready: Message
    ecu_timing: Message
    tock: Message
    setting_change: Message
    setting_answer: Message
    observer_request: Message
    observer_state: Message

    @classmethod
    def of(cls, measurements: list[str], command: str) -> "Protocol":
        """Look up a rig's messages, and add those that every rig has."""
        return cls(
            measurements=tuple(message(name) for name in measurements),
            command=message(command),
            preview=message("LoadPreview"),
            traffic=message("TrafficPreview"),
            traffic_request=message("TrafficRequest"),
            plant_status=message("PlantStatus"),
            plant_pace=message("PlantPace"),
            tick=message("LockstepTick"),
            ecu_ready=message("EcuReady"),
            ecu_timing=message("EcuTiming"),
            tock=message("LockstepTock"),
            setting_change=message("SettingChange"),
            setting_answer=message("SettingAnswer"),
            observer_request=message("ObserverRequest"),
            observer_state=message("ObserverState"),
        )
