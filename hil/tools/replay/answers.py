"""The commands of one ECU, a row for each step."""

import math
from array import array
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from hil.bus.assembler import Assembler
from hil.rig.schema import Rig

STATE = "ecu_state"


def assembled(assembler: Assembler, values: dict[str, float]) -> dict[str, float]:
    """The command that this frame completes. Of one that lacks a frame, only the step counts."""
    if assembler.complete(values):
        return values
    return {"step": values["step"], "unasked": values["unasked"]}


class Answers:
    """A row has each actuator and then the ECU's state, with NaN for what it has not said."""

    def __init__(self, rig: Rig) -> None:
        self.columns = (*rig.actuators, STATE)
        self.rows = 0
        self.unasked = 0
        """Commands for a step that never came. No plant applies them, so they have no row."""
        self._cells = array("d")
        self._blank = array("d", [math.nan] * len(self.columns))
        self._rows_by_step: dict[int, int] = {}
        self._ages = array("q")
        """For each row, over how many steps its command has been held."""
        self._timeout_steps = rig.safety.timeout_periods

    def open(self, on_wire: int | None, *, holds: bool = False) -> None:
        """Begin a row. Commands that echo `on_wire` go there, however late they come.

        If it `holds`, it starts with the commands of the row before.
        """
        holds = holds and self.rows > 0
        self._cells += self._cells[-len(self.columns) :] if holds else self._blank
        self._ages.append(self._ages[-1] + 1 if holds else 0)
        if on_wire is not None:
            self._rows_by_step[on_wire] = self.rows
        self.rows += 1

    def take(self, values: Mapping[str, float]) -> int | None:
        """Enter the values of a command. Returns their row, if they have one."""
        if values.get("unasked"):
            self.unasked += 1
            return None
        row = self.rows - 1
        if self._rows_by_step and "step" in values:
            row = self._rows_by_step.get(int(values["step"]), -1)
        if row < 0:
            return None
        for cell, name in enumerate(self.columns, row * len(self.columns)):
            if name in values:
                self._cells[cell] = values[name]
                if name != STATE:
                    self._ages[row] = 0
        return row

    def stale_rows(self) -> list[int]:
        """Those that hold a command past the rig's time-out, when no plant would apply it."""
        return [row for row, age in enumerate(self._ages) if age >= self._timeout_steps]

    def table(self) -> NDArray[np.float64]:
        return np.array(self._cells).reshape(-1, len(self.columns))
