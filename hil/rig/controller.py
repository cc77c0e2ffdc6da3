"""The contract of a controller."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from hil.core import settings as rig_settings
from hil.rig.sample import Sample
from hil.rig.schema import Actuator

if TYPE_CHECKING:
    from hil.rig.compiled_law import CompiledLaw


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


class KernelController(Controller):
    """A controller whose step is compiled into the ECU's own. Call `use_kernel` in `start`.

    A subclass that writes a `step` as well is run like any controller in Python.
    """

    compiled: "CompiledLaw | None" = None
    """Not public API."""

    def use_kernel(
        self,
        law: Callable[..., object],
        *state: Any,
        measurements: Sequence[str] = (),
        optional: Collection[str] = (),
    ) -> None:
        """Have Numba compile `law(*state, sample, command)`, which is then each step.

        `state` are NumPy arrays, records of such arrays, numbers, or tuples of these. The law
        sets each element of `command`, in the order of `self.actuators`, or raises an exception.
        `sample.measurements` has the values of `measurements`. The rig must have those that are
        not `optional`.

        Raises:
            InputError: It does not compile, or a name in `optional` is not in `measurements`.
        """
        from hil.rig.compiled_law import CompiledLaw  # Late: checking a rig loads no Numba.

        self.compiled = CompiledLaw(law, state, self.actuators, measurements, optional)

    def step(self, sample: Sample) -> dict[str, float]:
        """Run the kernel from Python, as a test would. The ECU calls it directly."""
        if self.compiled is None:
            raise NotImplementedError("start has not called use_kernel")
        return self.compiled.step(sample)
