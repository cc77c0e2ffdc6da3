"""`hil link`."""

import dataclasses
import json
import shlex

from hil.bus import links
from hil.core.errors import RunError


def bring_up(
    name: str, bitrate_bps: int, data_bitrate_bps: int | None, *, is_dry: bool, as_json: bool
) -> None:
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
