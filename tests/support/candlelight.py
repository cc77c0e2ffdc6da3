"""A candleLight adapter, after `can_common.c` and `bxcan.c` of its firmware.

`Firmware` answers USB requests. `install` offers some in the place of `usb.core.find`, and
`tests/emulated/gadgets.py` makes one a USB device of a real kernel.
"""

import errno
import fcntl
import struct
from array import array
from collections import deque
from types import SimpleNamespace

import can
import usb.core

from tests.support.controller import Controller

VENDOR, PRODUCT = 0x1D50, 0x606F
_FRAME = struct.Struct("<IIB3x8s")
_RECEIVED = 0xFFFFFFFF
_EXTENDED, _REMOTE, _ERROR = 1 << 31, 1 << 30, 1 << 29
_BITTIMING, _MODE, _BT_CONST, _DEVICE_CONFIG, _TIMESTAMP = 1, 2, 4, 5, 6
_LISTEN_ONLY, _LOOP_BACK, _HW_TIMESTAMP = 1, 2, 16
_POOL_FRAMES, _MAILBOXES = 64, 3
_LIMITS = {"tseg1": (1, 16), "tseg2": (1, 8), "sjw": (1, 4), "brp": (1, 1024)}


class Firmware(Controller):
    def __init__(self, folder, name, clock_hz=48_000_000):
        super().__init__(folder, name)
        self.clock_hz = clock_hz
        self.serial = f"0029{name}"
        self.is_forbidden = False
        self.to_host = deque()
        self.resets = self.plugs = 0
        self._unechoed = deque()
        self._stamp = b""

    def control(self, request, data=b""):
        if request == _BT_CONST:
            features = _LISTEN_ONLY | _LOOP_BACK | _HW_TIMESTAMP
            return struct.pack("<10I", features, self.clock_hz, 1, 16, 1, 8, 4, 1, 1024, 1)
        if request == _DEVICE_CONFIG:
            return struct.pack("<4x2I", 2, 1)
        if request == _BITTIMING:
            propagation, phase_1, tseg2, sjw, brp = struct.unpack("<5I", data)
            timing = {"tseg1": propagation + phase_1, "tseg2": tseg2, "sjw": sjw, "brp": brp}
            assert all(low <= timing[key] <= high for key, (low, high) in _LIMITS.items()), timing
            quanta = 1 + timing["tseg1"] + tseg2
            self._rate_bps, self.sample_point = self.clock_hz / brp / quanta, 1 - tseg2 / quanta
        elif request == _MODE:
            is_start, flags = struct.unpack("<2I", data)
            self.stop()
            if is_start:
                self._stamp = bytes(4 if flags & _HW_TIMESTAMP else 0)
                self.start(self._rate_bps)
        return bytes(4 * (request == _TIMESTAMP))

    def stop(self):
        super().stop()
        self.to_host.clear()
        self._unechoed.clear()

    def unplug(self):
        self.plugs += 1
        super().unplug()

    @property
    def has_room(self):
        """One pool serves both directions. While it is empty, the host's writes wait."""
        return len(self._unechoed) + len(self.to_host) < _POOL_FRAMES

    def from_host(self, data):
        _, frame_id, length, payload = _FRAME.unpack_from(data)
        assert length <= 8
        self._unechoed.append(data[: _FRAME.size])
        self.queue.append(
            can.Message(
                arbitration_id=frame_id & (_ERROR - 1),
                is_extended_id=bool(frame_id & _EXTENDED),
                is_remote_frame=bool(frame_id & _REMOTE),
                data=payload[:length],
            )
        )
        self.on_sent(None)

    def _tell(self, frame_id, data):
        if self.has_room:
            self.to_host.append(_FRAME.pack(_RECEIVED, frame_id, len(data), data) + self._stamp)
            self.changed.notify_all()

    def on_sent(self, _):
        """The echo comes as a frame enters a mailbox, and so proves nothing about the wire."""
        while self._unechoed and len(self.queue) - len(self._unechoed) < _MAILBOXES:
            self.to_host.append(self._unechoed.popleft() + self._stamp)
        self.changed.notify_all()

    def on_received(self, message):
        flags = message.is_extended_id * _EXTENDED | message.is_remote_frame * _REMOTE
        self._tell(message.arbitration_id | flags, bytes(message.data))

    # It reports only changes of state, unless it is asked for every error.
    def on_refused(self):
        self._tell(_ERROR | 0x204, bytes([0, 0x20, 0, 0, 0, 0, 128, 0]))

    def on_garbage(self):
        self._tell(_ERROR | 0x204, bytes([0, 0x10, 0, 0, 0, 0, 0, 128]))

    def on_bus_off(self):
        self._tell(_ERROR | 0x040, bytes(8))


