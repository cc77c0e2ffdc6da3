"""The real sketch, built with Debian's Arduino core and run under simavr on simulated time."""

import ctypes
import math
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from crccheck.crc import Crc16CcittFalse

from plant_sim.physical.plant import PhysicalPlant

CELL, AIR, COOLANT, CURRENT = range(4)
SAFE = (0, 255, 255)
OPEN_V, SHORTED_V = 5.0, 0.0

_PLATFORM = Path("/usr/share/arduino/hardware/arduino/avr")
_CORE = _PLATFORM / "cores" / "arduino"
_CORE_FILES = ("hooks.c", "wiring.c", "wiring_analog.c", "wiring_digital.c", "abi.cpp", "main.cpp")
_CORE_FILES += ("HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp")
_SIMAVR = Path("/usr/include/simavr")
_CYCLES_PER_S = 16_000_000
# From the ATmega328P's data sheet, for pins 9, 10 and 3: the addresses of DDRx and PORTx and the
# pin's bit; of TCCRnA and the COM bit that gives the pin to the timer; of TCCRnB; of OCRnx.
_OUTPUTS = (
    (0x24, 0x25, 1, 0x80, 7, 0x81, 0x88),
    (0x24, 0x25, 2, 0x80, 5, 0x81, 0x8A),
    (0x2A, 0x2B, 3, 0xB0, 5, 0xB1, 0xB4),
)


def require_tools():
    """Skips the test without them, except in CI."""
    found = {
        "gcc": shutil.which("gcc"),
        "gcc-avr": shutil.which("avr-g++"),
        "avr-libc": Path("/usr/lib/avr/include/avr/io.h").exists(),
        "arduino-core-avr": _CORE.is_dir(),
        "libsimavr-dev": _SIMAVR.is_dir(),
        "libelf-dev": Path("/usr/include/libelf.h").exists(),
    }
    if missing := [package for package, is_there in found.items() if not is_there]:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"the firmware's tests need Debian's {', '.join(missing)}")


def build(folder):
    """Returns a function that powers up a new board."""

    def run(*words):
        result = subprocess.run(words, cwd=folder, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr

    common = ["-mmcu=atmega328p", f"-DF_CPU={_CYCLES_PER_S}L", "-Os", "-flto", f"-I{_CORE}"]
    common += [f"-I{_PLATFORM}/variants/standard", "-ffunction-sections", "-fdata-sections"]
    cpp = ["avr-g++", *common, "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics", "-c"]
    run("avr-gcc", *common, "-std=gnu11", "-c", *(_CORE / n for n in _CORE_FILES if n[-1] == "c"))
    run(*cpp, *(_CORE / name for name in _CORE_FILES if name.endswith(".cpp")))
    strict = ["-Wall", "-Wextra", "-Werror", "-include", "Arduino.h", "-x", "c++"]
    run(*cpp, *strict, str(PhysicalPlant.firmware), "-o", "sketch.o")
    run("avr-gcc", *common, "-Wl,--gc-sections", *folder.glob("*.o"), "-lm", "-o", "sketch.elf")
    harness = Path(__file__).with_name("avr_harness.c")
    run("gcc", "-O2", "-shared", "-fPIC", f"-I{_SIMAVR}", harness, "-lsimavr", "-o", "harness.so")
    return load(folder)


def load(folder):
    """As `build`, from what that has left in the folder."""
    library = ctypes.CDLL(folder / "harness.so")
    library.chip_open.restype = ctypes.c_void_p
    library.chip_memory.restype = ctypes.POINTER(ctypes.c_uint8)
    return lambda: Arduino(library, folder / "sketch.elf")


def protected(text):
    """The line with the right CRC, from crccheck."""
    return f"{text}*{Crc16CcittFalse.calc(text.encode()):04X}\n".encode()


def thermistor_v(temp_c):
    """Of the parts list's divider."""
    ohm = 10_000 * math.exp(3950 * (1 / (temp_c + 273.15) - 1 / 298.15))
    return 5 * ohm / (ohm + 10_000)


class Arduino:
    """It starts with each thermistor at 25 °C and no current."""

    def __init__(self, library, elf):
        self._library = library
        self._chip = ctypes.c_void_p(library.chip_open(bytes(elf)))
        assert self._chip, f"simavr cannot load {elf}"
        self._memory = library.chip_memory(self._chip)
        self._buffer = ctypes.create_string_buffer(1 << 16)
        for pin in range(4):
            self.set_input(pin, 2.5)

    def run(self, duration_s):
        cycles = ctypes.c_uint64(round(duration_s * _CYCLES_PER_S))
        assert self._library.chip_run(self._chip, cycles), "the firmware has crashed"

    def write(self, data):
        self._library.chip_write(self._chip, data, len(data))

    def read(self):
        return ctypes.string_at(self._buffer, self._library.chip_read(self._chip, self._buffer))

    def set_input(self, pin, voltage_v):
        # simavr rounds down and has 1023 codes to the supply, where the chip has 1024.
        code = min(round(voltage_v / 5 * 1024), 1023)
        self._library.chip_set_input(self._chip, pin, math.ceil(code * 5000 / 1023))

    def reset(self):
        self._library.chip_reset(self._chip)

    def hang(self):
        self._library.chip_hang(self._chip)

    @property
    def duties(self):
        """Of heater, fan and pump, out of 255, from the registers. None for a pin that floats."""
        return tuple(self._duty(*each) for each in _OUTPUTS)

    def _duty(self, direction, port, bit, control, connect_bit, clock, compare):
        memory = self._memory
        if not memory[direction] >> bit & 1:
            return None
        if memory[control] >> connect_bit & 1:
            assert memory[control] & 3 == 1, "the timer is not in 8-bit PWM"
            assert memory[clock] & 7, "the timer stands still"
            return memory[compare]
        return 255 * (memory[port] >> bit & 1)
