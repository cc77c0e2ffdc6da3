"""The command that runs many cases of one rig."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import (
    Assignments,
    Columns,
    Duration,
    Faults,
    Json,
    RigName,
    SpeedUnit,
    option,
)

app = typer.Typer()


@app.command()
def sweep(
    rig: RigName = None,
    grids: Annotated[
        list[str] | None,
        option(
            "--grid",
            "KEY=VALUES",
            "A key of the rig, with A,B,C or linspace(FIRST,LAST,COUNT) or geomspace(...). "
            "Repeatable: every combination is run.",
        ),
    ] = None,
    draws: Annotated[
        list[str] | None,
        option(
            "--random",
            "KEY=DISTRIBUTION",
            "Monte Carlo: uniform(LOW,HIGH), loguniform(LOW,HIGH), normal(MEAN,SD[,LOW,HIGH]), "
            "integer(LOW,HIGH) or choice(A,B,...). Repeatable.",
        ),
    ] = None,
    samples: Annotated[
        int | None, option("--samples", "N", "Draws, for each point of the grid. Default: 100.")
    ] = None,
    controllers: Annotated[
        list[str] | None, option("--controller", "NAME", "Or FILE.py:CLASS. Repeatable.")
    ] = None,
    cycles: Annotated[list[str] | None, option("--cycle", "NAME|FILE", "Repeatable.")] = None,
    duration: Duration = None,
    speed_unit: SpeedUnit = None,
    columns: Columns = None,
    assignments: Assignments = None,
    faults: Faults = None,
    seed: Annotated[
        int | None, option("--seed", "N", "The seed of the draws, the sensor's noise and faults.")
    ] = None,
    jobs: Annotated[
        int | None, option("--jobs", "N", "Processes on this machine. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster: tcp://HOST:8786.")
    ] = None,
    sent: Annotated[
        list[str] | None,
        option("--send", "FILE", "One that your controller reads, for the cluster. Repeatable."),
    ] = None,
    timeout: Annotated[
        float | None, option("--timeout", "S", "Give up on a case after this wall-clock time.")
    ] = None,
    kpis: Annotated[
        list[str] | None,
        option("--plot", "KPI", "Repeatable. Default: thermal_energy_wh, temp_cost, max_temp_c."),
    ] = None,
    out: Annotated[
        Path | None,
        option("--out", "DIR", "Default: a new one in runs/. The same sweep there is resumed."),
    ] = None,
    resume: Annotated[
        Path | None, option("--resume", "DIR", "Go on with the sweep there, with its options.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a grid or a Monte Carlo of cases in model mode, on all cores or a Dask cluster."""
    from hil.cli.sweeping import Means, run_sweep
    from hil.tools.sweep.plan import SweepRequest

    request = SweepRequest(
        rig=rig,
        grid=grids or [],
        random=draws or [],
        samples=samples,
        controller=controllers or [],
        cycle=cycles or [],
        set=assignments or [],
        fault=faults or [],
        duration=duration,
        seed=seed,
        speed_unit=speed_unit,
        column=columns or [],
        send=sent or [],
    )
    run_sweep(request, out, resume, Means(jobs, scheduler, timeout), kpis or [], as_json=as_json)
