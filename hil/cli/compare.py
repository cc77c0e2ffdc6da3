"""`hil compare`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import (
    Assignments,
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
from hil.cli.terminal import print_document, print_json, print_lines, say


def command(
    rig: RigName = None,
    controllers: Annotated[
        list[str] | None,
        option("--controller", "NAME", "Repeatable. Default: the rig's, and its fallback."),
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
    from hil.launch.trial import Scenario
    from hil.results import folder
    from hil.rig.layers import DEFAULT_RIG
    from hil.rig.resolve import command_overrides
    from hil.tools.compare.session import run_comparison

    if out is not None:
        folder.check_unused(out)
    options: dict[str, object] = {"duration": duration, "cycle": cycle, "seed": seed}
    options |= {"speed-unit": speed_unit, "column": columns}
    overrides = command_overrides(assignments or [], faults or [], options)
    scenario = Scenario(rig or DEFAULT_RIG, tuple(overrides))
    with contextlib.redirect_stdout(sys.stderr):  # A user's controller may print.
        comparison, document, results = run_comparison(
            scenario, controllers or [], out, say, is_quick=is_quick
        )
    if as_json:
        print_json(results)
    else:
        print_document(document)
        print_lines(f"Report: {Path(results['folder'], 'report.html')}")
    if comparison.has_failed:
        raise typer.Exit(1)
