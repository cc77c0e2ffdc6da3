"""`hil doctor`."""

import dataclasses
import json
import logging
from collections.abc import Sequence
from typing import Any

from hil.cli.terminal import console
from hil.core.errors import InputError
from hil.core.settings import parse_bus_options
from hil.core.system import IS_WINDOWS, require_linux
from hil.tools.doctor import buses, host
from hil.tools.doctor.check import Check

_CHECKS = (
    host.system,
    host.kernel_cache,
    host.timing,
    buses.library,
    buses.local_bus,
    buses.socketcan,
    buses.adapters,
)
_STYLES = {"ok": "green", "note": "cyan", "warning": "yellow", "problem": "bold red"}


def run_doctor(
    loopback: Sequence[str] | None, bitrate_bps: int | None, options: list[str], *, as_json: bool
) -> bool:
    """Returns whether there is a problem."""
    more: dict[str, Any] = {}
    if loopback:
        require_linux("A test of two adapters")
        from hil.tools.doctor.pair import check_pair

        logging.getLogger("can").setLevel(logging.CRITICAL)  # Its failures become findings.
        findings, more["loopback"] = check_pair(loopback, bitrate_bps, parse_bus_options(options))
    elif bitrate_bps or options:
        raise InputError("--bitrate and --bus-option are for --loopback BUS_A BUS_B. Add that.")
    else:
        checks = (host.system, host.kernel_cache) if IS_WINDOWS else _CHECKS
        findings = [finding for check in checks for finding in check()]
    if as_json:
        listed = [dataclasses.asdict(each) for each in findings]
        print(json.dumps({"findings": listed} | more, indent=2))
    else:
        _print(findings)
    return any(each.level == "problem" for each in findings)


def _print(findings: list[Check]) -> None:
    out = console()
    for each in findings:
        out.print(f"{each.level:8}", style=_STYLES[each.level], end="")
        out.print(f"{each.subject}: {each.detail}.", soft_wrap=True)
        if each.cure:
            out.print(f"{'':8}{each.cure}.", style="dim", soft_wrap=True)
