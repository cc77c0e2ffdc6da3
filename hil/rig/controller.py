"""The contract of a controller."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple, Self

from hil.core import settings as rig_settings
from hil.rig.sample import Sample
from hil.rig.schema import Actuator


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
