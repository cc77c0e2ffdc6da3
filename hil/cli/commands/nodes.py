"""The commands that run the two nodes."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import (
    Assignments,
    Bus,
    BusOptions,
    Columns,
    ControllerName,
    CycleName,
    Duration,
    Faults,
    Json,
    Mode,
    Out,
    RigName,
    Seed,
    Speed,
    SpeedUnit,
    option,
)

app = typer.Typer()

HasPanel = Annotated[bool, typer.Option("--panel", help="Serve a live page, on this machine only.")]
PanelPort = Annotated[
    int | None,
    typer.Option("--port", metavar="N", min=1, max=65535, help="The panel's. Default: a free one."),
]


@app.command()
def run(
    rig: RigName = None,
    mode: Mode = None,
    speed: Speed = None,
    duration: Duration = None,
    controller: ControllerName = None,
    cycle: CycleName = None,
    speed_unit: SpeedUnit = None,
    columns: Columns = None,
    bus: Bus = None,
    bus_options: BusOptions = None,
    assignments: Assignments = None,
    faults: Faults = None,
    seed: Seed = None,
    has_panel: HasPanel = False,
    panel_port: PanelPort = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run the plant and the ECU in closed loop, and record it."""
    from hil.cli.running import run_nodes

    options: dict[str, object] = {
        "mode": mode,
        "speed": speed,
        "duration": duration,
        "controller": controller,
    }
    options |= {"cycle": cycle, "bus": bus, "bus-option": bus_options, "seed": seed}
    options |= {"speed-unit": speed_unit, "column": columns}
    run_nodes(
        ("plant", "ecu"),
        rig,
        options,
        assignments or [],
        faults or [],
        out,
        as_json=as_json,
        has_panel=has_panel,
        panel_port=panel_port,
    )


@app.command()
def plant(
    rig: RigName = None,
    mode: Mode = None,
    speed: Speed = None,
    duration: Duration = None,
    cycle: CycleName = None,
    speed_unit: SpeedUnit = None,
    columns: Columns = None,
    bus: Bus = None,
    bus_options: BusOptions = None,
    assignments: Assignments = None,
    faults: Faults = None,
    seed: Seed = None,
    has_panel: HasPanel = False,
    panel_port: PanelPort = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run the plant node alone. It waits for an ECU."""
    from hil.cli.running import run_nodes

    options: dict[str, object] = {"mode": mode, "speed": speed, "duration": duration}
    options |= {"cycle": cycle, "bus": bus, "bus-option": bus_options, "seed": seed}
    options |= {"speed-unit": speed_unit, "column": columns}
    run_nodes(
        ("plant",),
        rig,
        options,
        assignments or [],
        faults or [],
        out,
        as_json=as_json,
        has_panel=has_panel,
        panel_port=panel_port,
    )


@app.command()
def ecu(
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
    from hil.cli.running import run_nodes

    options: dict[str, object] = {"mode": mode, "controller": controller, "bus": bus}
    options |= {"speed": speed, "duration": duration, "keep-running": keeps_running or None}
    options["bus-option"] = bus_options
    run_nodes(("ecu",), rig, options, assignments or [], [], out, as_json=as_json)


@app.command()
def panel(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="The run's folder, if several run.")
    ] = None,
    bus: Annotated[str | None, option("--bus", "SPEC", "Or the run's bus.")] = None,
    port: PanelPort = None,
    controller: Annotated[
        str | None,
        option("--controller", "NAME", "That of an ECU started apart. Default: the rig's."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Serve a live page for a plant that is running on this machine."""
    from hil.cli.watching import run_panel

    run_panel(folder, bus, port, controller, as_json=as_json)
