"""The commands for interfaces, other nodes and other machines."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import (
    Assignments,
    BusOptions,
    ControllerName,
    Json,
    RigName,
    option,
)
from hil.core.system import require_linux

app = typer.Typer()


@app.command()
def doctor(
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
    from hil.cli.doctoring import run_doctor

    if run_doctor(loopback, bitrate_bps, bus_options or [], as_json=as_json):
        raise typer.Exit(1)


@app.command()
def link(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Such as vcan0 or can0.")],
    bitrate_bps: Annotated[
        int, typer.Option("--bitrate", metavar="BPS", min=10_000, max=1_000_000, help="In bit/s.")
    ] = 500_000,
    data_bitrate_bps: Annotated[
        int | None,
        typer.Option("--data-bitrate", metavar="BPS", min=10_000, help="Turns CAN FD on."),
    ] = None,
    is_dry: Annotated[bool, typer.Option("--dry-run", help="Only print the commands.")] = False,
    as_json: Json = False,
) -> None:
    """Create a virtual CAN interface, or bring up a real one. It uses sudo."""
    require_linux("A SocketCAN interface")
    from hil.cli.linking import bring_up

    bring_up(name, bitrate_bps, data_bitrate_bps, is_dry=is_dry, as_json=as_json)


@app.command()
def dbc(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A DBC file.")],
    messages: Annotated[
        list[str] | None, typer.Argument(metavar="[MESSAGE]...", help="Show their signals.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the messages of a DBC file, and name those that cannot be used."""
    from hil.cli.dbc_listing import print_dbc

    print_dbc(file, messages or [], as_json=as_json)


@app.command()
def deploy(
    host: Annotated[
        str | None,
        typer.Argument(metavar="USER@HOST", help="The target, as ssh names it. Not for --bundle."),
    ] = None,
    rig: RigName = None,
    controller: ControllerName = None,
    bus: Annotated[
        str | None, option("--bus", "SPEC", "The target's. Default: the rig's, or socketcan:can0.")
    ] = None,
    bus_options: BusOptions = None,
    assignments: Assignments = None,
    files: Annotated[
        list[Path] | None,
        option("--include", "PATH", "A file or folder that your controller reads. Repeatable."),
    ] = None,
    packages: Annotated[
        list[str] | None,
        option("--with", "PACKAGE", "A further package or wheel file to install. Repeatable."),
    ] = None,
    ssh_options: Annotated[
        list[str] | None,
        option("--ssh-option", "KEY=VALUE", "As for ssh -o, such as Port=2222. Repeatable."),
    ] = None,
    skips_bench: Annotated[
        bool, typer.Option("--no-bench", help="Do not run the benchmark there.")
    ] = False,
    is_dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the steps and the unit. Reaches no target.")
    ] = False,
    bundle: Annotated[
        Path | None,
        option("--bundle", "FILE.tar.gz", "Write an archive to install by hand instead."),
    ] = None,
    arch: Annotated[
        str | None, option("--arch", "ARCH", "For those two: aarch64 (default) or x86_64.")
    ] = None,
    python: Annotated[
        str | None, option("--python", "3.N", "For those two: the target's. Default: as here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Install the ECU as a service on another machine, such as a Raspberry Pi."""
    require_linux("`hil deploy`")
    from hil.cli.deploying import DeployRequest, run_deploy

    request = DeployRequest(
        host=host,
        rig=rig,
        options={"controller": controller, "bus": bus, "bus-option": bus_options},
        assignments=assignments or [],
        files=files or [],
        packages=packages or [],
        ssh_options=ssh_options or [],
        has_bench=not skips_bench,
        is_dry_run=is_dry_run,
        bundle=bundle,
        arch=arch,
        python=python,
    )
    run_deploy(request, as_json=as_json)
