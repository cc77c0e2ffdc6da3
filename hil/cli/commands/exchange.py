"""The commands that exchange files with other tools."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Assignments, BusOptions, ControllerName, Json, Out, option

app = typer.Typer()


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    kind: Annotated[
        str | None, option("--format", "mf4|blf|asc", "mf4 has the signals, the others the frames.")
    ] = None,
    out: Annotated[
        Path | None, option("--out", "FILE", "Default: signals.mf4, bus.blf or bus.asc in DIR.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a run as ASAM MDF4, BLF or ASC, for other tools."""
    from hil.cli.exporting import print_export

    print_export(folder, kind, out, as_json=as_json)


@app.command()
def replay(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A candump, ASC, BLF or TRC log, or a run folder.")
    ],
    rig: Annotated[
        str | None,
        typer.Argument(
            metavar="[RIG]", help="Default: the rig.toml beside the log, or prius-air-liquid."
        ),
    ] = None,
    controller: ControllerName = None,
    assignments: Assignments = None,
    tolerances: Annotated[
        list[str] | None,
        option("--tolerance", "[NAME=]X[%]", "In a command's unit, or % of its range. Repeatable."),
    ] = None,
    channel: Annotated[
        str | None, option("--channel", "NAME", "Of a log with several. Default: the rig's.")
    ] = None,
    bus: Annotated[
        str | None, option("--bus", "SPEC", "Play it to the ECU on this bus. Default: offline.")
    ] = None,
    bus_options: BusOptions = None,
    speed: Annotated[
        float | None, option("--speed", "X", "On a bus: this many times plant time.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Feed a bus log to a controller, and show where its commands differ."""
    from hil.cli.replaying import ReplayTarget, run_replay

    target = ReplayTarget(controller, assignments or [], bus, bus_options or [], speed)
    if run_replay(log, rig, target, channel, tolerances or [], out, as_json=as_json):
        raise typer.Exit(1)
