"""Tries whether a plant keeps the contract of `hil.Plant`, on instances of its own."""

import contextlib
import dataclasses
import inspect
from collections.abc import Iterator, Sequence

import numpy as np

from hil.core.errors import InputError, RunError, unknown
from hil.nodes.plant.guard import GuardedPlant, Values
from hil.rig import plugins
from hil.rig.cycles.catalog import load_cycle
from hil.rig.cycles.cycle import Cycle
from hil.rig.faults import KINDS, Fault
from hil.rig.plant import READ_ONLY, Plant
from hil.rig.schema import Rig

_METHODS = ("start", "step", "signals", "measure", "advance", "forecast", "close")
_NO_INIT = "Put its parameters into its class Settings, and set up its state in start"
_QUICK_STEPS = 6
_THOROUGH_PERIODS = 10
_PREVIEW_S = 32
_BREACHES = {
    (False, False): (
        "in a second run of the same rig",
        "Keep all state in self, and seed any noise with self.new_seed()",
    ),
    (True, False): (
        "when advance takes its steps one at a time",
        "Take each step of self.step_s in turn, or write step in place of advance",
    ),
    (False, True): (
        "when signals and forecast are called more often",
        "Change no state in those two, and put noise into measure",
    ),
}
"""By whether the steps are taken one by one, and whether it is asked twice: when, and the cure."""

_Stage = tuple[Values, list[Fault], int]
"""A command, the faults of the model, and for how many steps they hold."""


def check_before_run(rig: Rig, cycle: Cycle) -> list[str]:
    """A few steps. Returns warnings. A failure under commands that may never come is not told.

    Raises:
        InputError: The plant breaks the contract.
    """
    kind = plugins.plant(rig.plant["model"])
    _check_class(kind)
    if kind.is_hardware:
        return []
    low, half, high = _commands(rig, 0, 0.5, 1)
    first = min(rig.timing.plant_steps(rig.timing.delay_ns), _QUICK_STEPS)
    stages: list[_Stage] = [(low, [], first), (half, [], _QUICK_STEPS), (high, [], _QUICK_STEPS)]
    return [
        f"The plant's measure gives {name}, which the rig does not measure, so nothing reads it."
        for name in _check_stages(rig, cycle, stages, may_fail=True)
    ]


def check_thoroughly(rig: Rig) -> None:
    """Some periods with all actuators at each end, with each alone, and under each of its faults.

    Raises:
        InputError: The plant breaks the contract.
    """
    kind = plugins.plant(rig.plant["model"])
    _check_class(kind)
    steps = _THOROUGH_PERIODS * rig.timing.plant_steps(rig.timing.period_ns)
    low, half, high = _commands(rig, 0, 0.5, 1)
    commands = [low, high, *(low | {name: high[name]} for name in high), half]
    stages: list[_Stage] = [(each, [], steps) for each in commands]
    stages += [(half, [Fault(kind=k, start_s=0, duration_s=1)], steps) for k in kind.fault_kinds]
    cycle = load_cycle(rig.run.cycle, rig.run.speed_unit, rig.run.columns)
    _check_stages(rig, cycle, [*stages, (low, [], steps)], may_fail=False)


def _commands(rig: Rig, *shares: float) -> list[Values]:
    actuators = rig.actuators.items()
    return [{name: a.min * (1 - x) + a.max * x for name, a in actuators} for x in shares]


