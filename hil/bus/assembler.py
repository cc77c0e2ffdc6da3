"""Joins the frames of a command, for the plant and for a replay alike."""

import math

from hil.bus.protocol import Protocol


class Assembler:
    """A command counts only if all its frames are of one step."""

    def __init__(self, protocol: Protocol) -> None:
        self._parts = {each.name: {"step": math.nan} for each in protocol.commands[:-1]}

    def keep(self, message: str, values: dict[str, float]) -> None:
        """A frame that goes before the one which completes a command."""
        self._parts[message] = values

    def complete(self, values: dict[str, float]) -> bool:
        """Add the other frames' values to those of the last. Returns False if one is missing."""
        for part in self._parts.values():
            if part["step"] != values["step"]:
                return False
        for part in self._parts.values():
            values.update(part)
        return True
