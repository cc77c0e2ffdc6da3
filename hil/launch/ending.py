"""How a node's run ended, in a form that can leave its process."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hil.core.errors import HilError, InputError, PeerStoppedError, RunError, StoppedError


@dataclass
class Ending:
    """Neither stopped nor with an error means that the node finished."""

    is_stopped: bool = False
    error: str | None = None
    is_bad_input: bool = False
    is_peers_doing: bool = False
    results: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, work: Callable[[], object]) -> "Ending":
        """Do the work, and say how it ended."""
        try:
            work()
        except (StoppedError, KeyboardInterrupt):
            return cls(is_stopped=True)
        except HilError as error:
            return cls(
                error=str(error),
                is_bad_input=isinstance(error, InputError),
                is_peers_doing=isinstance(error, PeerStoppedError),
            )
        return cls()

    @property
    def is_finished(self) -> bool:
        return not self.is_stopped and self.error is None

    def raise_if_unfinished(self) -> None:
        if self.error is not None:
            raise (InputError if self.is_bad_input else RunError)(self.error)
        if self.is_stopped:
            raise KeyboardInterrupt
