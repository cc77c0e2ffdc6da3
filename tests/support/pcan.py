"""PEAK's adapters behind `libpcanbasic`, after `pcbcore.c` of its release for Linux.

`install` puts it where python-can loads the shared library.
"""

import os
import re
from collections import deque
from types import SimpleNamespace

import can
from can.interfaces.pcan import basic
from can.util import dlc2len, len2dlc

from tests.support.controller import Controller

OK, BUSLIGHT, BUSHEAVY, BUSOFF, QRCVEMPTY, QXMTFULL = 0, 0x04, 0x08, 0x10, 0x20, 0x80
ILLHW, INITIALIZE = 0x1400, 0x4000000
_REMOTE, _EXTENDED, _FD, _BRS, _ECHO, _ERRFRAME, STATUS = 1, 2, 4, 8, 0x20, 0x40, 0x80
_API_VERSION, _RECEIVE_EVENT, _AUTORESET, _CONDITION = 0x05, 0x03, 0x07, 0x0D
_ALLOW_ERROR_FRAMES, _ALLOW_ECHO_FRAMES = 0x20, 0x2C
_USBBUS1 = 0x51
_QUEUE_FRAMES = 500
_CLOCK_HZ = 8_000_000


class Adapter(Controller):
    def __init__(self, folder, name):
        super().__init__(folder, name)
        self.settings = {}
        self.data_bitrate_bps = None
        self.received = deque()
        """What each read is to return: the result, and the message's ID, type and data."""
        self.event = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_SEMAPHORE)

    def tell(self, frame_id, kind, data, result=OK):
        self.received.append((result, frame_id, kind, bytes(data)))
        os.eventfd_write(self.event, 1)

    def tell_status(self, status):
        """Older releases return OK with a status message, and newer ones the status."""
        self.tell(3, STATUS, [0, 0, 0, status])

    def on_sent(self, message):
        if self.settings.get(_ALLOW_ECHO_FRAMES):
            self.on_received(message, _ECHO)

    def on_received(self, message, kind=0):
        kind |= message.is_extended_id * _EXTENDED | message.is_remote_frame * _REMOTE
        kind |= message.is_fd * _FD | message.bitrate_switch * _BRS
        self.tell(message.arbitration_id, kind, message.data)

    def _tell_error(self, *data):
        if self.settings.get(_ALLOW_ERROR_FRAMES):
            self.tell(data[0], _ERRFRAME, data[1:])

    def on_refused(self):
        self._tell_error(8, 0, 0x19, 0, 128)  # Of no other kind, while sending, in the ACK slot.
        self.tell_status(BUSHEAVY)

    def on_garbage(self):
        self._tell_error(4, 1, 0x02, 128, 0)  # A stuff error, while receiving, in the ID.

    def on_bus_off(self):
        if self.settings.get(_AUTORESET):
            self.tell(3, 0, b"", BUSOFF)
        else:
            self.tell_status(BUSOFF)


class Library:
    def __init__(self, adapters):
        self._adapters = adapters
        self._open = {}

    def _plugged_in(self, handle):
        """A channel's number is its place among the adapters that are there at the time."""
        present = [each for each in self._adapters if each.is_plugged_in]
        return next(iter(present[handle.value - _USBBUS1 :]), None)

    def _initialize(self, handle, bitrate_bps, data_bitrate_bps=None):
        if handle.value in self._open:
            return INITIALIZE
        if (adapter := self._plugged_in(handle)) is None:
            return ILLHW
        adapter.data_bitrate_bps, adapter.settings = data_bitrate_bps, {}
        adapter.start(bitrate_bps)
        self._open[handle.value] = SimpleNamespace(adapter=adapter, wire=adapter._wire)
        return OK

    def _working(self, handle):
        """The driver answers ENODEV after an unplug, even when the adapter is back."""
        channel = self._open.get(handle.value)
        return channel.adapter if channel and channel.adapter._wire is channel.wire else None

    def CAN_Initialize(self, handle, registers, *_):  # noqa: N802
        btr0, btr1 = divmod(registers.value, 256)  # As in the SJA1000's data sheet.
        quanta = 3 + (btr1 & 15) + (btr1 >> 4 & 7)
        return self._initialize(handle, _CLOCK_HZ / ((btr0 & 63) + 1) / quanta)

    def CAN_InitializeFD(self, handle, text):  # noqa: N802
        given = {key: int(value) for key, value in re.findall(r"(\w+)=(\d+)", text.decode())}
        rates_bps = [
            given["f_clock"]
            / given[f"{phase}_brp"]
            / (1 + given[f"{phase}_tseg1"] + given[f"{phase}_tseg2"])
            for phase in ("nom", "data")
        ]
        return self._initialize(handle, *rates_bps)

    def CAN_Uninitialize(self, handle):  # noqa: N802
        if adapter := self._working(handle):
            with adapter.changed:
                adapter.changed.wait_for(lambda: not adapter.queue, 0.5)
            adapter.stop()
        return OK if self._open.pop(handle.value, None) else INITIALIZE

    def CAN_GetValue(self, handle, parameter, buffer, size):  # noqa: N802
        if parameter.value == _API_VERSION:
            buffer._obj.value = b"4.7.0.3"
        elif parameter.value == _RECEIVE_EVENT:
            buffer._obj.value = self._working(handle).event
        elif parameter.value == _CONDITION:
            adapter = self._plugged_in(handle)
            buffer._obj.value = 0 if adapter is None else 1 + adapter.is_in_use
        return OK

    def CAN_SetValue(self, handle, parameter, buffer, size):  # noqa: N802
        if adapter := self._working(handle):
            adapter.settings[parameter.value] = buffer._obj.value
        return OK

    def CAN_GetErrorText(self, status, language, buffer):  # noqa: N802
        buffer._obj.value = f"Error {status:#x}".encode()
        return OK

    def CAN_Read(self, handle, message, stamp):  # noqa: N802
        if (adapter := self._working(handle)) is None:
            return ILLHW
        try:
            os.eventfd_read(adapter.event)
        except BlockingIOError:
            return QRCVEMPTY
        message = message._obj
        result, message.ID, message.MSGTYPE, data = adapter.received.popleft()
        message.DATA[: len(data)] = data
        message.LEN, message.DLC = len(data), len2dlc(len(data))
        return result

    def CAN_Write(self, handle, message):  # noqa: N802
        if (adapter := self._working(handle)) is None:
            return ILLHW
        message = message._obj
        length = message.LEN if hasattr(message, "LEN") else dlc2len(message.DLC)
        with adapter.changed:
            if adapter.is_bus_off:
                return BUSOFF
            if len(adapter.queue) >= _QUEUE_FRAMES:
                return QXMTFULL
            adapter.queue.append(
                can.Message(
                    arbitration_id=message.ID,
                    is_extended_id=bool(message.MSGTYPE & _EXTENDED),
                    is_fd=bool(message.MSGTYPE & _FD),
                    bitrate_switch=bool(message.MSGTYPE & _BRS),
                    data=message.DATA[:length],
                )
            )
            adapter.changed.notify_all()
        return OK

    CAN_ReadFD, CAN_WriteFD = CAN_Read, CAN_Write


def install(patch, folder, count):
    """Returns the adapters."""
    adapters = [Adapter(folder, f"P{index}") for index in range(count)]
    for index, each in enumerate(adapters):
        each.spec = f"pcan:PCAN_USBBUS{index + 1}"
    library = Library(adapters)
    patch.setattr(basic, "find_library", lambda name: name)
    patch.setattr(basic, "cdll", SimpleNamespace(LoadLibrary=lambda path: library))
    return adapters
