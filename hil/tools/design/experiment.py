"""The plug-ins of the kinds `identifier`, `tuner` and `trainer`, each named after a controller."""

from collections.abc import Callable
from typing import Any, NamedTuple

from hil.core.errors import InputError
from hil.results.report.document import Table
from hil.rig import plugins
from hil.rig.schema import Rig


class Experiment(NamedTuple):
    """What such an entry point points to. The arguments of `run` depend on its kind.

    An identifier takes a `Scenario`, the user's cycles, and the number of parameters or None.
    It returns `Identified`.
    A tuner takes the controller's table and a `StepTest`. It returns `Tuned` for each loop, by the
    key of the loop's table, which is "" for the controller's own.
    A trainer takes a `Scenario`, the user's cycles, and a function that prints a sentence.
    It returns `Trained`.
    """

    run: Callable[..., Any]
    default_rig: str | None = None
    """For when the command is given no rig."""


class Identified(NamedTuple):
    constants: dict[str, float]
    errors_percent: dict[str, float]
    """By cycle, on runs that the fit has not seen."""
    tables: dict[str, Any]
    """The whole rig, with those constants."""


class Tuned(NamedTuple):
    slope_k_per_s: float
    dead_time_s: float
    gains: dict[str, float]


class Trained(NamedTuple):
    networks: dict[str, Any]
    """Each network's table, by its key in a controller's settings."""
    errors: list[dict[str, Any]]
    """Each has the `network`, its `rms_error` and the `rms_error_of_guess`."""
    error_table: Table


def default_rig(kind: str) -> str:
    """The first rig that a plug-in of this kind offers."""
    for name in plugins.installed(kind):
        experiment: Experiment = plugins.load(kind, name)
        if experiment.default_rig:
            return experiment.default_rig
    raise InputError(f"No installed {kind} has a default rig. Name a rig.")


def controller_in(rig: Rig, kind: str, verb: str) -> str:
    """The first controller that has both a table in the rig and a plug-in of this kind."""
    names = plugins.installed(kind)
    for name in names:
        if name in rig.controllers:
            return name
    tables = " or ".join(f"[controllers.{name}]" for name in names)
    raise InputError(
        f"The rig {rig.name} has no {tables} to {verb}. "
        f"Give {default_rig(kind)}, or a rig that extends it."
    )
