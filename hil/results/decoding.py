"""What the frames of a log mean to a rig: our own messages, under those of its `[mapping]`."""

from dataclasses import dataclass, field
from functools import cached_property

from cantools.database.can import Message

from hil.bus.codec import Decoder
from hil.bus.mapped.codec import Carrier, Reader, wire_id
from hil.bus.port import FD
from hil.bus.protocol import is_ours
from hil.rig.mapping_plan import MappingPlan
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig


def _ignore(kind: str, detail: str) -> None:
    """A frame that is rejected is counted by whoever asked for it."""


@dataclass
class Meaning:
    """One message. It has a `carrier` if it is of the mapping's DBC."""

    message: Message
    is_from_ecu: bool
    carrier: Carrier | None = None
    checks_counter: bool = False
    left_out: set[str] = field(default_factory=set)
    """Signals of ours that the mapping has moved to another message."""

    @cached_property
    def _reader(self) -> Decoder | Reader:
        return Reader(self.carrier, _ignore) if self.carrier else Decoder(self.message, _ignore)

    def forget(self) -> None:
        if isinstance(self._reader, Decoder):
            self._reader.forget()

    def decode(self, data: bytes) -> dict[str, float] | None:
        """Its values by our names; None if it is damaged."""
        if not self.checks_counter:
            self.forget()
        values = self._reader.decode(data)
        if values and self.left_out:
            return {name: value for name, value in values.items() if name not in self.left_out}
        return values


def meanings(rig: Rig) -> dict[int, Meaning]:
    """By ID with flags. Every message of our DBC is there, so that none needs a word here.

    Raises:
        InputError: The mapping does not fit its DBC.
    """
    ours = protocol_of(rig)
    used = {*ours.measurements, *ours.commands}
    found = {
        each.frame_id: Meaning(each, each in ours.commands or "ECU" in each.senders)
        for each in ours.messages
        if each in used or is_ours(each)
    }
    for message in (*ours.measurements, ours.tick):
        found[message.frame_id].checks_counter = True
    if rig.mapping is None:
        return found
    for message in used:
        found[message.frame_id].left_out = set(rig.mapping.signals)
    for role, side in MappingPlan(rig).sides.items():
        for carrier in side.carriers.values():
            frame_id = wire_id(carrier.message)  # A DBC's word on FD is often wrong.
            meaning = Meaning(carrier.message, role == "ecu", carrier)
            found[frame_id | FD] = found[frame_id & ~FD] = meaning
    return found
