"""The rows of `signals.csv`. Each is finished when its step is, since it has that step's means."""

import math
import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from hil.core.errors import InputError
from hil.nodes.recorder import Recorder
from hil.rig.schema import Rig
from hil.rig.signals import STATE_COLUMNS

MEANS = {
    "mean_pack_current_a": "discharged_ah",
    "mean_pack_power_w": "battery_energy_wh",
    "mean_thermal_power_w": "thermal_energy_wh",
    "mean_curtailed_power_w": "curtailed_energy_wh",
}
"""Each is how fast a running total of the plant grows from one sample to the next."""
_S_PER_H = 3600

Values = Mapping[str, float]


class Rows:
    """Builds the rows for a plant with these signals.

    Raises:
        InputError: Two columns would have one name.
    """

    def __init__(self, signal_names: Sequence[str], rig: Rig, recorder: Recorder) -> None:
        means = {name: total for name, total in MEANS.items() if total in signal_names}
        measured = "measured_temp_c", *(f"measured_{name}" for name in rig.measurements)
        nodes = *STATE_COLUMNS, "is_ecu_heard"
        self.columns = ["time_s", *signal_names, *measured, *rig.actuators, *nodes, *means]
        for name in (name for name, count in Counter(self.columns).items() if count > 1):
            other = "an actuator" if name in rig.actuators else "a column that the bench adds"
            raise InputError(f"{name} names both a signal and {other}. Rename one of them.")
        self.measured_c = math.nan
        """The last reading of the pack's temperature that was available."""
        self._recorder, recorder.signal_count = recorder, len(self.columns)
        self._pack = struct.Struct(f"{len(self.columns)}d").pack
        self._own = list(rig.measurements)
        self.totals = [signal_names.index(each) for each in means.values()]
        """The place among the signals of each total that has a mean."""
        self.steps_per_h = _S_PER_H / rig.timing.control_period_s
        self._open: tuple[Any, ...] = ()

    def begin(
        self,
        signals: Sequence[float],
        readings: Values,
        command: Values,
        ecu_state: int,
        is_ecu_heard: bool,
    ) -> None:
        """The step's command is in force. Its time and the plant's state are the recorder's."""
        recorder, self._signals = self._recorder, signals
        if not math.isnan(reading_c := readings["pack_temp_c"]):
            self.measured_c = reading_c
        measured = self.measured_c, *map(readings.__getitem__, self._own)
        states = recorder.state, ecu_state, is_ecu_heard
        self._open = (recorder.time_s, *signals, *measured, *command.values(), *states)

    def finish(self, signals: Sequence[float] | None) -> None:
        """With the signals at the end of the step that was begun; None if the plant has failed."""
        if self._open:
            before, per_h = self._signals, self.steps_per_h
            after = signals or [math.nan] * len(before)
            means = [(after[index] - before[index]) * per_h for index in self.totals]
            self._recorder.signals += self._pack(*self._open, *means)
            self._open = ()
