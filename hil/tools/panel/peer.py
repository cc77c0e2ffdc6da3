"""Which user is at the other end of a TCP connection within this machine."""

import socket
import struct
from pathlib import Path

TABLES = Path("/proc/net")
_MAPPED_PREFIX = bytes(10) + b"\xff\xff"  # An IPv6 socket has 127.0.0.1 as ::ffff:127.0.0.1.
_READINGS = 3
"""The kernel hands its table over in pieces, and may skip a row while other sockets close."""


def peer_uid(connection: socket.socket) -> int | None:
    """The user who made the peer's socket. None if that is closed, or is not on this machine.

    Raises:
        OSError: The kernel's table of sockets cannot be read, or the connection is gone.
    """
    ends = connection.getpeername(), connection.getsockname()
    for _ in range(_READINGS):
        if (uid := _listed_uid(*ends)) is not None:
            connection.getpeername()  # After a reset, the row could be a new connection's.
            return uid
    return None


def _listed_uid(*ends: tuple[str, int]) -> int | None:
    """Of the open socket with this IPv4 address and port of its own, and then its peer's."""
    for name, prefix in (("tcp", b""), ("tcp6", _MAPPED_PREFIX)):
        if prefix and not (TABLES / name).exists():  # A kernel may have no IPv6.
            continue
        wanted = [_as_listed(prefix + socket.inet_aton(host), port) for host, port in ends]
        for row in (TABLES / name).read_text("ascii").splitlines()[1:]:
            cells = row.split()
            # A closed socket lingers without an inode, and shows as root's whoever made it.
            if cells[1:3] == wanted and cells[9] != "0":
                return int(cells[7])
    return None


def _as_listed(address: bytes, port: int) -> str:
    """The kernel prints an address as 32-bit words, each in the processor's own byte order."""
    words = struct.unpack(f"={len(address) // 4}I", address)
    return "".join(f"{word:08X}" for word in words) + f":{port:04X}"
