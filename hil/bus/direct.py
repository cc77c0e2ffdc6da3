"""The bus of `model` mode: values are packed into frames, logged and unpacked, all compiled.

Nothing can be lost here, so there is no port, no dispatch by ID and no check of a counter. What
remains is what changes the numbers: the DBC's resolution and ranges, and the preview's window.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from cantools.database.can import Message

from hil.bus import packing, preview
from hil.bus.codec import COUNTER_MODULUS, FrameLayout
from hil.bus.packing import IN_RANGE
from hil.bus.preview import PreviewSender, PreviewWindow
from hil.core.errors import Warn
from hil.core.kernels import Floats, Record, Records, bind, helper, kernel, record

_LOGGED = np.dtype([("time_ns", "i8"), ("frame_id", "i8"), ("bits", "<i8")], align=True)
_AS_FRAMES = np.dtype([("time_ns", "i8"), ("frame_id", "i8"), ("data", "V8")], align=True)
_MESSAGE = np.dtype([(name, "i8") for name in ("frame_id", "first", "end", "counter")], align=True)


@helper
def _carry(
    log: Record, logged: Records, messages: Records, fields: Records, values: Floats, time_ns: int
) -> int:
    clamped = IN_RANGE
    for message in messages:
        own_fields, own_values = fields[message.first : message.end], values[message.first :]
        bits, verdict = packing.pack(own_fields, own_values, message.frame_id, message.counter)
        packing.unpack(own_fields, own_values, message.frame_id, bits)
        message.counter = (message.counter + 1) % COUNTER_MODULUS
        if verdict != IN_RANGE:
            clamped = message.first + verdict
        if log.length == len(logged):
            raise IndexError("the log of frames was not emptied in time")
        entry = logged[log.length]
        entry.time_ns, entry.frame_id, entry.bits = time_ns, message.frame_id, bits
        log.length += 1
    return clamped


@kernel
def _carry_values(
    log: Record, logged: Records, messages: Records, fields: Records, values: Floats, time_ns: int
) -> int:
    return _carry(log, logged, messages, fields, values, time_ns)


@kernel
def _carry_preview(
    log: Record,
    logged: Records,
    messages: Records,
    fields: Records,
    sender: Record,
    forecast_w: Floats,
    rows: Floats,
    window: Record,
    slots_w: Floats,
    first_s: int,
    time_ns: int,
) -> int:
    preview.slide(window, slots_w, first_s)
    clamped = IN_RANGE
    for index in range(preview.fill_frames(sender, forecast_w, rows, first_s)):
        row = rows[index]
        clamped = max(clamped, _carry(log, logged, messages, fields, row, time_ns))
        preview.accept(window, slots_w, row[0], (row[1], row[2], row[3]))
    return clamped


class FrameLog:
    """The frames carried since the last `take`. The caller leaves room for them."""

    def __init__(self, capacity: int) -> None:
        self.arrays = record(length=0), np.zeros(capacity, _LOGGED)

    def take(self) -> list[tuple[int, int, bytes]]:
        log, logged = self.arrays
        frames: list[tuple[int, int, bytes]] = logged[: log["length"]].view(_AS_FRAMES).tolist()
        log["length"] = 0
        return frames


class _Route:
    def __init__(self, messages: Sequence[Message], log: FrameLog, warn: Warn) -> None:
        self._layout = FrameLayout(*messages)
        self._warn = warn
        rows, first = [], 0
        for message in messages:
            end = first + len(FrameLayout(message).names)
            rows.append((message.frame_id, first, end, 0))
            first = end
        self._arrays = *log.arrays, np.array(rows, _MESSAGE), self._layout.fields


class Route(_Route):
    """Messages that travel together."""

    def __init__(self, messages: Sequence[Message], log: FrameLog, warn: Warn) -> None:
        super().__init__(messages, log, warn)
        self._carry = bind(_carry_values, *self._arrays, self._layout.values, then=(0,))

    def carry(self, sent: Mapping[str, float], received: dict[str, float], time_ns: int) -> None:
        """Put the values into `received` as they would arrive."""
        layout = self._layout
        layout.put(*layout.pick(sent))
        if (clamped := self._carry(time_ns)) != IN_RANGE:
            self._layout.warn_of_clamp(clamped, self._warn)
        received.update(zip(layout.names, layout.get()))  # noqa: B905


class PreviewRoute(_Route):
    """From the plant's forecast to the ECU's window."""

    def __init__(self, message: Message, window: PreviewWindow, log: FrameLog, warn: Warn) -> None:
        super().__init__([message], log, warn)
        sender = PreviewSender(len(window.load_w))
        self.forecast_w = sender.forecast_w
        self._carry = bind(
            _carry_preview, *self._arrays, *sender.arrays, *window.arrays, then=(0, 0)
        )

    def carry(self, first_s: int, time_ns: int) -> None:
        """Slide the window to `first_s`, and bring it what is due of `forecast_w`."""
        if (clamped := self._carry(first_s, time_ns)) != IN_RANGE:
            self._layout.warn_of_clamp(clamped, self._warn)
