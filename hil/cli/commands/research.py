"""The commands that measure and compare controllers."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import (
    Assignments,
    Bus,
    Columns,
    CycleName,
    Duration,
    Faults,
    Json,
    Out,
    RigName,
    Seed,
    SpeedUnit,
    option,
)
from hil.core.system import require_linux

app = typer.Typer()


@app.command()
def compare(
    rig: RigName = None,
    controllers: Annotated[
        list[str] | None,
        option("--controller", "NAME", "Repeatable. Default: the rig's, and the PID."),
    ] = None,
    duration: Duration = None,
    cycle: CycleName = None,
    speed_unit: SpeedUnit = None,
    columns: Columns = None,
    assignments: Assignments = None,
    faults: Faults = None,
    seed: Seed = None,
    is_quick: Annotated[
        bool, typer.Option("--quick", help="One run of each: no tuning or dynamic programming.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Compare controllers at equal temperature cost, and with the best possible."""
    from hil.cli.comparing import run_comparison

    options: dict[str, object] = {"duration": duration, "cycle": cycle, "seed": seed}
    options |= {"speed-unit": speed_unit, "column": columns}
    scenario = options, assignments or [], faults or []
    run_comparison(rig, controllers or [], *scenario, out, is_quick=is_quick, as_json=as_json)


@app.command()
def identify(
    rig: Annotated[str, typer.Argument(metavar="[RIG]", help="A rig with one fan.")] = "prius-air",
    parameters: Annotated[
        int, typer.Option("--parameters", metavar="3|5", help="Of the model.")
    ] = 3,
    cycles: Annotated[
        list[str] | None, option("--cycle", "NAME|FILE", "Repeatable. Default: udds, us06, ftp75.")
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="The rig file to write.")
    ] = Path("identified.toml"),
    as_json: Json = False,
) -> None:
    """Fit the NMPC's model to the plant, and write a rig with those settings."""
    from hil.cli.identifying import run_identification

    run_identification(rig, parameters, cycles or [], assignments or [], out, as_json=as_json)


@app.command()
def study(
    names: Annotated[
        list[str],
        typer.Argument(metavar="NAME...", help="From `hil list`, a paper's name, or all."),
    ],
    routes: Annotated[
        list[str] | None,
        option("--cycle", "NAME|FILE", "A further route, for studies that take one."),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run a paper's experiments, and report its figures beside ours."""
    from hil.cli.studying import print_studies

    print_studies(names, routes or [], out, as_json=as_json)


@app.command()
def bench(
    is_quick: Annotated[bool, typer.Option("--quick", help="Leave out the slow parts.")] = False,
    bus: Bus = None,
    against: Annotated[
        Path | None,
        option("--against", "OLD.json", "Exit with 1 if a figure is worse than there."),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Measure solvers, round trip and wake-up beside their peers."""
    require_linux("`hil bench`")
    from hil.cli.benching import run_bench

    if run_bench(is_quick=is_quick, bus=bus or "auto", out=out, against=against, as_json=as_json):
        raise typer.Exit(1)
