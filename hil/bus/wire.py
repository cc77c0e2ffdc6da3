"""How long frames take on a CAN wire and on a serial line, and whether a run's frames fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cantools.database.can import Message

from hil.bus.protocol import is_fd
from hil.core.errors import InputError

_BITS_PER_CHARACTER = 10
_ACKNOWLEDGEMENT_CHARACTERS = 2


class Flow(NamedTuple):
    """One message's part in a run."""

    message: Message
    sender: str
    per_step: float = 0
    per_s: float = 0
    """Beside those in each step, on the wall clock."""
    is_critical: bool = False
    """Whether a command has to wait for it."""

    def rate_per_s(self, steps_per_s: float) -> float:
        return self.per_step * steps_per_s + self.per_s


@dataclass(frozen=True)
class Wire:
    bitrate_bps: int
    data_bitrate_bps: int | None = None
    """Only if there are CAN FD frames."""
    baud: int | None = None
    """Of the serial line to an slcan adapter, if that sets a limit."""

    def can_s(self, message: Message) -> float:
        """With the most stuff bits, and the gap that follows."""
        data_bits = 8 * message.length
        if not is_fd(message):
            stuffed = data_bits + (54 if message.is_extended_frame else 34)
            return (stuffed + (stuffed - 1) // 4 + 13) / self.bitrate_bps
        slow_bits = 57 if message.is_extended_frame else 33
        fast_bits = data_bits * 5 // 4 + (34 if message.length <= 16 else 39)
        return slow_bits / self.bitrate_bps + fast_bits / (self.data_bitrate_bps or 1)

    def serial_s(self, message: Message) -> float:
        return self._characters_s(2 * message.length + (11 if message.is_extended_frame else 6))

    def _characters_s(self, characters: int) -> float:
        return characters * _BITS_PER_CHARACTER / self.baud if self.baud else 0

    def slowest_s(self, flows: Sequence[Flow]) -> float:
        """The longest that one frame holds the wire or the line."""
        return max(max(self.can_s(each.message), self.serial_s(each.message)) for each in flows)

    def critical_s(self, flows: Sequence[Flow]) -> float:
        """From a step's first frame to its command, with a peer that takes no time."""
        messages = [each.message for each in flows if each.is_critical]
        return sum(self.can_s(each) + self.serial_s(each) for each in messages)

    def check(self, flows: Sequence[Flow], steps_per_s: float) -> None:
        """Refuse traffic that does not fit.

        Raises:
            InputError: The wire or the serial line cannot carry these frames.
        """
        rates = [(each, each.rate_per_s(steps_per_s)) for each in flows]
        need = f"{steps_per_s:g} steps a second need {sum(rate for _, rate in rates):,.0f} frames"
        cure = "Lower --speed, lengthen timing.control_period_s, use --mode lockstep"
        if any(each.per_s for each in flows):
            cure = f"Shorten mapping.restbus, l{cure[1:]}"
        if (load := sum(rate * self.can_s(each.message) for each, rate in rates)) > 1:
            raise InputError(
                f"{need} a second, which is {load:.1%} of what CAN carries at "
                f"{self.bitrate_bps} bit/s. {cure}, or raise bus.bitrate_bps."
            )
        answer_s = self._characters_s(_ACKNOWLEDGEMENT_CHARACTERS)
        for sender in ("plant", "ecu"):  # Each direction has a wire of its own.
            load = sum(
                rate * (self.serial_s(each.message) if each.sender == sender else answer_s)
                for each, rate in rates
            )
            if load > 1:
                raise InputError(
                    f"{need} a second, which is {load:.1%} of what the adapter's serial line "
                    f"carries at {self.baud} baud. {cure}, or give the adapter's true baud rate, "
                    "as in slcan:DEVICE@1000000."
                )
