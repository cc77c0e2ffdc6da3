"""Emulated devices on the USB of the guest's kernel, so that its real drivers and libusb meet them.

`dummy_hcd` joins each gadget to the kernel's own host side, at full speed as adapters have it.
"""

import contextlib
import ctypes
import os
import signal
import struct
import threading
import tty
from pathlib import Path
from subprocess import run

import pytest
from gs_usb.gs_usb import GsUsb

from tests.support import candlelight, slcan
from tests.support.commands import wait_until

_GADGETS = Path("/sys/kernel/config/usb_gadget")
_HOST_SIDE = Path("/sys/bus/usb/devices")
_OBEYING = threading.Lock()
"""FunctionFS acknowledges a request as it is read. What the host does next waits for its effect."""
_SETUP = 4
_DESCRIPTORS_V2, _STRINGS, _HAS_FULL_SPEED = 3, 2, 1


def require_guest():
    if not Path("/mnt/task").exists():
        pytest.skip("`make test-vcan` runs this in a guest")


class _Gadget:
    def __init__(self, function, vendor, product, serial):
        taken = {each.read_text().strip() for each in _GADGETS.glob("*/UDC")}
        self._controller = min({each.name for each in Path("/sys/class/udc").iterdir()} - taken)
        self._root = _GADGETS / serial
        self.function = self._root / "functions" / function
        self._folders = self._root, self._root / "strings/0x409", self._root / "configs/c.1"
        for folder in (*self._folders, self.function):
            folder.mkdir()
        for name, value in (
            ("idVendor", vendor),
            ("idProduct", product),
            ("strings/0x409/serialnumber", serial),
        ):
            (self._root / name).write_text(str(value))

    def connect(self):
        (self._root / "configs/c.1/f").symlink_to(self.function)
        (self._root / "UDC").write_text(self._controller)
        self._device = _HOST_SIDE / f"{int(self._controller.rpartition('.')[2]) + 1}-1"
        wait_until(self._device.exists)

    def made(self, pattern):
        """The name of what the host's driver makes of it, once that is there."""
        wait_until(lambda: any(self._device.glob(pattern)))
        return next(self._device.glob(pattern)).name

    def disconnect(self):
        (self._root / "UDC").write_text("\n")
        wait_until(lambda: not self._device.exists())
        (self._root / "configs/c.1/f").unlink()

    def remove(self):
        for folder in (self.function, *reversed(self._folders)):
            folder.rmdir()


