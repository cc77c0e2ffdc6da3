"""Stands between the bus and a controller: check the sample, change state, choose the command."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecu.safety.guard import Guard, guarded_step
from ecu.safety.heat_balance import HeatBalance, ambient_c, heat_balance, temp_after_c
from ecu.safety.machine import (
    CONTROLLER,
    DEGRADED,
    FAILSAFE,
    FULL_COOLING,
    NORMAL,
    SAFE_OUTPUT,
    change_state,
    is_blind,
    machine_record,
)
from ecu.safety.temperature import check_record, usable_c, wants_reckoning
from hil.core.clock import NS_PER_S
from hil.core.kernels import Floats, Record, Records, helper, record
from hil.core.notes import note, sentence
from hil.core.routines import Routine
from hil.nodes.ecu.workspace import NOT_SOLVED, Workspace
from hil.nodes.safe_output import full_cooling, release, safe_output, safe_output_record
from hil.rig.actuator_table import actuator_records, cooling_sign, place_of
from hil.rig.controller import Controller
from hil.rig.schema import Rig

_IDLE_SHARE = 0.001
"""Of an actuator's range. A solver may leave that much where it means nothing."""
_LONGEST_GAP_S, _MOST_GAP_STAGES = 3000.0, 50
"""They bound the work in the first step after a silence."""
_TOO_HOT = sentence("over_temperature", "the pack is at {0:g} °C")
_TOO_COLD = sentence("under_temperature", "{0:name} would cool a pack at {1:g} °C")


class Safety(NamedTuple):
    """All the state of the safety logic. The first four are the workspace's."""

    decision: Record
    readings: Floats
    command: Floats
    notes: Floats
    own: Record
    last_command: Floats
    actuators: Records
    check: Record
    machine: Record
    balance: HeatBalance
    safe: Record
    controller: Record
    fallback: Record


@helper
def supervise(safety: Safety, is_asked: int) -> None:
    """Make the decision. Whatever the sample and the controller do, its command is in range."""
    decision = safety.decision
    if is_asked:
        _answer(safety)
    else:
        _speak_unasked(safety)
    has_both = safety.controller.routine != 0 and safety.fallback.routine != 0
    decision.needs_recovery = decision.state != NORMAL and not has_both


@helper
def _answer(safety: Safety) -> None:
    decision, own, readings, command = safety.decision, safety.own, safety.readings, safety.command
    time_ns, actuators, notes = decision.time_ns, safety.actuators, safety.notes

    if wants_reckoning(safety.check, time_ns):
        _reckon(safety)
    temp_c = usable_c(safety.check, time_ns, readings[own.temp_at], notes)
    readings[own.temp_at] = believed_c = safety.check.estimate_c

    state, source = change_state(safety.machine, time_ns, temp_c, decision.is_whole != 0)
    decision.solve_ns = NOT_SOLVED
    if source == CONTROLLER:
        decision.solve_ns = guarded_step(safety.controller, actuators, command, notes)
    if source == FULL_COOLING:
        note(notes, _TOO_HOT, believed_c, 0.0, 0.0)
        full_cooling(actuators, believed_c, readings, command)
    elif decision.solve_ns == NOT_SOLVED:
        state = DEGRADED
        if source == SAFE_OUTPUT or guarded_step(safety.fallback, actuators, command, notes) < 0:
            state = FAILSAFE
            _go_safe(safety)

    if state != FAILSAFE:
        if safety.machine.is_cold and _stop_cooling(
            actuators, believed_c, readings, command, notes
        ):
            state = DEGRADED
        if not _is_plant_safe(own, readings):
            release(safety.safe)
    decision.state = own.last_state = state
    own.last_ns = time_ns
    _copy(command, safety.last_command)


@helper
def _speak_unasked(safety: Safety) -> None:
    """For a step whose measurements never came: hold the last command until the time-out.

    It changes nothing here, since the plant may only be late.
    """
    decision = safety.decision
    decision.solve_ns = NOT_SOLVED
    if is_blind(safety.machine, decision.time_ns):
        decision.state = FAILSAFE
        _go_safe(safety)
    else:
        decision.state = max(safety.own.last_state, DEGRADED)
        _copy(safety.last_command, safety.command)


