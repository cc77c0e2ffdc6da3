"""Stands between the bus and a controller: check the sample, change state, choose the command."""

import math
from collections.abc import Callable
from typing import Any

from ecu.safety.guard import Guard
from ecu.safety.heat_balance import HeatBalance
from ecu.safety.machine import EcuMachine, Source
from ecu.safety.temperature import TemperatureCheck
from hil.bus.protocol import State
from hil.core.clock import NS_PER_S
from hil.core.errors import Warn
from hil.nodes.ecu.control import Decision
from hil.nodes.safe_output import SafeOutput
from hil.rig.controller import Controller
from hil.rig.sample import Sample
from hil.rig.schema import Rig

# A global is quicker to reach than an enum's member.
_CONTROLLER, _FAILSAFE = Source.CONTROLLER, State.FAILSAFE
_IDLE_SHARE = 0.001
"""Of an actuator's range. A solver may leave that much where it means nothing."""
_LONGEST_GAP_S, _MOST_GAP_STAGES = 3000.0, 50
"""They bound the work in the first step after a silence."""


class Supervisor:
    """Whatever the sample and the controller do, its command is finite and in range."""

    def __init__(
        self,
        rig: Rig,
        sample: Sample,
        make_controller: Callable[[], Controller],
        make_fallback: Callable[[], Controller],
        warn: Warn,
        now_ns: Callable[[], int],
    ) -> None:
        timing, actuators = rig.timing, rig.actuators
        self._rig = rig
        self._sample, self._readings = sample, vars(sample)
        self._warn = warn
        self._temperature = TemperatureCheck(rig.safety, rig.sensor, timing.control_period_s, warn)
        self._balance = HeatBalance(rig.safety.pack, actuators)
        limits_c = rig.safety.over_temp_c, rig.safety.under_temp_c
        self._machine = EcuMachine(timing.period_ns, rig.timeout_ns, *limits_c)
        self._controller = Guard(make_controller, actuators, warn, "controller_failed", now_ns)
        self._fallback = Guard(make_fallback, actuators, warn, "fallback_failed", now_ns)
        self._safe_output = SafeOutput(rig)
        self._last: Decision = State.FAILSAFE, {name: a.min for name, a in actuators.items()}, None
        self._last_ns = 0

    @property
    def controller(self) -> Controller | None:
        return self._controller.controller

    def replace(self, controller: Controller, make: Callable[[], Controller]) -> None:
        self._controller.controller, self._controller.make = controller, make

    def decide(self, time_ns: int, is_whole: bool) -> Decision:
        """Answer the sample. Unless `is_whole`, older values stand in for some of its own."""
        sample = self._sample
        if self._temperature.wants_reckoning(time_ns):
            self._reckon(time_ns)
        temp_c = self._temperature.usable_c(time_ns, sample.pack_temp_c)
        if temp_c is None:
            sample.pack_temp_c = self._temperature.estimate_c
        state, source = self._machine.step(time_ns, temp_c, is_whole)
        if source is _CONTROLLER and (solved := self._controller.step(sample)):
            self._last = state, *solved
        elif source is Source.FULL_COOLING:
            self._warn("over_temperature", f"the pack is at {sample.pack_temp_c:g} °C")
            full = self._safe_output.full_cooling(sample.pack_temp_c, self._readings)
            self._last = state, full, None
        elif source is not Source.SAFE_OUTPUT and (solved := self._fallback.step(sample)):
            self._last = State.DEGRADED, solved[0], None
        else:
            self._last = State.FAILSAFE, self._safe_command(), None
        if self._last[0] is not _FAILSAFE:
            if self._machine.is_cold:
                self._stop_cooling()
            if not self._is_plant_safe():
                self._safe_output.reset()
        self._last_ns = time_ns
        return self._last

    def _reckon(self, time_ns: int) -> None:
        """Move the reckoned temperature on to now.

        If steps were lost, the plant held our command for the time-out, and then went safe.
        """
        passed_s = min(max(time_ns - self._last_ns, 0) / NS_PER_S, _LONGEST_GAP_S)
        held_s = min(passed_s, self._rig.timeout_ns / NS_PER_S)
        was_held = passed_s > held_s or not self._is_plant_safe()
        self._warm(held_s, self._readings, self._last[1] if was_held else self._safe_command())
        if passed_s > held_s:
            usual = self._readings | {"pack_current_a": self._balance.usual_current_a}
            stages = min(math.ceil(passed_s - held_s), _MOST_GAP_STAGES)
            for _ in range(stages):
                self._warm((passed_s - held_s) / stages, usual, self._safe_command())

    def _warm(self, span_s: float, readings: dict[str, Any], command: dict[str, float]) -> None:
        after_c = self._balance.after(self._believed_c(), span_s, readings, command)
        self._temperature.reckoned_c = after_c

    def _is_plant_safe(self) -> bool:
        """Whether the plant says that it applies its own safe output, and not our commands."""
        return bool(self._readings.get("plant_state") == _FAILSAFE)

    def _believed_c(self) -> float:
        """Without any reading so far, a guess at which the safe output keeps the pack as it is."""
        if not math.isnan(reckoned_c := self._temperature.reckoned_c):
            return reckoned_c
        safety, ambient_c = self._rig.safety, self._balance.ambient_c(self._readings)
        return min(max(ambient_c, safety.safe_low_c), safety.safe_high_c)

    def _safe_command(self) -> dict[str, float]:
        command = self._safe_output.command(self._believed_c(), self._readings)
        if math.isnan(self._temperature.estimate_c):  # Nothing is heated on a guess alone.
            actuators = self._rig.actuators.items()
            command |= {name: each.min for name, each in actuators if each.effect == "heats"}
        return command

    def _stop_cooling(self) -> None:
        """The under-temperature guard. Whatever heats stays with the controller."""
        state, command, solve_ns = self._last
        for name, actuator in self._rig.actuators.items():
            if actuator.cooling_sign(self._sample) > 0:
                if command[name] - actuator.min > _IDLE_SHARE * (actuator.max - actuator.min):
                    temp_c, state = self._sample.pack_temp_c, State.DEGRADED
                    self._warn("under_temperature", f"{name} would cool a pack at {temp_c:g} °C")
                command[name] = actuator.min
        self._last = state, command, solve_ns

    def decide_unasked(self, time_ns: int) -> Decision:
        """For a step whose measurements never came: hold the last command until the time-out.

        It changes nothing here, since the plant may only be late.
        """
        if self._machine.is_blind(time_ns):
            return State.FAILSAFE, self._safe_command(), None
        state, command, _ = self._last
        return max(state, State.DEGRADED), command, None

    def recover(self, time_ns: int) -> None:
        """Restart a controller that has failed. Call it after the command has been sent."""
        self._controller.restart_if_due(time_ns)
        self._fallback.restart_if_due(time_ns)
