"""What stands behind the ECU's link: the rig's controller, under its supervisor."""

import contextlib
import math
import typing
from collections.abc import Callable, Iterator
from functools import partial
from inspect import getattr_static
from typing import Any

import numpy as np

from hil.bus import protocol
from hil.bus.preview import PreviewWindow
from hil.bus.protocol import State
from hil.bus.signals import value_range
from hil.core.clock import Clock
from hil.core.errors import HilError, InputError, Warn, describe
from hil.core.settings import Settings, validate
from hil.nodes.watchdog import watching
from hil.rig import plugins
from hil.rig.controller import Controller
from hil.rig.messages import protocol_of
from hil.rig.sample import Sample
from hil.rig.schema import Rig

Decision = tuple[State, dict[str, float], int | None]
"""The state, the command, and the solve time in ns if the controller ran."""

_WARM_UP_VALUE = 30.0
_START_TIMEOUTS = 10
"""A controller may take so many times as long to start as to step."""


class SupervisorPlugin(typing.Protocol):
    """Makes commands from the sample, which it was given at its start. Times are plant time."""

    def decide(self, time_ns: int, is_whole: bool) -> Decision:
        """`is_whole` says that every measurement came in this step."""

    def decide_unasked(self, time_ns: int) -> Decision:
        """For a step whose measurements never came."""

    def recover(self, time_ns: int) -> None:
        """Do what can wait until after a command in a state other than normal has been sent."""

    @property
    def controller(self) -> Controller | None:
        """None while it awaits its restart."""

    def replace(self, controller: Controller, make: Callable[[], Controller]) -> None:
        """Go on with this one, and restart it with `make`."""


class Control:
    """A rig's controller under its supervisor, compiled, and the sample that it reads.

    Raises:
        InputError: The controller or its fallback does not start.
    """

    def __init__(self, rig: Rig, warn: Warn, clock: Clock) -> None:
        fallback = rig.safety.fallback_controller
        make = controller_maker(rig, rig.controller_name, rig.controller_table)
        make_fallback = controller_maker(rig, fallback, rig.controllers.get(fallback, {}))
        self._inits = [getattr_static(each.func, "__init__") for each in (make, make_fallback)]
        with watching(self._inits, _START_TIMEOUTS * rig.bus.peer_timeout_s):
            with _starting(rig.controller_name):
                spare = make()
            with _starting(fallback):
                spare_fallback = make_fallback()
        self.settings: Settings = make.args[0]
        self._name, self._make = rig.controller_name, make
        self._steps = type(spare).step, type(spare_fallback).step
        self._limit_s = rig.bus.peer_timeout_s
        self.preview = _window("preview_s", spare.preview_s)
        self.traffic = _window("traffic_preview_s", spare.traffic_preview_s)
        if spare_fallback.preview_s or spare_fallback.traffic_preview_s:
            raise InputError(
                f"safety.fallback_controller = '{fallback}' wants a preview. "
                "Choose one that needs only temperatures."
            )
        signals = protocol.payload(*protocol_of(rig).measurements)
        others = {"time_s": 0.0, "preview_w": self.preview.load_w}
        others["traffic_preview_w"] = self.traffic.load_w

        # Step the spares, so that nothing is compiled or imported in the run. The values are made
        # up: if a controller fails on real ones too, the supervisor will say so.
        made_up = {each.name: _made_up(*value_range(each)) for each in signals}
        with watching(self._steps, self._limit_s):
            for controller in (spare, spare_fallback):
                with contextlib.suppress(Exception, SystemExit), np.errstate(all="ignore"):
                    controller.step(Sample(**made_up, **others))

        sample = Sample(**{each.name: math.nan for each in signals}, **others)
        self.values: dict[str, Any] = vars(sample)
        """The sample's attributes."""
        with _starting(rig.controller_name):
            self.supervisor: SupervisorPlugin = plugins.supervisor()(
                rig, sample, make, make_fallback, warn, clock.now_ns
            )

    def watched(self, stop: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
        """For a loop that has no peer to notice that its controller hangs."""
        return watching([*self._steps, *self._inits], self._limit_s, stop)

    def retune(self, settings: Settings) -> None:
        """Go on with a new instance of the controller, which takes over from the old.

        Raises:
            InputError: It does not start, or wants another preview. The old one then stays.
        """
        make = partial(self._make.func, settings, *self._make.args[1:])
        with _starting(self._name):
            fresh = make()
            wanted_s = math.ceil(fresh.preview_s), math.ceil(fresh.traffic_preview_s)
            if wanted_s != (len(self.preview.load_w), len(self.traffic.load_w)):
                raise InputError("The length of a preview cannot change in a run.")
            if (earlier := self.supervisor.controller) is not None:
                fresh.take_over(earlier)
        self.supervisor.replace(fresh, make)
        self.settings, self._make = settings, make


def _made_up(lowest: float, highest: float) -> float:
    return min(max(_WARM_UP_VALUE, lowest), highest)


def _window(name: str, length_s: object) -> PreviewWindow:
    if not (isinstance(length_s, int | float) and 0 <= length_s <= protocol.MAX_PREVIEW_S):
        raise InputError(f"A controller's {name} must be from 0 to {protocol.MAX_PREVIEW_S}.")
    return PreviewWindow(math.ceil(length_s))


def controller_maker(rig: Rig, name: str, table: dict[str, Any]) -> partial[Controller]:
    """Each call makes a new instance of that controller for the rig, with these settings."""
    kind = plugins.controller(name)
    settings = validate(kind.Settings, table, f"controllers.{name}", {})
    return partial(kind, settings, rig.actuators, rig.timing.control_period_s)


@contextlib.contextmanager
def _starting(name: str) -> Iterator[None]:
    try:
        yield
    except HilError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The controller {plugins.short_name(name)} failed to start: {describe(error)}."
        ) from error
