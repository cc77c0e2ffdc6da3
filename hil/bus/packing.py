"""The bits of a frame, compiled: scaling, range checks and the CRC of AUTOSAR E2E profile 1.

A frame's eight bytes are one little-endian integer here, with the CRC in its lowest byte and the
counter in the four bits above. Each signal is a record of whole numbers, such that
physical = (raw * step + origin) / divisor, which is exact to the last decimal digit.
"""

import math

import numpy as np

from hil.core.kernels import Floats, Records, helper, record_type

FIELD = record_type(
    **dict.fromkeys(("name", "place", "shift", "mask", "is_big_endian", "sign_bit"), "i8"),
    **dict.fromkeys(("step", "origin", "divisor", "lowest", "highest", "absent"), "f8"),
)
"""`absent` is the raw code for "not available", or NaN. `sign_bit` is 0 if it is unsigned.

`place` is where a node keeps the signal's value.
"""
IN_RANGE, BAD_CRC = -1, -2
"""Any other verdict is the index of a signal that is out of range."""

_POLYNOMIAL = 0x1D


def _remainder(byte: int) -> int:
    for _ in range(8):
        byte = ((byte << 1) ^ _POLYNOMIAL if byte & 0x80 else byte << 1) & 0xFF
    return byte


_TABLE = np.array([_remainder(byte) for byte in range(256)], np.uint8)


@helper
def _crc(data_id: int, bits: int) -> int:
    """Over the data ID, then bytes 1 to 7. Unlike SAE J1850 it has no XOR with 0xFF."""
    crc = _TABLE[_TABLE[data_id & 0xFF] ^ (data_id >> 8)]
    for byte in range(1, 8):
        crc = _TABLE[crc ^ (bits >> 8 * byte) & 0xFF]
    return int(crc)


@helper
def _swapped(bits: int) -> int:
    """With the bytes in reverse order, the bits of a big-endian signal stand together."""
    swapped = np.int64(0)  # Run as Python, it then wraps as it does compiled.
    for byte in range(8):
        swapped = swapped << 8 | bits >> 8 * byte & 0xFF
    return int(swapped)


@helper
def pack(fields: Records, values: Floats, data_id: int, counter: int) -> tuple[int, int]:
    """The frame and a verdict. NaN is sent as "not available", and the rest is clamped."""
    bits, verdict = counter << 8, IN_RANGE
    for index in range(len(fields)):
        field = fields[index]
        raw = np.rint((values[index] * field.divisor - field.origin) / field.step)
        if math.isnan(raw) and not math.isnan(field.absent):
            raw = field.absent
        elif not field.lowest <= raw <= field.highest:
            raw, verdict = field.highest if raw > field.highest else field.lowest, index
        placed = (int(raw) & field.mask) << field.shift
        bits |= _swapped(placed) if field.is_big_endian else placed
    return bits | _crc(data_id, bits), verdict


@helper
def unpack(fields: Records, values: Floats, data_id: int, bits: int) -> int:
    """Fill `values`, with NaN for "not available", and return a verdict."""
    if _crc(data_id, bits) != bits & 0xFF:
        return BAD_CRC
    for index in range(len(fields)):
        field = fields[index]
        raw = (_swapped(bits) if field.is_big_endian else bits) >> field.shift & field.mask
        raw -= 2 * (raw & field.sign_bit)
        if raw == field.absent:
            values[index] = math.nan
        elif field.lowest <= raw <= field.highest:
            values[index] = (raw * field.step + field.origin) / field.divisor
        else:
            return index
    return IN_RANGE
