"""The plant that rigs name as `physical`."""

import math
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hil.core.clock import Clock
from hil.core.errors import InputError, Warn
from hil.rig.faults import Fault
from hil.rig.plant import Plant
from hil.rig.schema import Actuator, Rig
from plant_sim.pack.plant import FAN_ACTUATORS, PUMP_ACTUATORS, PackPlant
from plant_sim.pack.settings import PlantSettings
from plant_sim.physical import calibration
from plant_sim.physical.board import SEND_EVERY_MS, Board
from plant_sim.physical.heater import Heater
from plant_sim.physical.port import usb_ports
from plant_sim.physical.readings import CELL, CURRENT, Readings
from plant_sim.physical.settings import OutputSettings, PhysicalSettings
from plant_sim.physical.wire import FULL_DUTY, SAFE_DUTIES, Duties

if TYPE_CHECKING:
    from plant_sim.physical.model import MeasuredModel

_NOT_MEASURED = ("hottest_temp_c", "coldest_temp_c", "cooling_w")
_OF_THE_VEHICLE = ("speed_mps", "curtailed_power_w")
_START_TOLERANCE_K = 5.0


class PhysicalPlant(PackPlant):
    """Real temperatures, fan and pump, with the pack's model for what the board cannot measure.

    Raises:
        RunError: The board or one of its sensors is not there.
    """

    Settings = PhysicalSettings
    is_hardware = True
    firmware = resources.files("btms_hil_rigs") / "firmware" / "btms_rig" / "btms_rig.ino"
    _model: "MeasuredModel"

    @classmethod
    def nominal_pack(
        cls, settings: PlantSettings, actuators: Mapping[str, Actuator]
    ) -> dict[str, Any]:
        """The loops' figures are those of the simulated pack, and do not suit a user's own cell."""
        is_simulated = isinstance(settings, PhysicalSettings) and settings.load == "simulated"
        return super().nominal_pack(settings, actuators) if is_simulated else {}

    def start(self) -> None:
        settings, rig = self.settings, self.rig
        _check_run(settings, rig)
        self._readings = Readings(settings)
        super().start()
        self._fan = self._output("fan", settings.outputs.fan, FAN_ACTUATORS, rig)
        self._pump = self._output("pump", settings.outputs.pump, PUMP_ACTUATORS, rig)
        self._step_s = rig.timing.step_s
        self._initial_temp_c = settings.initial_temp_c
        self._current_a = 0.0
        self._heater = None
        if settings.load == "simulated" and settings.heater is not None:
            cells = settings.pack.series * settings.pack.parallel
            self._heater = Heater(settings.heater, cells * settings.cell.heat_capacity_j_per_k)

        self._left_out = _NOT_MEASURED + (() if self._heater else _OF_THE_VEHICLE)
        # Last, so that bad input is refused before the port is touched.
        cutoff_counts = self._readings.cutoff_counts
        self._board = Board(settings.port, cutoff_counts, settings.connect_timeout_s, Clock())
        try:
            self._readings.check(self._board.report)
        except BaseException:
            self._board.close()
            raise
        self._begin(lambda kind, detail: None)

    def _make_model(self) -> "MeasuredModel":
        from plant_sim.physical.model import MeasuredModel  # Late, as the pack's own.

        return MeasuredModel(self)

    def _output(
        self, part: str, table: OutputSettings | None, actuators: Sequence[str], rig: Rig
    ) -> tuple[OutputSettings, int] | None:
        """Its calibration and the index of its command, if the rig has an actuator for it."""
        for name, index in self._model.actuator_indices:
            if name in actuators:
                low, high = rig.actuators[name].min, rig.actuators[name].max
                if table is None or table.command[0] > low or table.command[-1] < high:
                    raise InputError(
                        f"The rig needs a [plant.outputs.{part}] whose command covers "
                        f"actuators.{name}, from {low:g} to {high:g}."
                    )
                return table, index
        return None

    def begin_run(self, warn: Warn) -> None:
        self._board.start(warn)
        self._readings.forget()
        self._begin(warn)
        start_c = self._readings.values[CELL]
        if abs(start_c - self._initial_temp_c) > _START_TOLERANCE_K:
            warn(
                "other_initial_temperature",
                f"the cell is at {start_c:.1f} °C, and plant.initial_temp_c = "
                f"{self._initial_temp_c:g} cannot change that",
            )

    def _begin(self, warn: Warn) -> None:
        self._warn = warn
        self._follow_board(0)
        self._model.settle_sensor()

    def close(self) -> None:
        self._board.close()

    def signals(self) -> dict[str, float]:
        signals = {k: value for k, value in super().signals().items() if k not in self._left_out}
        if self._heater:
            signals |= zip(Heater.SIGNALS, self._heater.signals(), strict=True)
        return signals | {
            "fan_duty": self._duties.fan / FULL_DUTY,
            "pump_duty": self._duties.pump / FULL_DUTY,
            "is_measured": float(self._is_cell_known),
        }

    def measure(self, signals: Mapping[str, float]) -> dict[str, float]:
        """While a value is not available, its signal keeps the last one, and the bus gets NaN."""
        sensed = super().measure(signals)
        values = self._readings.values
        sensed |= {name: value for name, value in values.items() if name != CELL}
        if not (self._readings.has_temperatures and self._readings.is_obeyed):
            sensed[CELL] = math.nan  # This is what puts an ECU into its safe state.
        if math.isnan(values.get(CURRENT, 0)):
            sensed["pack_voltage_v"] = sensed["soc"] = math.nan
        return sensed

    def advance(self, steps: int) -> None:
        self._board.listen()
        self._follow_board(steps)
        if self._heater:
            self._heater.advance(steps * self._step_s, self._model.heat_w, self._duties.heater)
        if self._board.is_command_due:
            heater = self._heater.next_duty(self._warn) if self._heater else 0
            fan, pump = self._duty(self._fan), self._duty(self._pump)
            duties = Duties(heater, fan, pump) if self._readings.has_temperatures else SAFE_DUTIES
            self._board.send(duties)

    @property
    def _is_cell_known(self) -> bool:
        return not math.isnan(self._readings.values[CELL])

    def _follow_board(self, steps: int) -> None:
        report = self._board.report if self._board.is_fresh else None
        self._readings.update(report, self._warn)
        self._duties = SAFE_DUTIES if report is None else report.duties
        if self._is_cell_known:
            self._model.hold_at(self._readings.values[CELL])
        if self._heater:
            self._model.advance(steps)
            return
        if not math.isnan(current_a := self._readings.values[CURRENT]):
            self._current_a = current_a
        self._model.carry(self._current_a, steps)

    def _duty(self, output: tuple[OutputSettings, int] | None) -> int:
        """From the model's command, which is the ECU's unless a fault has broken the part."""
        return calibration.duty(output[0], self._model.commands[output[1]]) if output else 0

    def forecast(self, first_s: int, load_w: NDArray[np.float64]) -> None:
        if self._heater:
            super().forecast(first_s, load_w)
        else:  # Nothing is known of the user's load, so it is taken to stay as it is.
            Plant.forecast(self, first_s, load_w)

    def check_fault(self, fault: Fault) -> None:
        super().check_fault(fault)
        if fault.kind == "heat-surge" and not self._heater:
            raise InputError(
                f'The fault {fault} needs the heater, which stays off with plant.load = "measured".'
            )


def _check_run(settings: PhysicalSettings, rig: Rig) -> None:
    if (rig.run.mode, rig.run.speed) != ("realtime", 1):
        raise InputError(
            f"The rig {rig.name} is real hardware, which runs only with --mode realtime and "
            "--speed 1. For a simulation, take a rig such as prius-air-liquid."
        )
    if 1000 * rig.timing.step_s > SEND_EVERY_MS:
        raise InputError(
            f"timing.plant_step_s must be {SEND_EVERY_MS / 1000:g} or less, "
            "since the board gets a command that often."
        )
    if not settings.port:
        raise InputError(
            f"The rig {rig.name} needs its board's serial port, as in "
            f"--set plant.port=/dev/ttyACM0. {usb_ports()}"
        )
