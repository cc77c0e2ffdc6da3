"""`hil sweep`."""

import contextlib
import math
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from hil.cli.options import Assignments, Columns, Duration, Faults, Json, RigName, SpeedUnit, option
from hil.cli.terminal import print_document, print_json, print_lines
from hil.core.errors import HilError, InputError, unknown
from hil.core.system import command_line, require_linux


def command(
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
    timeout_s: Annotated[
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
    from hil.cli.progress import SweepProgress
    from hil.core.system import usable_cores
    from hil.tools.sweep.plan import SweepRequest
    from hil.tools.sweep.runner import Sweep
    from hil.tools.sweep.session import stored_request, write_results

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
    _check_options(jobs, scheduler, timeout_s, kpis or [])
    with contextlib.ExitStack() as stack:
        if resume is not None:
            request, out, home = stored_request(request, out, resume)
            stack.enter_context(contextlib.chdir(home))
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))  # A controller may print.
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, before)
        listener = stack.enter_context(contextlib.closing(SweepProgress()))
        jobs = jobs or usable_cores()
        sweep = Sweep(
            request, out, listener, jobs=jobs, scheduler=scheduler, may_reopen=bool(resume)
        )
        stack.callback(sweep.close)
        resumed, stopped_by = len(sweep.store.results), None
        try:
            sweep.run(timeout_s)
        except (KeyboardInterrupt, HilError) as error:
            stopped_by = error
            again = ["hil", "sweep", "--resume", str(sweep.store.path)]
            again += ["--scheduler", scheduler] if scheduler else []
            again += ["--timeout", f"{timeout_s:g}"] if timeout_s else []
            listener.say(f"Stopped. The finished cases are kept. To go on: {command_line(again)}")
        document, found = write_results(sweep, kpis or [])
    if as_json:
        error_text = str(stopped_by) if isinstance(stopped_by, HilError) else None
        print_json(found | {"resumed": resumed, "error": error_text})
    else:
        print_document(document)
        print_lines(f"Table: {found['table']}\nReport: {found['report']}")
    if stopped_by is not None:
        raise stopped_by
    if found["outcome"] != "pass":
        sys.exit(1)


def _check_options(
    jobs: int | None, scheduler: str | None, timeout_s: float | None, kpis: Sequence[str]
) -> None:
    from hil.rig.requirements import KPIS

    if jobs is not None and jobs < 1:
        raise InputError("--jobs must be 1 or more. Leave it out to use every core.")
    if timeout_s is not None and not 0 < timeout_s < math.inf:
        raise InputError("--timeout must be a time in seconds, above 0.")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    if scheduler is not None:
        require_linux("A sweep on a Dask cluster", "leave out --scheduler")
    for name in kpis:
        if name not in KPIS:
            raise unknown("KPI for --plot", name, KPIS)
