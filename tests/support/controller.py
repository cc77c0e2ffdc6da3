"""The CAN controller of an emulated adapter. Its wire reaches across processes."""

import hashlib
import threading
from collections import deque
from pathlib import Path

import can

from hil.bus.local import LocalBus


class Controller:
    """A frame waits in the queue until a controller at the same bit rate acknowledges it.

    One at another rate destroys it. A subclass tells its host, in the methods that start with `on`.
    """

    def __init__(self, folder, name):
        self.name = name
        self.bitrate_bps = None
        self.queue = deque()
        self.changed = threading.Condition()
        """Guards the adapter's state."""
        self.is_plugged_in = True
        self.is_stalled = False
        """Its wire is cut."""
        self.is_bus_off = False
        self.folder = Path(folder).absolute()
        self._wire = None

    @property
    def is_in_use(self):
        """By any process."""
        return any(self.folder.glob(f"{self.name}@*"))

    def start(self, bitrate_bps):
        self.stop()
        self.bitrate_bps = round(bitrate_bps)
        self._wire = LocalBus(f"wire-{hashlib.sha1(bytes(self.folder)).hexdigest()[:12]}")
        self._threads = [
            threading.Thread(target=work, args=(self._wire,), daemon=True)
            for work in (self._keep_sending, self._keep_receiving)
        ]
        for thread in self._threads:
            thread.start()
        (self.folder / f"{self.name}@{self.bitrate_bps}").touch()

    def stop(self):
        with self.changed:
            wire, self._wire = self._wire, None
            self.queue.clear()
            self.is_bus_off = False
            self.changed.notify_all()
        if wire is not None:
            (self.folder / f"{self.name}@{self.bitrate_bps}").unlink()
            for thread in self._threads:
                thread.join()
            wire.shutdown()

    def unplug(self):
        self.is_plugged_in = False
        self.stop()

    def plug_in(self):
        self.is_plugged_in = True

    def go_bus_off(self):
        with self.changed:
            self.is_bus_off = True
            self.on_bus_off()

    def recover(self):
        self.is_bus_off = False

    def _keep_sending(self, wire):
        was_refused = False
        with self.changed:
            while self._wire is wire:
                if not self.queue or self.is_bus_off:
                    self.changed.wait(0.02)
                    continue
                others = [each.name.partition("@") for each in self.folder.glob("*@*")]
                rates = {int(rate) for name, _, rate in others if name != self.name}
                if rates == {self.bitrate_bps} and not self.is_stalled:
                    wire.send(message := self.queue.popleft())
                    was_refused = False
                    self.on_sent(message)
                    continue
                if rates and not self.is_stalled:
                    wire.send(can.Message(is_error_frame=True))
                if not was_refused:
                    was_refused = True
                    self.on_refused()
                self.changed.wait(0.01)

    def _keep_receiving(self, wire):
        while self._wire is wire:
            message = wire.recv(0.02)
            with self.changed:
                if message is None or self.is_stalled or self.is_bus_off:
                    continue
                if message.is_error_frame:
                    self.on_garbage()
                else:
                    self.on_received(message)