class Device:
    """As pyusb has it, with libusb's errors. Each search makes new ones."""

    idVendor, idProduct, bus = VENDOR, PRODUCT, 1  # noqa: N815

    def __init__(self, firmware, address):
        self.address, self.serial_number = address, firmware.serial
        self.port_numbers = 1, 1 + int(firmware.name[1:])
        self._firmware, self._plugs = firmware, firmware.plugs
        self._claim = None
        self._ctx = SimpleNamespace(dispose=lambda _: self._release())

    def _check(self):
        if self._plugs != self._firmware.plugs:
            raise usb.core.USBError("No such device (it may have been disconnected)", -4, 19)
        if self._firmware.is_forbidden:
            raise usb.core.USBError("Access denied (insufficient permissions)", -3, errno.EACCES)

    def _take(self):
        """A bulk transfer claims the interface. A vendor's request or a reset needs no claim."""
        if self._claim is None:
            claim = (self._firmware.folder / f"{self._firmware.name}.{self._plugs}").open("a")
            try:
                fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                claim.close()
                raise usb.core.USBError("Resource busy", -6, errno.EBUSY) from None
            self._claim = claim

    def _release(self):
        if self._claim is not None:
            self._claim.close()
            self._claim = None

    def _wait(self, is_ready, timeout_ms):
        """A time-out of 0 is for ever, and None is pyusb's default of a second."""
        self._check()
        self._take()
        timeout_s = {None: 1, 0: None}.get(timeout_ms, (timeout_ms or 0) / 1000)
        is_gone = lambda: self._plugs != self._firmware.plugs  # noqa: E731
        if not self._firmware.changed.wait_for(lambda: is_ready() or is_gone(), timeout_s):
            raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)
        self._check()

    def read(self, endpoint, size, timeout=None):
        assert endpoint == 0x81
        with self._firmware.changed:
            self._wait(lambda: self._firmware.to_host, timeout)
            data = self._firmware.to_host.popleft()
            self._firmware.changed.notify_all()
        if len(data) > size:
            raise usb.core.USBError("Overflow", -8, errno.EOVERFLOW)
        return array("B", data)

    def write(self, endpoint, data, timeout=None):
        assert endpoint == 0x02
        with self._firmware.changed:
            self._wait(lambda: self._firmware.has_room, timeout)
            self._firmware.from_host(data)
        return len(data)

    def ctrl_transfer(self, kind, request, value, index, data):
        self._check()
        return array("B", self._firmware.control(request, b"" if kind & 0x80 else data))

    def reset(self):
        self._check()
        self._release()
        self._firmware.resets += 1
        self._firmware.stop()

    def is_kernel_driver_active(self, interface):
        self._check()
        return False


def install(patch, folder, count):
    """Returns the adapters. As with libusb, one that is plugged in again moves in the list."""
    adapters = [Firmware(folder, f"A{index}") for index in range(count)]
    for index, each in enumerate(adapters):
        each.spec = f"gs_usb:{index}"

    def find(find_all, custom_match, backend):
        present = sorted((each for each in adapters if each.is_plugged_in), key=lambda a: a.plugs)
        devices = (Device(each, 10 * each.plugs + adapters.index(each) + 2) for each in present)
        return filter(custom_match, devices)

    patch.setattr(usb.core, "find", find)
    return adapters
