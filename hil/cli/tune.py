"""`hil tune`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Assignments, Json, option
from hil.cli.terminal import print_json, print_lines, print_numbers
from hil.core.errors import InputError

_LONGEST_S = 86_400


def command(
    rig_name: Annotated[
        str | None,
        typer.Argument(
            metavar="[RIG]", help="A built-in rig or a TOML file. Default: the tuner's own."
        ),
    ] = None,
    controller: Annotated[
        str | None, option("--controller", "NAME", "One with a tuning rule. Default: the rig's.")
    ] = None,
    duration_s: Annotated[
        float | None, option("--duration", "S", "Of each step test. Default: 1800.")
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="The rig file to write.")
    ] = Path("tuned.toml"),
    as_json: Json = False,
) -> None:
    """Tune a controller from a step test, and write a rig with its gains."""
    from hil.rig import plugins
    from hil.rig.resolve import command_overrides, resolve
    from hil.tools.design import experiment, rig_file
    from hil.tools.design.step_test import DURATION_S, StepTest

    duration_s = DURATION_S if duration_s is None else duration_s
    if not 1 <= duration_s <= _LONGEST_S:
        raise InputError(f"--duration {duration_s:g} is not possible. Give 1 to {_LONGEST_S} s.")
    overrides = command_overrides(assignments or [], [], {"controller": controller})
    rig = resolve(rig_name or experiment.default_rig("tuner"), overrides)
    test, name = StepTest(rig, duration_s), rig.controller_name
    if name not in (tuners := plugins.installed("tuner")):
        raise InputError(
            f"There is no tuning rule for the controller {plugins.short_name(name)}. "
            f"Give --controller {' or '.join(tuners)}."
        )
    loops: dict[str, experiment.Tuned] = plugins.load("tuner", name).run(rig.controller_table, test)
    comment = f"From `hil tune`: the gains of {name} are from a step test of this plant."
    wrote = rig_file.write(out, comment, rig_file.with_gains(rig, loops))

    figures = {
        key or name: {"slope_k_per_s": each.slope_k_per_s, "dead_time_s": each.dead_time_s}
        | each.gains
        for key, each in loops.items()
    }
    if as_json:
        print_json({"controller": name, "loops": figures, "file": str(out)})
        return
    keys = next(iter(figures.values()))
    rows = [(key, *(f"{each[key]:.4g}" for each in figures.values())) for key in keys]
    print_numbers(("Loop", *figures), rows)
    print_lines("", wrote)
