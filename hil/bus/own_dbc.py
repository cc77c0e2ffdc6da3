"""A user's DBC of protected messages, which takes the place of the frames that we would lay out."""

from cantools.database.can import Message, Signal

from hil.bus import protocol
from hil.bus.dbc_file import DbcFile
from hil.bus.layout import MAX_BITS
from hil.bus.signals import NOT_AVAILABLE, raw_range, strict_absent_codes, valid_range
from hil.core.errors import InputError

_BOOKKEEPING = {
    "crc": ("bits 0 to 7", 8, 0),
    "counter": ("bits 8 to 11", 4, 8),
    "step": ("16 bits", 16, None),
    "plant_state": ("2 bits", 2, None),
    "ecu_state": ("2 bits", 2, None),
    "unasked": ("1 bit", 1, None),
}
"""Where each must stand: in words, its length, and its first bit if that is fixed."""


def read_messages(dbc: DbcFile) -> list[Message]:
    """The file's messages, and those of the project's DBC whose names and IDs are still free.

    Where the file repeats a message of ours unchanged, the result has our own.

    Raises:
        InputError: A message has a defect, or changes or displaces one that every rig needs.
    """
    ours = {each.name: each for each in protocol.database().messages}
    theirs: dict[tuple[int, bool], Message] = {}
    for message in map(dbc.message, dbc.names):
        if message.name in ours and protocol.shape(message) == protocol.shape(ours[message.name]):
            message = ours[message.name]
        key = message.frame_id, message.is_extended_frame
        if (first := theirs.setdefault(key, message)) is not message:
            raise InputError(
                f"{first.name} and {message.name} in {dbc.path} both have the ID "
                f"{message.frame_id:#05x}. Give one of them another."
            )
    for needed in protocol.services():
        for message in theirs.values():
            has_its_id = message.frame_id == needed.frame_id and not message.is_extended_frame
            if message is not needed and (has_its_id or message.name == needed.name):
                raise InputError(
                    f"{message.name} in {dbc.path} takes the place of the bench's {needed.name} "
                    f"({needed.frame_id:#05x}), which every rig needs as it is. "
                    "Give it another name and ID, or delete it."
                )
    free = (each for each in ours.values() if (each.frame_id, False) not in theirs)
    return [*theirs.values(), *(each for each in free if each.name not in dbc.names)]


def check_protected(message: Message) -> None:
    """Refuse a message that the nodes cannot send as one of their own.

    Raises:
        InputError: Naming what it lacks.
    """
    if problem := _problem(message):
        raise InputError(
            f"The message {message.name} in bus.dbc {problem}. Lay it out as docs/can.md says, "
            "or use [mapping] for a DBC that cannot be changed."
        )


def _problem(message: Message) -> str | None:
    if message.length != 8 or message.is_extended_frame or message.is_fd:
        return "is not a classic frame with an 11-bit ID and 8 bytes"
    for name in protocol.PROTECTION:
        if not protocol.carries(message, name):
            return f"has no signal {name} in {_BOOKKEEPING[name][0]}"
    for each in message.signals:
        if each.is_float or each.is_multiplexer or each.length > MAX_BITS or not each.scale:
            return f"has {each.name}, which is not a scaled integer of up to {MAX_BITS} bits"
        low, high = valid_range(each, absent := strict_absent_codes(each))
        if any(low < code < high for code in absent):
            return f'has "{NOT_AVAILABLE}" among the values of {each.name}, and not beyond them'
        if each.name in _BOOKKEEPING and (problem := _bookkeeping_problem(each)):
            return problem
    if len(message.signals) == len(protocol.PROTECTION):
        return "carries nothing"
    return None


def _bookkeeping_problem(signal: Signal) -> str | None:
    """The CRC and the counter have fixed places. The others need only the values of ours."""
    words, length, start = _BOOKKEEPING[signal.name]
    ours = next(m for m in protocol.database().messages if protocol.carries(m, signal.name))
    values = raw_range(ours.get_signal_by_name(signal.name))
    if start is None:
        fits = (raw_range(signal), signal.scale, signal.offset) == (values, 1, 0)
    else:
        fits = (signal.start, signal.byte_order) == (start, "little_endian")
    if fits and signal.length == length:
        return None
    return f"needs {signal.name} in {words}, unsigned and from 0 to {values[1]}"
