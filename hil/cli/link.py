"""`hil link`."""

import dataclasses
import json
import shlex
from typing import Annotated

import typer

from hil.bus.bitrates import DEFAULT_BPS
from hil.cli.options import Json
from hil.core.errors import RunError
from hil.core.system import require_linux


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Such as vcan0 or can0.")],
    bitrate_bps: Annotated[
        int, typer.Option("--bitrate", metavar="BPS", min=10_000, max=1_000_000, help="In bit/s.")
    ] = DEFAULT_BPS,
    data_bitrate_bps: Annotated[
        int | None,
        typer.Option("--data-bitrate", metavar="BPS", min=10_000, help="Turns CAN FD on."),
    ] = None,
    is_dry: Annotated[bool, typer.Option("--dry-run", help="Only print the commands.")] = False,
    as_json: Json = False,
) -> None:
    """Create a virtual CAN interface, or bring up a real one. It uses sudo."""
    require_linux("A SocketCAN interface")
    from hil.bus import links

    steps = links.steps(name, bitrate_bps, data_bitrate_bps)
    for arguments in () if is_dry else steps:
        links.run_ip(arguments)
    commands, link = [shlex.join(["ip", *each]) for each in steps], links.read(name)
    is_set = not is_dry and link is not None and link.bitrate_bps
    if is_set and link and not link.has_rates(bitrate_bps, data_bitrate_bps):
        links.run_ip(["link", "set", "dev", name, "down"])  # The kernel allows itself 5%.
        raise RunError(
            f"The controller of {name} cannot make that bit rate: it came {link}, so it is down "
            "again. Give the rate that the other nodes have exactly, or use another adapter."
        )
    if as_json:
        print(json.dumps({"commands": commands, "link": link and dataclasses.asdict(link)}))
    elif is_dry and commands:
        print(*commands, sep="\n")
    elif link is not None:
        print(f"{name} is {link}. Use it with --bus socketcan:{name}.")
        if link.state is not None and link.lacks_restart:
            print("Its driver cannot restart it after a bus-off. Run this command again then.")
