"""A rig's plant, taken through its run step by step. Every mode and experiment plays this."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from hil.bus.protocol import STEP_MODULUS, State
from hil.core.clock import NS_PER_S
from hil.core.errors import InputError, RunError
from hil.core.kernels import Floats
from hil.nodes.plant import contract
from hil.nodes.plant.fault_injector import FaultInjector
from hil.nodes.plant.guard import GuardedPlant, Values
from hil.nodes.plant.rows import Rows
from hil.nodes.recorder import Recorder
from hil.rig import plugins
from hil.rig.cycles.catalog import load_cycle
from hil.rig.plant import Plant
from hil.rig.schema import MAX_STEPS, Rig

Verdict = tuple[Mapping[str, float] | None, State, bool]
"""The new command if there is one, the ECU's state, and whether it told that in this step."""


class Driver(ABC):
    """What stands between a sample and its command: a bus and a clock, or less."""

    def hurry(self) -> None:  # noqa: B027
        """Before each step. It may take steps by itself, but never the run's last."""

    @abstractmethod
    def until_deadline(self) -> Iterable[int]:
        """Pass the sample on, and give the plant's steps up to the deadline as they fall due."""

    @abstractmethod
    def decide(self) -> Verdict:
        """At the deadline."""

    @abstractmethod
    def until_next_sample(self) -> Iterable[int]:
        """Gives the steps of the rest of the period."""


class Simulation:
    """The plant at time 0, and the shape of its run.

    Raises:
        InputError: The plant, its settings or its cycle cannot be used.
    """

    def __init__(self, rig: Rig, recorder: Recorder | None = None) -> None:
        cycle, timing = load_cycle(rig.run.cycle, rig.run.speed_unit, rig.run.columns), rig.timing
        self.steps = rig.steps(cycle.duration_s)
        if self.steps > MAX_STEPS:
            raise InputError(f"run.duration_s gives more than the limit of {MAX_STEPS:,} steps.")
        self.before = timing.plant_steps(timing.delay_ns)
        """The plant's steps from a sample until its command takes effect."""
        self.after = timing.plant_steps(timing.period_ns) - self.before
        """And from then until the next sample."""
        self._warnings = list(cycle.warnings)
        if not plugins.is_installed("plant", rig.plant["model"]):  # A package tests its own.
            self._warnings += contract.check_before_run(rig, cycle)
        self.plant = GuardedPlant(rig, cycle)
        self.model = self.plant.model
        self.recorder = recorder or Recorder("plant", lambda batch: None)
        self.faults: FaultInjector | None = None
        """A node puts its own here."""
        self.steps_done = 0
        self.next_step = 0
        """The first whose sample has not been taken."""
        self.true_temp_c = math.nan
        """The pack's, at the sample."""
        self.readings: Values = {}
        """What the sample says on the bus, with its step number and the plant's state."""
        self.final: Values | None = None
        """The signals when the run ended, unless the plant has failed."""
        self.rows = Rows(self.plant.names, rig, self.recorder)
        self._temp_index = self.plant.names.index("pack_temp_c")
        self._period_ns = timing.period_ns
        self._limits = [(name, each.min, each.max) for name, each in rig.actuators.items()]
        self._in_force = {name: each.min for name, each in rig.actuators.items()}
        self._lacks_forecast = type(self.model).forecast is Plant.forecast

    def outline(self) -> dict[str, Any]:
        """What the run folder and the progress bar need before the run."""
        return {"steps": self.steps, "columns": self.rows.columns, "warnings": self._warnings}

    def results(self) -> dict[str, Any]:
        """What the summary needs beyond the rows."""
        ranges = {name: [*map(float, each)] for name, each in self.model.valid_ranges.items()}
        told = {"steps": self.steps_done, "final": self.final, "valid_ranges": ranges}
        return {"counts": dict(self.recorder.counts), **told}

    def play(self, driver: Driver) -> None:
        """Run every step. The caller closes the simulation, however that ends.

        Raises:
            RunError: The plant has failed.
        """
        advance = self.plant.advance
        while self.steps_done < self.steps:
            driver.hurry()
            self._begin_step()
            self.sample()
            for steps in driver.until_deadline():
                advance(steps)
            command, ecu_state, is_ecu_heard = driver.decide()
            self.apply(command)
            self.rows.begin(self._signals, self.readings, self._in_force, ecu_state, is_ecu_heard)
            self.steps_done += 1
            for steps in driver.until_next_sample():
                advance(steps)
        self.plant.read()  # The last step can fail too.

    def finish_row(self) -> None:
        """Between two steps, for a driver that is about to take some by itself."""
        self.rows.finish(self.plant.read())

    def adopt(self, rows: Floats) -> None:
        """Go on after the steps that it has taken, with these rows."""
        if len(rows):
            self.recorder.signals += rows.tobytes()
            self.steps_done += len(rows)
            self.plant.count(len(rows) * (self.before + self.after))
            last = dict(zip(self.rows.columns, rows[-1].tolist(), strict=True))
            self.rows.measured_c = last["measured_temp_c"]
            self.apply(last)

    def _begin_step(self) -> None:
        step, faults = self.steps_done, self.faults
        self.next_step, self.recorder.time_s = step + 1, step * self._period_ns / NS_PER_S
        if faults is not None and step in faults.edges:
            self.plant.call(self.model.set_faults, faults.switch(step))
            if faults.force_actuators(self._in_force):
                self.apply(self._in_force)

    def sample(self) -> None:
        """Read the plant and its sensors."""
        step, self._signals = self.steps_done, self.plant.read()
        self.rows.finish(self._signals)
        self.true_temp_c = self._signals[self._temp_index]
        self.readings = readings = self.plant.measure()
        if not step:  # In case a fault takes the first reading away.
            self.rows.measured_c = readings["pack_temp_c"]
        if self.faults is not None:
            self.faults.falsify(readings, step)
        readings["step"], readings["plant_state"] = step % STEP_MODULUS, self.recorder.state

    def apply(self, command: Mapping[str, float] | None) -> None:
        """Put a new command in force. The bus's resolution may have rounded it past a limit."""
        if command is not None:
            self._in_force = {
                name: low if (value := command[name]) < low else high if value > high else value
                for name, low, high in self._limits
            }
            forced = self.faults.forced if self.faults is not None else {}
            self.plant.call(self.model.apply_command, self._in_force | forced)

    def forecast(self, method: Callable[[int, Floats], None], first_s: int, load_w: Floats) -> None:
        """Fill `load_w` by one of the model's two forecasts."""
        if self._lacks_forecast:
            self._lacks_forecast = False
            detail = "the plant has no forecast, so the controller is told that the load will stay"
            self.recorder.event("no_preview", detail)
        self.plant.call(method, first_s, load_w)
        if self.faults is not None:
            self.faults.scale_preview(load_w)

    def finish_rows(self) -> None:
        """Record the step that is open, as far as it has come."""
        with contextlib.suppress(RunError):
            self.final = self.final or self.plant.signals()
        self.rows.finish([*self.final.values()] if self.final else None)

    def close(self) -> None:
        """The run is over, however it ended."""
        try:
            self.finish_rows()
        finally:
            self.plant.close()