@helper
def _reckon(safety: Safety) -> None:
    """Move the reckoned temperature on to now.

    If steps were lost, the plant held our command for the time-out, and then went safe.
    """
    own, readings, command = safety.own, safety.readings, safety.command
    passed_s = min(max(safety.decision.time_ns - own.last_ns, 0) / NS_PER_S, _LONGEST_GAP_S)
    held_s = min(passed_s, safety.machine.timeout_ns / NS_PER_S)
    if passed_s > held_s or not _is_plant_safe(own, readings):
        _copy(safety.last_command, command)
    else:
        _go_safe(safety)
    _warm(safety, held_s, readings[own.current_at])
    usual_a = safety.balance.pack.usual_current_a
    stages = min(math.ceil(passed_s - held_s), _MOST_GAP_STAGES)
    for _ in range(stages):
        _go_safe(safety)
        _warm(safety, (passed_s - held_s) / stages, usual_a)


@helper
def _warm(safety: Safety, span_s: float, current_a: float) -> None:
    temp_c, readings = _reckoned_c(safety), safety.readings
    safety.check.reckoned_c = temp_after_c(
        safety.balance, safety.actuators, temp_c, span_s, current_a, readings, safety.command
    )


@helper
def _reckoned_c(safety: Safety) -> float:
    """Without any reading so far, a guess at which the safe output keeps the pack as it is."""
    if not math.isnan(safety.check.reckoned_c):
        return float(safety.check.reckoned_c)
    around_c = ambient_c(safety.balance.pack, safety.readings)
    return float(min(max(around_c, safety.own.safe_low_c), safety.own.safe_high_c))


@helper
def _is_plant_safe(own: Record, readings: Floats) -> bool:
    """Whether the plant says that it applies its own safe output, and not our commands."""
    return bool(readings[own.plant_state_at] == FAILSAFE)


@helper
def _go_safe(safety: Safety) -> None:
    actuators, command = safety.actuators, safety.command
    safe_output(safety.safe, actuators, _reckoned_c(safety), safety.readings, command)
    if math.isnan(safety.check.estimate_c):  # Nothing is heated on a guess alone.
        for index in range(len(actuators)):
            if actuators[index].sign < 0:
                command[index] = actuators[index].lowest


@helper
def _stop_cooling(
    actuators: Records, temp_c: float, readings: Floats, command: Floats, notes: Floats
) -> bool:
    """The under-temperature guard. Returns whether it acted. What heats is left as it is."""
    has_acted = False
    for index in range(len(actuators)):
        each = actuators[index]
        if cooling_sign(each, temp_c, readings) > 0:
            if command[index] - each.lowest > _IDLE_SHARE * (each.highest - each.lowest):
                note(notes, _TOO_COLD, float(each.name), temp_c, 0.0)
                has_acted = True
            command[index] = each.lowest
    return has_acted


@helper
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


class Supervisor:
    """Sets up the safety logic for a rig, and makes the controllers that it steps."""

    def __init__(
        self,
        rig: Rig,
        workspace: Workspace,
        make_controller: Callable[[], Controller],
        make_fallback: Callable[[], Controller],
    ) -> None:
        limits, timing, names = rig.safety, rig.timing, workspace.names
        self._controller = Guard(make_controller, workspace, "controller_failed")
        self._fallback = Guard(make_fallback, workspace, "fallback_failed")
        own = record(
            temp_at=place_of("pack_temp_c", names),
            current_at=place_of("pack_current_a", names),
            plant_state_at=place_of("plant_state", names),
            safe_low_c=float(limits.safe_low_c),
            safe_high_c=float(limits.safe_high_c),
            last_state=FAILSAFE,
            last_ns=0,
        )
        self.safety = Safety(
            *(workspace.decision, workspace.readings, workspace.command, workspace.notebook.notes),
            own,
            np.array([each.min for each in rig.actuators.values()], float),
            actuator_records(rig.actuators, names),
            check_record(limits, rig.sensor, timing.control_period_s),
            machine_record(
                timing.period_ns, rig.timeout_ns, limits.over_temp_c, limits.under_temp_c
            ),
            heat_balance(limits.pack, rig.actuators, names),
            safe_output_record(limits),
            self._controller.state,
            self._fallback.state,
        )
        self.routine = Routine(supervise, self.safety)

    @property
    def controllers(self) -> tuple[Controller | None, Controller | None]:
        return self._controller.controller, self._fallback.controller

    def replace(self, controller: Controller, make: Callable[[], Controller]) -> None:
        self._controller.replace(controller, make)

    def recover(self, time_ns: int) -> None:
        self._controller.restart_if_due(time_ns)
        self._fallback.restart_if_due(time_ns)
