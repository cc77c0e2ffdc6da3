"""`hil identify`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Assignments, Json, option
from hil.cli.terminal import print_cycle_warnings, print_json, print_lines, print_numbers


def command(
    rig: Annotated[
        str | None, typer.Argument(metavar="[RIG]", help="Default: the experiment's own.")
    ] = None,
    parameters: Annotated[
        int | None, option("--parameters", "N", "Of the model. Default: the fewest.")
    ] = None,
    cycles: Annotated[
        list[str] | None,
        option("--cycle", "NAME|FILE", "Repeatable. Default: the experiment's own."),
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="The rig file to write.")
    ] = Path("identified.toml"),
    as_json: Json = False,
) -> None:
    """Fit a controller's model to the plant, and write a rig with those settings."""
    from hil.launch.trial import Scenario
    from hil.rig import plugins
    from hil.rig.resolve import command_overrides
    from hil.tools.design import experiment, rig_file

    overrides = command_overrides(assignments or [], [], {})
    scenario = Scenario(rig or experiment.default_rig("identifier"), tuple(overrides))
    resolved = scenario.rig()
    print_cycle_warnings(cycles or [], resolved)
    name = experiment.controller_in(resolved, "identifier", "fit")
    constants, errors, tables = plugins.load("identifier", name).run(
        scenario, cycles or [], parameters
    )
    comment = f"From `hil identify`: {', '.join(constants)} of {name} are fitted to this plant."
    wrote = rig_file.write(out, comment, tables)
    if as_json:
        print_json({"constants": constants, "error_percent": errors, "file": str(out)})
        return
    print_numbers(("Constant", "Value"), [(key, f"{value:g}") for key, value in constants.items()])
    rows = [(Path(cycle).name, f"{error:.2f}%") for cycle, error in errors.items()]
    print_numbers(("Checked on", "Mean error"), rows)
    print_lines("", wrote)
