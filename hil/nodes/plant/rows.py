"""The rows of `signals.csv`. Each is finished when its step is, since it has that step's means."""

from collections.abc import Iterable, Sequence
from typing import Any

from hil.bus.protocol import STATE_NAMES
from hil.nodes.recorder import Recorder
from hil.rig.schema import Rig

MEANS = {
    "mean_pack_current_a": "discharged_ah",
    "mean_pack_power_w": "battery_energy_wh",
    "mean_thermal_power_w": "thermal_energy_wh",
    "mean_curtailed_power_w": "curtailed_energy_wh",
}
"""Each is how fast a running total of the plant grows from one sample to the next."""
_S_PER_H = 3600


def columns(signal_names: Sequence[str], rig: Rig) -> list[str]:
    means = [name for name, total in MEANS.items() if total in signal_names]
    nodes = "plant_state", "ecu_state", "is_ecu_heard"
    return ["time_s", *signal_names, "measured_temp_c", *rig.actuators, *nodes, *means]


class Rows:
    def __init__(self, signal_names: Sequence[str], rig: Rig, recorder: Recorder) -> None:
        self._recorder = recorder
        self._totals = [signal_names.index(each) for each in MEANS.values() if each in signal_names]
        self._steps_per_h = _S_PER_H / rig.timing.control_period_s
        self._open: tuple[Any, ...] = ()

    def begin(
        self,
        signals: Sequence[float],
        measured_c: float,
        commands: Iterable[float],
        ecu_state: int,
        is_ecu_heard: bool,
    ) -> None:
        """The step's command is in force. Its time and the plant's state are the journal's."""
        recorder, self._signals = self._recorder, signals
        states = STATE_NAMES[recorder.state], STATE_NAMES[ecu_state], float(is_ecu_heard)
        self._open = (recorder.time_s, *signals, measured_c, *commands, *states)

    def finish(self, signals: Sequence[float]) -> None:
        """With the plant's signals at the end of the step that was begun, if one was."""
        if self._open:
            before, per_h = self._signals, self._steps_per_h
            means = [(signals[index] - before[index]) * per_h for index in self._totals]
            self._recorder.batch.signals.append((*self._open, *means))
            self._open = ()
