"""`hil ecu`."""

from typing import Annotated

import typer

from hil.cli.options import Assignments, Bus, BusOptions, ControllerName, Json, Out, RigName, option
from hil.cli.run import run_nodes


def command(
    rig: RigName = None,
    mode: Annotated[
        str | None, option("--mode", "MODE", "With lockstep it asks for no real-time rights.")
    ] = None,
    speed: Annotated[
        float | None, option("--speed", "X", "With a [mapping]: that of the plant.")
    ] = None,
    duration: Annotated[
        float | None, option("--duration", "S", "With a [mapping]: when to end.")
    ] = None,
    controller: ControllerName = None,
    keeps_running: Annotated[
        bool, typer.Option("--keep-running", help="Serve one run after another, until Ctrl-C.")
    ] = False,
    bus: Bus = None,
    bus_options: BusOptions = None,
    assignments: Assignments = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run the ECU node alone. It waits for a plant."""
    options: dict[str, object] = {"mode": mode, "controller": controller, "bus": bus}
    options |= {"speed": speed, "duration": duration, "keep-running": keeps_running or None}
    options["bus-option"] = bus_options
    run_nodes(("ecu",), rig, options, assignments, None, out, as_json=as_json)
