"""End-to-end protection after AUTOSAR E2E profile 1: a CRC in byte 0, a counter in byte 1."""

COUNTER_MODULUS = 15
COUNTER_MASK = 0x0F
_POLYNOMIAL = 0x1D


def _remainder(byte: int) -> int:
    for _ in range(8):
        byte = ((byte << 1) ^ _POLYNOMIAL if byte & 0x80 else byte << 1) & 0xFF
    return byte


_TABLE = tuple(_remainder(byte) for byte in range(256))


def crc8(data: bytes, start: int = 0) -> int:
    """The CRC of `data`, continuing from `start`. Unlike SAE J1850 it has no XOR with 0xFF."""
    for byte in data:
        start = _TABLE[start ^ byte]
    return start


def seed(data_id: int) -> int:
    """The CRC after a message's data ID, from which that of its payload continues."""
    return crc8(data_id.to_bytes(2, "little"))