class UsbSerial:
    """As `cables.Terminal`, but `path` leads to a /dev/ttyACM of the driver `cdc-acm`."""

    def __init__(self, path):
        self._path = Path(path)
        self._gadget = _Gadget("acm.0", 0x16D0, 0x117E, self._path.name)
        number = int((self._gadget.function / "port_num").read_text())
        self._gadget.connect()
        hosts = Path("/dev", self._gadget.made("*/tty/ttyACM*"))
        self.descriptor = os.open(f"/dev/ttyGS{number}", os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        tty.setraw(self.descriptor)
        wait_until(hosts.exists)
        self._path.symlink_to(hosts)

    def unplug(self):
        self._path.unlink()
        self._gadget.disconnect()
        os.close(self.descriptor)
        self._gadget.remove()


class CandleLight(candlelight.Firmware):
    """The firmware behind FunctionFS."""

    def __init__(self, folder, name):
        super().__init__(folder, name)
        self.plug_in()

    def plug_in(self):
        super().plug_in()
        ids = candlelight.VENDOR, candlelight.PRODUCT
        self._gadget = _Gadget(f"ffs.{self.name}", *ids, self.serial)
        self._mount = Path("/run", self.name)
        self._mount.mkdir(exist_ok=True)
        run(["mount", "-t", "functionfs", self.name, self._mount], check=True)
        control = os.open(self._mount / "ep0", os.O_RDWR)
        interface = bytes([9, 4, 0, 0, 2, 0xFF, 0xFF, 0xFF, 0])
        both = b"".join(bytes([7, 5, address, 2, 32, 0, 0]) for address in (0x81, 0x02))
        body = struct.pack("<2I", _HAS_FULL_SPEED, 3) + interface + both
        os.write(control, struct.pack("<2I", _DESCRIPTORS_V2, 8 + len(body)) + body)
        os.write(control, struct.pack("<4I", _STRINGS, 16, 0, 0))
        self._ends = [control, *(os.open(self._mount / f"ep{n}", os.O_RDWR) for n in (1, 2))]
        self._workers = [
            threading.Thread(target=self._repeat, args=pair, daemon=True)
            for pair in zip((self._answer, self._give, self._take), self._ends, strict=True)
        ]
        for thread in self._workers:
            thread.start()
        self._gadget.connect()

    @property
    def interface(self):
        """Of the kernel's `gs_usb`, while no program has taken the adapter from it."""
        return self._gadget.made("*/net/can*")

    def unplug(self):
        if not self.is_plugged_in:
            return
        with _OBEYING:
            super().unplug()
        self._gadget.disconnect()
        for thread in self._workers:
            wait_until(lambda thread=thread: _interrupt(thread))
        for end in self._ends:
            os.close(end)
        run(["umount", self._mount], check=True)
        self._gadget.remove()

    def _repeat(self, work, end):
        while self.is_plugged_in:
            with contextlib.suppress(OSError):  # A reset of the port ends each transfer.
                work(end)

    def _answer(self, end):
        direction, request, _, _, length, event = struct.unpack("<2B3HB3x", _read(end, 12))
        if event != _SETUP:
            return
        if direction & 0x80:
            os.write(end, self.control(request)[:length])
        else:
            with _OBEYING:
                self.control(request, _read(end, length))

    def _give(self, end):
        with self.changed:
            if not self.changed.wait_for(lambda: self.to_host, 0.05):
                return
            data = self.to_host.popleft()
            self.changed.notify_all()
        _write(end, data)

    def _take(self, end):
        with self.changed:
            if not self.changed.wait_for(lambda: self.has_room, 0.05):
                return
        data = _read(end, 32)
        with _OBEYING, self.changed:
            self.from_host(data)


# An endpoint that is not connected blocks, and Python would repeat a call that a signal ends.
_LIBC = ctypes.CDLL(None, use_errno=True)


def _read(end, size):
    buffer = ctypes.create_string_buffer(size)
    if (count := _LIBC.read(end, buffer, size)) < 0:
        raise OSError(ctypes.get_errno(), "read")
    return buffer.raw[:count]


def _write(end, data):
    if _LIBC.write(end, data, len(data)) < 0:
        raise OSError(ctypes.get_errno(), "write")


def _interrupt(thread):
    """Returns whether it has ended."""
    signal.signal(signal.SIGUSR1, lambda *_: None)
    if thread.is_alive():
        signal.pthread_kill(thread.ident, signal.SIGUSR1)
    return not thread.is_alive()


def plugged_in(stack, kind):
    """As `tests.support.adapters.plugged_in`."""
    require_guest()
    folder = Path("wire").absolute()
    folder.mkdir()
    if kind == "slcan":
        return stack.enter_context(slcan.Wire(folder, cable=UsbSerial)).adapters
    adapters = {}
    for name in ("A0", "A1"):
        adapter = CandleLight(folder, name)
        adapters[adapter.serial] = adapter
        stack.callback(adapter.unplug)
        assert adapter.interface

    def serials():
        with contextlib.suppress(ValueError):  # libusb has yet to hear from udev that one is gone.
            return [each.serial_number for each in GsUsb.scan()]

    wait_until(lambda: set(serials() or ()) == set(adapters))
    listed = [adapters[each] for each in serials()]
    for index, adapter in enumerate(listed):
        adapter.spec = f"gs_usb:{index}"
    return listed
