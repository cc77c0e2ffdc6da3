"""Ports as the nodes open them."""

import threading
import time
from collections import Counter

from hil.bus import spec
from hil.bus.opening import open_port
from hil.bus.wire import Wire
from tests.support.commands import PATIENCE_S

CLASSIC, WITH_FD = Wire(500_000), Wire(500_000, 2_000_000)


class Notes(Counter):
    """Counts a port's notes, and keeps the last sentence of each kind."""

    def __init__(self):
        super().__init__()
        self.latest = {}

    def __call__(self, kind, detail):
        self[kind] += 1
        self.latest[kind] = detail


def opened(stack, bus, /, wire=CLASSIC, boot_s=PATIENCE_S, lull_s=None, **options):
    """A port that the stack closes, with its `notes`."""
    notes = Notes()
    port = open_port(spec.parse(bus, options), wire, notes, boot_s, lull_s)
    stack.callback(port.close)
    port.notes = notes
    return port


def heard(port):
    """The next frame."""
    give_up_s = time.monotonic() + PATIENCE_S
    while (frame := port.receive(0.05)) is None:
        assert time.monotonic() < give_up_s, "no frame came"
    return frame


def get_through(sender, receiver, frame=(0x123, b"again")):
    """Send a frame again and again, until it arrives."""
    give_up_s = time.monotonic() + PATIENCE_S
    while receiver.receive(0.02) != frame:
        assert time.monotonic() < give_up_s, "the bus did not recover"
        sender.receive(0)
        sender.send(*frame)


def noted(port, *kinds, doing=lambda: None):
    """Keep doing something and listening, until the port has noted one of these."""
    give_up_s = time.monotonic() + PATIENCE_S
    while not any(port.notes[kind] for kind in kinds):
        assert time.monotonic() < give_up_s, f"it noted only {port.notes}"
        doing()
        port.receive(0.001)


def in_time(call):
    """The result of a call that used to block for ever."""
    results = []
    thread = threading.Thread(target=lambda: results.append(call()), daemon=True)
    thread.start()
    thread.join(PATIENCE_S)
    assert results, "it never returned"
    return results[0]
