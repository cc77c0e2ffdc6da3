"""What the board's reports say, and how much of it can be believed."""

import math

from hil.core.errors import InputError, RunError, Warn
from plant_sim.physical.board import STALE_AFTER_MS
from plant_sim.physical.calibration import counts_at, make_input
from plant_sim.physical.settings import PhysicalSettings
from plant_sim.physical.wire import SUPPLY_COUNTS, Alarm, Report

CELL, CURRENT = "pack_temp_c", "pack_current_a"

_LIMIT_SLACK_K = 0.05  # The firmware rounds its limit to whole counts.
_STALE = "board_stale", f"no report has answered a command of the last {STALE_AFTER_MS} ms"
_ALARMS = {
    Alarm.HOST_SILENT: ("board_watchdog", "the board had no command, and went to its safe outputs"),
    Alarm.TOO_HOT: ("board_cutoff", "the cell is too hot, and the board holds its safe outputs"),
}


class Readings:
    """The physical values of the board's newest report, with NaN for those in doubt.

    Raises:
        InputError: The cell's input cannot read the cut-off.
    """

    def __init__(self, settings: PhysicalSettings) -> None:
        self._settings = settings
        self._inputs = {
            name: (pin, make_input(each, settings.supply_v))
            for pin, (name, each) in enumerate(settings.inputs)
            if each.kind != "none" and (name != CURRENT or settings.load == "measured")
        }
        cutoff_counts = counts_at(self._inputs[CELL][1], settings.cutoff_temp_c)
        if cutoff_counts is None:
            raise InputError(
                f"plant.cutoff_temp_c = {settings.cutoff_temp_c:g} is beyond what "
                f"[plant.inputs.{CELL}] can read. Change one of them."
            )
        self.cutoff_counts = cutoff_counts
        self.values = dict.fromkeys(self._inputs, math.nan)
        """Of each input in use, by its name on the bus. NaN where it has no value now."""
        self.has_temperatures = False
        """Whether all of them are known. A controller needs its inlets' as much as the cell's."""
        self.is_obeyed = False
        """Whether the board is known to drive its outputs as it is told."""
        self._report: Report | None = None
        self._problems: list[tuple[str, str]] = []

    def check(self, report: Report) -> None:
        """Before a run.

        Raises:
            InputError: The rig's cut-off is above the firmware's.
            RunError: An input has no value.
        """
        settings = self._settings
        limit_c = self._inputs[CELL][1].value(report.limit_counts)
        if settings.cutoff_temp_c > limit_c + _LIMIT_SLACK_K:
            raise InputError(
                f"plant.cutoff_temp_c = {settings.cutoff_temp_c:g} is above the firmware's limit, "
                f"which is {limit_c:.1f} °C by [plant.inputs.{CELL}]. Lower it, or see that the "
                "sketch and the rig describe the same thermistor."
            )
        for name, value in self._convert(report).items():
            if math.isnan(value):
                pin = self._inputs[name][0]
                pin_v = settings.supply_v * report.counts[pin] / SUPPLY_COUNTS
                raise RunError(
                    f"The sensor for {name} is open, shorted or out of range: A{pin} is at "
                    f"{pin_v:.2f} V. Check its wiring and [plant.inputs.{name}]."
                )

    def update(self, report: Report | None, warn: Warn) -> None:
        """Take the newest report, or None if that is stale. It warns once of each problem."""
        if report is not None and report is self._report:
            return
        self._report = report
        if report is None:
            self.values = dict.fromkeys(self._inputs, math.nan)
            problems = [_STALE]
        else:
            self.values = self._convert(report)
            problems = [each for alarm, each in _ALARMS.items() if report.alarms & alarm]
            problems += [
                ("sensor_broken", f"{name} on A{pin} is open, shorted or out of range")
                for name, (pin, _) in self._inputs.items()
                if math.isnan(self.values[name])
            ]
        self.is_obeyed = report is not None and not report.alarms
        self.has_temperatures = not any(
            math.isnan(value) for name, value in self.values.items() if name != CURRENT
        )
        for problem in problems:
            if problem not in self._problems:
                warn(*problem)
        self._problems = problems

    def forget(self) -> None:
        """Have the next `update` warn of every problem, old or new."""
        self._report, self._problems = None, []

    def _convert(self, report: Report) -> dict[str, float]:
        values = {name: each.value(report.counts[n]) for name, (n, each) in self._inputs.items()}
        if report.alarms & Alarm.SENSOR_BROKEN:  # One bad sample spoils a sum that may look right.
            values[CELL] = math.nan
        return values
