"""What a controller is given, and what it returns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hil.core import settings as rig_settings
from hil.rig.schema import Actuator


class Sample:
    """What the ECU knows in one control step. The object is reused: copy what you keep.

    Each measurement of the rig is an attribute, named as in the DBC. One that the plant marks
    as not available is NaN, but a controller is never called without `pack_temp_c`.
    """

    time_s: float
    """Plant time of the measurements."""
    pack_temp_c: float
    air_temp_c: float
    coolant_temp_c: float
    pack_current_a: float
    """Positive on discharge."""
    pack_voltage_v: float
    soc: float
    preview_w: NDArray[np.float64]
    """The mean load in this second and each one after it, for the controller's `preview_s`."""
    traffic_preview_w: NDArray[np.float64]
    """Likewise at the mean speed of the traffic, for its `traffic_preview_s`."""

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> float: ...


class Span(NamedTuple):
    """The useful values of a setting. They are spaced evenly in x, log x, or log(x / (1 - x))."""

    low: float
    high: float
    spacing: Literal["linear", "log", "odds"] = "linear"


class Controller:
    """Base of every controller: write `step`, and `start` if there is anything to set up.

    The ECU makes a new instance for each run, and again after a step that failed. Before it says
    that it is ready it also steps a spare instance once, so that lazy imports and compilation
    happen outside the run.
    """

    Settings: ClassVar[type[rig_settings.Settings]] = rig_settings.Settings
    """The keys that this controller takes under `[controller]`."""

    preview_s: float = 0
    """How far ahead it wants the load, up to an hour. Set it in the class or in `start`."""
    traffic_preview_s: float = 0
    """Likewise for the load at the mean speed of the traffic, which a real car can know."""

    observed: ClassVar[tuple[str, ...]] = ()
    """The names of those of its attributes, each a number, that the panel plots."""

    def __init__(self, settings: Any, actuators: Mapping[str, Actuator], period_s: float) -> None:
        self.settings = settings
        self.actuators = actuators
        """The limits of each command, by its name."""
        self.period_s = period_s
        self.start()

    @classmethod
    def tuning(cls, settings: Any, actuators: Mapping[str, Actuator]) -> dict[str, Span]:
        """For `hil compare`: one setting is swept, and several are searched for the best."""
        return {}

    def start(self) -> None:
        """Set up state. Raise `InputError` if the settings do not suit the rig."""

    def take_over(self, earlier: Self) -> None:
        """A setting has changed in a run, and this replaces `earlier`. Copy what should last."""

    def step(self, sample: Sample) -> Mapping[str, float]:
        """A value for each name in `self.actuators`. The ECU clamps it to the limits."""
        raise NotImplementedError
