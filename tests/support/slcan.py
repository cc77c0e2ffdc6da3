"""USB adapters on one CAN wire, which speak Lawicel's slcan protocol."""

import os
import re
import select
import threading
from pathlib import Path

from tests.support.cables import Terminal

OK, REFUSED = b"\r", b"\a"
_FRAME = re.compile(rb"(?:[trdb][0-9A-F]{3}|[TRDB][0-9A-F]{8})[0-9A-F](?:[0-9A-F]{2})*")


class Adapter:
    """Its `path` leads to a new device each time that it is plugged in."""

    def __init__(self, wire, path):
        self.path = str(path)
        self.spec = f"slcan:{path}"
        self.commands = []
        """Every line from the host that was no frame."""
        self.deaf_for_lines = 0
        """As a board that is still booting."""
        self.is_hung = False
        """It passes no frame until its channel is closed."""
        self.is_mute = False
        """It acknowledges nothing, as some firmware does."""
        self.is_stalled = False
        """It does not read its serial line."""
        self.frames_sent = 0
        self.rates = b"012345678"
        self._wire = wire
        self.master = None
        self.plug_in()

    def plug_in(self):
        with self._wire.lock:
            self._cable = self._wire.cable(self.path)
            self.master = self._cable.descriptor
            self.is_open, self.rate, self._pending = False, None, b""

    def unplug(self):
        with self._wire.lock:
            if self.master is not None:
                self._cable.unplug()
                self.master, self.is_open = None, False

    def go_bus_off(self):
        """The protocol has no word for it, unless the host asks."""
        self.is_hung = True

    def recover(self):
        self.is_hung = False

    def say(self, data):
        """Send the host these bytes. What it does not read in time is lost."""
        try:
            os.write(self.master, data)
        except BlockingIOError:
            return

    def work(self):
        try:
            self._pending += os.read(self.master, 4096)
        except BlockingIOError:
            return
        *lines, self._pending = self._pending.split(b"\r")
        for line in lines:
            if self.deaf_for_lines:
                self.deaf_for_lines -= 1
            elif (answer := self._obey(line)) and not self.is_mute:
                self.say(answer)

    def _obey(self, line):
        if _FRAME.fullmatch(line):
            if not self.is_open:
                return REFUSED
            self.frames_sent += 1
            self._wire.carry(self, line)
            return b"z\r" if line[:1].islower() else b"Z\r"
        self.commands.append(line)
        if line == b"V":
            return b"V1013\r"
        if line == b"C" and self.is_open:
            self.is_open = self.is_hung = False
        elif line == b"O" and not self.is_open and self.rate:
            self.is_open = True
        elif re.fullmatch(rb"S[%s]" % self.rates, line) and not self.is_open:
            self.rate = line
        elif not (line in (b"Y2", b"Y5") and not self.is_open):
            return REFUSED
        return OK


class Wire:
    """A context manager. Its `adapters` work in a thread."""

    def __init__(self, folder, count=2, cable=Terminal):
        self.cable = cable
        self.lock = threading.RLock()
        self.adapters = [Adapter(self, Path(folder, f"adapter-{n}")) for n in range(count)]
        self._is_done = False
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_done = True
        self._thread.join()
        for adapter in self.adapters:
            adapter.unplug()

    def carry(self, sender, line):
        for adapter in self.adapters:
            is_listening = adapter.is_open and adapter.rate == sender.rate
            if adapter is not sender and is_listening and not (adapter.is_hung or sender.is_hung):
                adapter.say(line + b"\r")

    def _serve(self):
        while not self._is_done:
            poll = select.poll()  # Unlike select, it does not mind a descriptor that is closed.
            with self.lock:
                awake = [a for a in self.adapters if a.master is not None and not a.is_stalled]
                for adapter in awake:
                    adapter.work()
                    poll.register(adapter.master, select.POLLIN)
            poll.poll(20)
