"""`hil doctor`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import BusOptions, Json, option
from hil.cli.terminal import console, print_json
from hil.core.errors import InputError
from hil.core.system import IS_WINDOWS, require_linux

if TYPE_CHECKING:
    from hil.tools.doctor.check import Check

_STYLES = {"ok": "green", "note": "cyan", "warning": "yellow", "problem": "bold red"}


def command(
    loopback: Annotated[
        tuple[str, str] | None,
        option("--loopback", "BUS_A BUS_B", "Instead, send test frames between two adapters."),
    ] = None,
    bitrate_bps: Annotated[
        int | None,
        typer.Option(
            "--bitrate", metavar="BPS", min=10_000, max=1_000_000, help="For that. Default: 500000."
        ),
    ] = None,
    bus_options: BusOptions = None,
    as_json: Json = False,
) -> None:
    """Check this machine's buses, adapters, rights and timing, and say what to mend."""
    import logging

    from hil.core.settings import parse_bus_options
    from hil.tools.doctor import buses, host

    more: dict[str, Any] = {}
    if loopback:
        require_linux("A test of two adapters")
        from hil.tools.doctor.pair import check_pair

        logging.getLogger("can").setLevel(logging.CRITICAL)  # Its failures become findings.
        options = parse_bus_options(bus_options or [])
        findings, more["loopback"] = check_pair(loopback, bitrate_bps, options)
    elif bitrate_bps or bus_options:
        raise InputError("--bitrate and --bus-option are for --loopback BUS_A BUS_B. Add that.")
    else:
        checks = [host.system, host.kernel_cache]
        if not IS_WINDOWS:
            checks += [host.timing, buses.library, buses.local_bus, buses.socketcan, buses.adapters]
        findings = [finding for check in checks for finding in check()]
    if as_json:
        listed = [dataclasses.asdict(each) for each in findings]
        print_json({"findings": listed} | more)
    else:
        _print(findings)
    if any(each.level == "problem" for each in findings):
        raise typer.Exit(1)


def _print(findings: list["Check"]) -> None:
    out = console()
    for each in findings:
        out.print(f"{each.level:8}", style=_STYLES[each.level], end="")
        out.print(f"{each.subject}: {each.detail}.", soft_wrap=True)
        if each.cure:
            out.print(f"{'':8}{each.cure}.", style="dim", soft_wrap=True)
