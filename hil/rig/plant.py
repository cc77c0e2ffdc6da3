"""What the plant node needs of a model."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from importlib.resources.abc import Traversable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.core import settings as rig_settings
from hil.core.errors import Warn
from hil.rig.cycles.cycle import Cycle
from hil.rig.faults import Fault
from hil.rig.schema import Actuator, Rig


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


class Plant(ABC):
    """It advances in fixed steps. A simulation gives the same result however they are grouped."""

    Settings: ClassVar[type[rig_settings.Settings]]
    """The keys that this model takes under `[plant]`."""

    firmware: ClassVar[Traversable | None] = None
    """If it is real hardware, its board's Arduino sketch, which `hil init` copies."""

    valid_ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """The lowest and the highest value of some signals for which its equations hold."""

    signal_names: tuple[str, ...]
    """Its columns of `signals.csv`. The KPIs need `pack_temp_c`, `soc`, `thermal_power_w`,
    `thermal_energy_wh` and `battery_energy_wh`."""

    @classmethod
    def nominal_pack(cls, settings: Any, actuators: Mapping[str, Actuator]) -> dict[str, Any]:
        """The defaults of `[safety.pack]`. Like `idle_keys`, it compiles nothing."""
        return {}

    @classmethod
    def idle_keys(cls, settings: Any, changed: Collection[str]) -> dict[str, str]:
        """Why each of the `changed` keys under `[plant]` does little or nothing, if so."""
        return {}

    @abstractmethod
    def __init__(self, settings: Any, rig: Rig, cycle: Cycle) -> None:
        """Compile and start at time 0, with each actuator at its minimum.

        Raises:
            InputError: The settings do not suit the rig.
            RunError: Its hardware does not answer.
        """

    def start(self, warn: Warn) -> None:  # noqa: B027
        """The peer is there, and the first step follows. `warn` takes what the run survives."""

    def close(self) -> None:  # noqa: B027
        """The run is over, however it ended, even before `start`. Leave any hardware safe."""

    @abstractmethod
    def sample(self) -> tuple[Sequence[float], dict[str, float]]:
        """The true signals now, and what the sensors read, by their names in the DBC."""

    @abstractmethod
    def apply(self, command: Mapping[str, float]) -> None:
        """Drive the actuators to these values, which are within their limits, from now on."""

    @abstractmethod
    def advance(self, steps: int) -> None:
        """Integrate this many steps. After the cycle's end it starts again."""

    @abstractmethod
    def forecast(self, first_s: int, load_w: NDArray[np.float64]) -> None:
        """Fill `load_w` with the expected mean load on the pack in each second from `first_s`."""

    def forecast_traffic(self, first_s: int, load_w: NDArray[np.float64]) -> None:
        """Likewise at the traffic's mean speed. By default the car sets the pace."""
        self.forecast(first_s, load_w)

    def reduce(
        self,
        soc: NDArray[np.float64],
        temps_c: NDArray[np.float64],
        commands: Mapping[str, NDArray[np.float64]],
    ) -> Reduction | None:
        """For dynamic programming, along each second's charge. It may spoil the plant's state."""
        return None

    @abstractmethod
    def check_fault(self, fault: Fault) -> None:
        """Raises:
        InputError: This plant lacks the part that the fault breaks.
        """

    @abstractmethod
    def set_faults(self, faults: Sequence[Fault]) -> None:
        """From now on, these are all the faults of the model itself."""
