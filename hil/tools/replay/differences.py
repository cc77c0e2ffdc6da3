"""Where the replayed commands differ from the recorded ones."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hil.bus.protocol import STATE_NAMES
from hil.core.errors import InputError, unknown
from hil.rig.schema import Rig
from hil.tools.replay.answers import STATE, Answers
from hil.tools.replay.script import Script

_ROUNDING = 1e-9


def parse_tolerances(texts: Iterable[str], rig: Rig) -> dict[str, float]:
    """From each `[ACTUATOR=]AMOUNT[%]`. A percentage is of the actuator's range.

    Raises:
        InputError: One is not of that form.
    """
    tolerances = dict.fromkeys(rig.actuators, 0.0)
    for text in sorted(texts, key=lambda each: "=" in each):
        name, _, amount = (part.strip() for part in text.rpartition("="))
        if name and name not in rig.actuators:
            raise unknown("actuator in --tolerance", name, rig.actuators)
        try:
            number = float(amount.removesuffix("%"))
        except ValueError:
            number = math.nan
        if not 0 <= number < math.inf:
            raise InputError(
                f"--tolerance {text} is no amount of 0 or more. "
                f"Write it as in 2% or {next(iter(rig.actuators))}=0.01."
            )
        for each in [name] if name else rig.actuators:
            span = rig.actuators[each].max - rig.actuators[each].min
            tolerances[each] = number * span / 100 if amount.endswith("%") else number
    return tolerances


class Differences:
    """Only what the log has is compared. A command that the replay lacks is a difference."""

    def __init__(
        self, script: Script, answers: Answers, steps: int, tolerances: dict[str, float]
    ) -> None:
        self.columns = answers.columns
        self.turns = script.turns[:steps]
        self.times_s = script.plant_times_s()[:steps]
        self.recorded, self.replayed = script.recorded[:steps], answers.table()[:steps]
        self._log = script.survey.log
        self._limits = np.array([*tolerances.values(), 0.0])
        self._is_known = ~np.isnan(self.recorded)
        self.compared = int(self._is_known.any(axis=1).sum())
        has_command = np.asarray(self._is_known[:, :-1].any(axis=1))
        has_command[[row for row in script.stale_rows + answers.stale_rows() if row < steps]] = (
            False
        )
        self.commands_compared = int(has_command.sum())
        """`compared`, less the steps with only a state, or with a command that had timed out."""
        self._gaps = np.abs(self.replayed - self.recorded)
        steps_on_bus = [each.resolution or 1 for each in script.survey.rig.actuators.values()]
        rounding = np.minimum(_ROUNDING, np.array([*steps_on_bus, 1]) / 10)
        self._is_off = self._is_known & ~(self._gaps <= self._limits + rounding)
        self.differs = np.asarray(self._is_off.any(axis=1))
        edges = np.flatnonzero(np.diff(self.differs, prepend=False, append=False))
        self.spans: list[list[int]] = edges.reshape(-1, 2).tolist()
        """The first row of each unbroken stretch of differences, and the row after its last."""

    def as_json(self) -> dict[str, Any]:
        return {
            "steps": len(self.turns),
            "compared": self.compared,
            "differing": int(self.differs.sum()),
            "first_difference": self._moment(self.spans[0][0]) if self.spans else None,
            "signals": {
                name: self._signal(column)
                for column, name in enumerate(self.columns)
                if self._is_known[:, column].any()
            },
            "spans": [self._span(*each) for each in self.spans],
        }

    def as_csv(self) -> str:
        sides = [f"{side}_{name}" for name in self.columns for side in ("recorded", "replayed")]
        lines = [",".join(["time_s", "step", "log_time_s", *sides, "differs"])]
        rows = zip(self.turns, self.recorded.tolist(), self.replayed.tolist(), strict=True)
        for (turn, recorded, replayed), time_s, differs in zip(
            rows, self.times_s.tolist(), self.differs.tolist(), strict=True
        ):
            pairs = zip(self.columns, recorded, replayed, strict=True)
            cells = [_plain(name, value) for name, *both in pairs for value in both]
            texts = ["" if cell is None else str(cell) for cell in cells]
            log_time_s = self._log.elapsed_s(turn.asked_at)
            lines.append(
                f"{time_s:.12g},{turn.step},{log_time_s:.6f},{','.join(texts)},{differs:d}"
            )
        return "\n".join(lines) + "\n"

    def _moment(self, row: int) -> dict[str, Any]:
        turn = self.turns[row]
        return {
            "time_s": float(self.times_s[row]),
            "step": turn.step,
            "log_time_s": self._log.elapsed_s(turn.asked_at),
            "signals": {
                name: {
                    "recorded": _plain(name, self.recorded[row, column]),
                    "replayed": _plain(name, self.replayed[row, column]),
                }
                for column, name in enumerate(self.columns)
                if self._is_off[row, column]
            },
        }

    def _signal(self, column: int) -> dict[str, Any]:
        figures: dict[str, Any] = {"differing": int(self._is_off[:, column].sum())}
        gaps = self._gaps[:, column]
        if self.columns[column] != STATE and not np.isnan(gaps).all():
            figures |= {
                "tolerance": float(self._limits[column]),
                "largest": _rounded(np.nanmax(gaps)),
                "largest_at_s": float(self.times_s[np.nanargmax(gaps)]),
                "rms": _rounded(np.sqrt(np.nanmean(gaps**2))),
            }
        return figures

    def _span(self, first: int, end: int) -> dict[str, Any]:
        is_off = np.asarray(self._is_off[first:end].any(axis=0))
        return {
            "start_s": float(self.times_s[first]),
            "last_s": float(self.times_s[end - 1]),
            "steps": end - first,
            "signals": [name for name, off in zip(self.columns, is_off, strict=True) if off],
        }


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")


def _plain(name: str, value: float) -> float | str | None:
    if math.isnan(value):
        return None
    return STATE_NAMES[int(value)] if name == STATE else _rounded(value)