def _check_class(kind: type[Plant]) -> None:
    if kind.__init__ is not Plant.__init__:
        try:
            inspect.signature(kind).bind("settings", "rig", "cycle")
        except TypeError:
            raise InputError(f"The bench makes {kind.__name__} itself. {_NO_INIT}.") from None
        if dataclasses.is_dataclass(kind):
            raise InputError(f"{kind.__name__} cannot be a dataclass. {_NO_INIT}.")
    for name, reason in READ_ONLY.items():
        if inspect.getattr_static(kind, name) is not inspect.getattr_static(Plant, name):
            raise InputError(f"{kind.__name__} defines {name}, but {reason}.")
    for name in _METHODS:
        usual = inspect.signature(getattr(Plant, name))
        try:
            inspect.signature(getattr(kind, name)).bind(*usual.parameters)
        except TypeError:
            wanted = f"{name}({', '.join(usual.parameters)})"
            raise InputError(f"The method {name} of {kind.__name__} must be {wanted}.") from None
    known = [name for name, each in KINDS.items() if each.target == "model"]
    if isinstance(kind.fault_kinds, str) or not set(kind.fault_kinds) <= set(known):
        raise InputError(f"fault_kinds of {kind.__name__} must list some of {', '.join(known)}.")


def _check_stages(rig: Rig, cycle: Cycle, stages: Sequence[_Stage], *, may_fail: bool) -> list[str]:
    """Returns the readings that are not sent.

    With `may_fail`, an exception or a NaN after the first stage only ends the trial.
    """
    unsent: list[str] = []

    def trace(one_by_one: bool = False, is_asked_twice: bool = False) -> list[Values]:
        plant = GuardedPlant(rig, cycle)
        rows: list[Values] = []
        try:
            with contextlib.closing(plant), np.errstate(all="ignore"):
                rows.extend(_play(plant, stages, one_by_one, is_asked_twice))
        except RunError as error:
            if not may_fail or len(rows) < 2:
                raise InputError(str(error)) from error
        unsent[:] = plant.unsent
        return rows

    whole = trace()
    if plugins.plant(rig.plant["model"]).is_hardware:
        return unsent
    for (one_by_one, is_asked_twice), (when, cure) in _BREACHES.items():
        if name := _difference(whole, trace(one_by_one, is_asked_twice)):
            raise InputError(
                f"The plant {plugins.short_name(rig.plant['model'])} gives another {name} {when}, "
                f"so its runs would not repeat and the modes would disagree. {cure}."
            )
    return unsent


def _play(
    plant: GuardedPlant, stages: Sequence[_Stage], one_by_one: bool, is_asked_twice: bool
) -> Iterator[Values]:
    """All that the plant tells, at the start and after each stage."""
    model, load_w = plant.model, np.zeros(_PREVIEW_S)
    _check_ranges(plant)
    for command, faults, steps in [(dict(model.command), [], 0), *stages]:
        with contextlib.suppress(InputError):  # This rig lacks the part.
            for fault in faults:
                model.check_fault(fault)
            plant.call(model.set_faults, faults)
        plant.call(model.apply_command, command)
        for group in [1] * steps if one_by_one else filter(None, [steps]):
            plant.advance(group)
        if is_asked_twice:
            plant.signals()
            plant.call(model.forecast, 0, load_w)
        signals = plant.signals()
        readings = {f"reading of {k}": each for k, each in plant.measure().items()}
        if plant.call(model.forecast, int(model.time_s), load_w) is not None:
            raise InputError(
                f"forecast must fill load_w, as in load_w[:] = ..., and return nothing "
                f"({plant.place('forecast')})."
            )
        yield {**signals, **readings, "forecast": float(load_w.sum())}


def _check_ranges(plant: GuardedPlant) -> None:
    """One with a misspelt name would never be checked."""
    try:
        ranges = plant.model.valid_ranges.items()
        are_ordered = all(float(low) < float(high) for _, (low, high) in ranges)
    except (AttributeError, TypeError, ValueError):
        are_ordered = False
    if not are_ordered:
        raise InputError(f"valid_ranges of {plant.name} must map signals to (lowest, highest).")
    for name, _ in ranges:
        if name not in plant.names and not plant.model.is_hardware:
            raise unknown(f"signal in valid_ranges of {plant.name}", name, plant.names)


def _difference(rows: list[Values], others: list[Values]) -> str | None:
    """The name of the first value that is not the same in both."""
    for row, other in zip(rows, others, strict=False):
        for name, value in row.items():
            if repr(value) != repr(other.get(name)):
                return name
    return None
