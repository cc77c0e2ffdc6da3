"""The contract of a plant."""

from collections.abc import Collection, Mapping, Sequence
from importlib.resources.abc import Traversable
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.core import settings as rig_settings
from hil.core.errors import InputError, Warn
from hil.rig.cycles.cycle import Cycle
from hil.rig.faults import Fault
from hil.rig.schema import Actuator, Rig

if TYPE_CHECKING:
    from hil.core.routines import Routine

_SEEDS_APART = 2**63
"""No run has a seed this large, so no two sources of noise in any runs share one."""


class Reduction(NamedTuple):
    """A plant as one temperature: dT/dt = heating_k_per_s + heating_k_per_j * power_w - cooling."""

    heating_k_per_s: NDArray[np.float64]
    """For each second and temperature, with the actuators idle."""
    heating_k_per_j: NDArray[np.float64]
    """Likewise, since the actuators draw their power from the pack."""
    cooling_k_per_s: NDArray[np.float64]
    """For each command and temperature."""
    power_w: NDArray[np.float64]
    """For each command."""


class Machinery(NamedTuple):
    """A plant's insides, with which a kernel takes whole steps of it while no fault is at work."""

    values: NDArray[np.float64]
    """Its signals, in their order, and then whatever else its sensors read."""
    sensors: Mapping[str, tuple[Any, int]]
    """For some measurements, a `Sensor` without lag and its place in `values`."""
    constants: Mapping[str, float]
    """For others. The rest are the signals of their names."""
    commands: NDArray[np.float64]
    actuators: Sequence[str]
    """The names of `commands`."""
    advance: "Routine"
    forecasts: tuple["Routine", "Routine"]
    """Of the load, and of the traffic's."""


class Plant:
    """Base of every plant: write `start`, `step` and `signals`. All else is optional.

    The same rig and commands must always give the same signals. The bench tries that on spare
    instances before a run, so that lazy imports and compilation happen outside it too.
    """

    Settings: ClassVar[type[rig_settings.Settings]] = rig_settings.Settings
    """The keys that this plant takes under `[plant]`."""

    valid_ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """The lowest and the highest value of some signals for which its equations hold."""

    fault_kinds: ClassVar[tuple[str, ...]] = ()
    """The faults of the model that it acts on, such as "heat-surge". See `faults`."""

    is_hardware: ClassVar[bool] = False
    """Whether it drives something real. It then gets no spare instances, and need not repeat."""

    rig: Rig
    """Each table and key of the rig file is an attribute."""
    cycle: Cycle
    step_s: float
    command: Mapping[str, float]
    """The value of each actuator that is in force."""
    faults: Sequence[Fault]
    """Those of its `fault_kinds` that are at work."""

    def __init__(self, settings: Any, rig: Rig, cycle: Cycle) -> None:
        idle = MappingProxyType({name: each.min for name, each in rig.actuators.items()})
        vars(self).update(rig=rig, cycle=cycle, step_s=rig.timing.step_s, command=idle, faults=())
        self.settings = settings
        self.time_s = 0.0
        """Plant time at the start of the next step. The bench keeps it."""
        self._seeds_taken = 0
        self.start()

    def start(self) -> None:
        """Set up the state at time 0. Raise `InputError` if the settings do not suit the rig."""

    def step(self, command: Mapping[str, float]) -> None:
        """Move the state on by `step_s`. Each command is within its actuator's limits."""
        raise NotImplementedError

    def signals(self) -> Mapping[str, float]:
        """The true values now, which become columns of `signals.csv`. One is `pack_temp_c`."""
        raise NotImplementedError

    def measure(self, signals: Mapping[str, float]) -> Mapping[str, float]:
        """What its sensors read, once in each control period. NaN is "not available".

        A measurement that it leaves out is the signal of that name, and `pack_temp_c` then passes
        the rig's `[sensor]`.
        """
        return {}

    def advance(self, steps: int) -> None:
        """Take this many steps under `command`. Write it in place of `step` for a compiled loop.

        `time_s` then stays that of the first. The result must not depend on the steps' grouping.
        """
        done = round(self.time_s / self.step_s)
        for count in range(done + 1, done + steps + 1):
            self.step(self.command)
            self.time_s = count * self.step_s

    def forecast(self, first_s: int, load_w: NDArray[np.float64]) -> None:
        """Fill `load_w` with the expected mean load on the pack in each second from `first_s`.

        Without this method, the present load is taken to last.
        """
        signals = self.signals()
        load_w[:] = signals.get("pack_voltage_v", np.nan) * signals.get("pack_current_a", np.nan)

    def close(self) -> None:
        """The run is over, however it ended. Release what it holds, and leave any hardware safe."""

    def new_seed(self) -> int:
        """For one source of noise. Each call gives another, and all follow from `run.seed`."""
        self._seeds_taken += 1
        return self.rig.run.seed + (self._seeds_taken - 1) * _SEEDS_APART

    # What follows is not public API.

    firmware: ClassVar[Traversable | None] = None
    """The Arduino sketch for its board, which `hil init` copies."""

    @classmethod
    def nominal_pack(cls, settings: Any, actuators: Mapping[str, Actuator]) -> dict[str, Any]:
        """The defaults of `[safety.pack]`. Like `idle_keys`, it compiles nothing."""
        return {}

    @classmethod
    def idle_keys(cls, settings: Any, changed: Collection[str]) -> dict[str, str]:
        """Why each of the `changed` keys under `[plant]` does little or nothing, if so."""
        return {}

    def machinery(self) -> Machinery | None:
        """If its methods do no more than that describes."""
        return None

    def begin_run(self, warn: Warn) -> None:
        """The peer is there, and the first step follows. `warn` takes what the run survives."""

    def apply_command(self, command: Mapping[str, float]) -> None:
        """Drive the actuators to these values from now on."""
        vars(self)["command"] = MappingProxyType(command)

    def forecast_traffic(self, first_s: int, load_w: NDArray[np.float64]) -> None:
        """Like `forecast`, at the traffic's mean speed. By default the car sets the pace."""
        self.forecast(first_s, load_w)

    def reduce(
        self,
        soc: NDArray[np.float64],
        temps_c: NDArray[np.float64],
        commands: Mapping[str, NDArray[np.float64]],
    ) -> Reduction | None:
        """For dynamic programming, along each second's charge. It may change the plant's state."""
        return None

    def check_fault(self, fault: Fault) -> None:
        """Refuse a fault of the model with `InputError`, if this plant lacks the part for it."""
        if fault.kind not in self.fault_kinds:
            cure = f"Add it to fault_kinds of {type(self).__name__}, and act on self.faults"
            if fault.kind != "heat-surge":
                cure = f"Name the actuator, as in {fault},signal={next(iter(self.command))}"
            raise InputError(f"This plant has no fault {fault.kind} of its own. {cure}.")

    def set_faults(self, faults: Sequence[Fault]) -> None:
        """From now on, these are all the faults of the model itself."""
        vars(self)["faults"] = faults


class _ReadOnly:
    """It has no `__get__`, so the attribute is read from the instance, as quickly as any."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, plant: Plant, value: object) -> None:
        raise AttributeError(READ_ONLY[self._name])


READ_ONLY = {
    **{
        name: f"the bench sets self.{name}, so give your attribute another name"
        for name in ("rig", "cycle", "command", "faults")
    },
    "step_s": "the bench sets self.step_s, from timing.plant_step_s in the rig file",
}
"""The attributes that a plant must leave alone, each with the reason."""
for _name in READ_ONLY:
    setattr(Plant, _name, _ReadOnly(_name))
