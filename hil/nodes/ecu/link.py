"""What the ECU node needs of its link to the plant, in either protocol."""

from abc import ABC, abstractmethod

from hil.nodes.ecu.control import Control
from hil.nodes.endpoint import Endpoint


class EcuLink(ABC):
    """The ECU's side of one of the two protocols."""

    control: Control

    def __init__(self, endpoint: Endpoint) -> None:
        rig = endpoint.rig
        self._endpoint, self._rig, self._recorder = endpoint, rig, endpoint.recorder
        self._keeps_running = rig.bus.ecu_keeps_running and endpoint.context.is_alone
        """Then it waits for its first plant without a limit too."""

    @property
    @abstractmethod
    def has_met_plant(self) -> bool: ...

    @property
    @abstractmethod
    def has_finished(self) -> bool: ...

    @property
    @abstractmethod
    def is_in_run(self) -> bool:
        """Whether steps are being played on the wall clock."""

    @abstractmethod
    def read(self) -> bool:
        """Handle a frame that is waiting, but answer no step yet. Returns whether there was one."""

    @abstractmethod
    def serve(self, timeout_s: float) -> None:
        """Handle the next frame, and send a command if one is due."""

    @abstractmethod
    def serve_awhile(self) -> bool:
        """For a few tenths of a second at most. Returns whether there is time for the record."""

    def empty_logs(self) -> None:
        """Hand the recorder what the kernels have written down."""
        self.control.workspace.tell()

    def check_end(self) -> None:  # noqa: B027
        """Once it `has_finished`: raise a `HilError` unless the run came to its end."""
