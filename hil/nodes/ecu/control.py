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
from hil.bus.codec import carried
from hil.bus.preview import PreviewWindow
from hil.bus.signals import value_range
from hil.core.clock import Clock
from hil.core.errors import HilError, InputError, describe
from hil.core.routines import Routine
from hil.core.settings import Settings, validate
from hil.nodes.ecu.workspace import Workspace, compiled_law
from hil.nodes.recorder import Recorder
from hil.nodes.watchdog import watching
from hil.rig import plugins
from hil.rig.controller import Controller
from hil.rig.messages import protocol_of
from hil.rig.sample import Sample
from hil.rig.schema import Rig

_WARM_UP_VALUE = 30.0
_START_TIMEOUTS = 10
"""A controller may take so many times as long to start as to step."""


class SupervisorPlugin(typing.Protocol):
    """Makes the workspace's decision and command from its readings."""

    routine: Routine
    """Takes whether the step's measurements came at all."""

    def recover(self, time_ns: int) -> None:
        """If the decision `needs_recovery`: do what could wait until the command was sent."""

    @property
    def controllers(self) -> tuple[Controller | None, Controller | None]:
        """The rig's, and its fallback. Either is None while it awaits its restart."""

    def replace(self, controller: Controller, make: Callable[[], Controller]) -> None:
        """Go on with this one, and restart it with `make`."""


class Control:
    """A rig's controller under its supervisor, compiled, and the workspace of both.

    Raises:
        InputError: The controller or its fallback does not start.
    """

    def __init__(self, rig: Rig, recorder: Recorder, clock: Clock) -> None:
        fallback = rig.safety.fallback_controller
        make = controller_maker(rig, rig.controller_name, rig.controller_table)
        make_fallback = controller_maker(rig, fallback, rig.controllers.get(fallback, {}))
        self._inits = [getattr_static(each.func, "__init__") for each in (make, make_fallback)]
        with watching(self._inits, _START_TIMEOUTS * rig.bus.peer_timeout_s):
            with _starting(rig.controller_name):
                spare = make()
            with _starting(fallback):
                spare_fallback = make_fallback()
        self._rig, self._name, self._makers = rig, rig.controller_name, (make, make_fallback)
        self._steps = type(spare).step, type(spare_fallback).step
        self._limit_s = rig.bus.peer_timeout_s
        self.preview = _window("preview_s", spare.preview_s)
        self.traffic = _window("traffic_preview_s", spare.traffic_preview_s)
        if spare_fallback.preview_s or spare_fallback.traffic_preview_s:
            raise InputError(
                f"safety.fallback_controller = '{fallback}' wants a preview. "
                "Choose one that needs only temperatures."
            )
        signals = [s for each in protocol_of(rig).measurements for s in carried(each)]
        names = list(dict.fromkeys(("time_s", *(each.name for each in signals))))
        windows = self.preview, self.traffic
        self.workspace = Workspace(names, list(rig.actuators), windows, recorder, clock)
        self._warm_up((spare, spare_fallback))
        self.start_afresh()

    def _warm_up(self, spares: tuple[Controller, Controller]) -> None:
        """Step them, so that nothing is compiled or imported in the run.

        The values are made up: if a controller fails on real ones too, the supervisor will say so.
        """
        signals = protocol.payload(*protocol_of(self._rig).measurements)
        made_up = {each.name: _made_up(*value_range(each)) for each in signals}
        previews = {"preview_w": self.preview.load_w, "traffic_preview_w": self.traffic.load_w}
        with watching(self._steps, self._limit_s):
            for controller in (each for each in spares if compiled_law(each) is None):
                with contextlib.suppress(Exception, SystemExit), np.errstate(all="ignore"):
                    controller.step(Sample(time_s=0.0, **made_up, **previews))

    def start_afresh(self) -> None:
        """With new controllers, as the rig has them."""
        self._make = self._makers[0]
        self.settings: Settings = self._make.args[0]
        self.workspace.clear()
        with _starting(self._name):
            self.supervisor: SupervisorPlugin = plugins.supervisor()(
                self._rig, self.workspace, *self._makers
            )

    def watched(self, stop: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
        """For a loop that has no peer to notice that its controller hangs."""
        return watching([*self._steps, *self._inits], self._limit_s, stop, self._kernel_call)

    def _kernel_call(self) -> int | None:
        decision = self.workspace.decision
        return int(decision["time_ns"]) if decision["is_in_kernel"] else None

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
            if (earlier := self.supervisor.controllers[0]) is not None:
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
