"""`hil train`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.options import Assignments, Json, option
from hil.cli.terminal import print_cycle_warnings, print_document, print_json, say

_POOR_SHARE = 0.7


def command(
    rig: Annotated[
        str | None,
        typer.Argument(
            metavar="[RIG]", help="A rig whose controller has networks. Default: the trainer's own."
        ),
    ] = None,
    cycles: Annotated[
        list[str] | None,
        option("--cycle", "NAME|FILE", "To train on. Repeatable. Default: the trainer's own."),
    ] = None,
    assignments: Assignments = None,
    seed: Annotated[
        int | None, option("--seed", "N", "Of the runs and the first weights. Default: the rig's.")
    ] = None,
    base: Annotated[
        str | None, option("--extends", "RIG", "What the new file extends, in place of RIG.")
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="The rig file to write.")
    ] = Path("trained.toml"),
    as_json: Json = False,
) -> None:
    """Train a controller's networks on the plant, and write a rig with them."""
    from hil.launch.trial import Scenario
    from hil.results.report.document import Document
    from hil.rig import plugins
    from hil.rig.layers import read_layers
    from hil.rig.resolve import command_overrides
    from hil.tools.design import experiment, rig_file

    rig = rig or experiment.default_rig("trainer")
    overrides = command_overrides(assignments or [], [], {})
    scenario = Scenario(rig, (*overrides, *command_overrides([], [], {"seed": seed})))
    resolved = scenario.rig()
    trainer = plugins.load("trainer", experiment.controller_in(resolved, "trainer", "train"))
    if base is not None:
        read_layers(base)
    rig_file.check_new(out)
    print_cycle_warnings(cycles or [], resolved)

    networks, errors, error_table = trainer.run(scenario, cycles or [], say)
    seed = resolved.run.seed
    comment = f"From `hil train`, with the seed {seed}: networks that are fitted to the plant."
    text = rig_file.with_networks(rig, rig_file.reference(base or rig, out), overrides, networks)
    wrote = rig_file.write(out, comment, text)
    for name in dict.fromkeys(each["network"] for each in errors if _is_poor(each)):
        say(
            f"Warning: {name} is little better than a guess. Check the plant's keys, or try "
            "another --seed."
        )
    if as_json:
        print_json({"seed": seed, "errors": errors, "file": str(out)})
    else:
        print_document(Document(f"Trained with the seed {seed}", [wrote], [error_table]))


def _is_poor(error: Mapping[str, Any]) -> bool:
    return bool(error["rms_error"] > _POOR_SHARE * error["rms_error_of_guess"])
