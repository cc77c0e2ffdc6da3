"""Opens a lost device again, beside the real-time loop: closing and opening can take seconds."""

import contextlib
import gc
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from hil.bus.adapters.bounded import close_quietly

_RETRY_EVERY_S = 0.2

_Device = TypeVar("_Device")


class Reopener(Generic[_Device]):
    """Closes `lost` at once, and then tries `open_device` until it succeeds."""

    def __init__(
        self, lost: _Device, close: Callable[[_Device], object], open_device: Callable[[], _Device]
    ) -> None:
        self.device: _Device | None = None
        """The new one, once it is open."""
        self._close = close
        self._is_cancelled = threading.Event()
        self._thread = threading.Thread(target=self._work, args=(lost, open_device), daemon=True)
        self._thread.start()

    def wait(self, timeout_s: float) -> _Device | None:
        """The new device, which is the caller's from now on, or None if there is none yet."""
        self._thread.join(timeout_s)
        return self.device

    def cancel(self, timeout_s: float) -> None:
        """Give up, and close a device that nobody has taken."""
        self._is_cancelled.set()
        if (device := self.wait(timeout_s)) is not None:
            self._close_quietly(device)

    def _work(self, lost: _Device, open_device: Callable[[], _Device]) -> None:
        self._close_quietly(lost)
        while True:
            with contextlib.suppress(Exception):  # Each driver has its own way to fail.
                self.device = open_device()
                return
            gc.collect(0)  # A node never collects by itself, and failures leave cycles behind.
            if self._is_cancelled.wait(_RETRY_EVERY_S):
                return

    def _close_quietly(self, device: _Device) -> None:
        close_quietly(lambda: self._close(device))
