"""`hil init`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Json, option
from hil.cli.terminal import print_json
from hil.core.errors import InputError
from hil.core.system import command_line


def command(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="The new folder.")],
    rig: Annotated[str | None, option("--rig", "RIG", "The built-in rig to extend.")] = None,
    has_plant: Annotated[
        bool, typer.Option("--plant", help="Start from a plant and signals of your own.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a commented rig file, a controller and its tests to start from."""
    from hil.tools.starter import write_plant_starter, write_starter

    if has_plant and rig is not None:
        raise InputError("A rig with its own plant extends no other. Leave out --rig or --plant.")
    paths = write_plant_starter(name) if has_plant else write_starter(name, rig)
    if as_json:
        print_json({kind: str(path) for kind, path in paths.items()})
        return
    if "firmware" in paths:
        last, options = f"to flash first, {paths['firmware']}", "--set plant.port=/dev/ttyACM0"
    else:
        last, options = f"for pytest, {paths['tests']}", "--mode model"
    first = ", ".join(str(paths[kind]) for kind in ("rig", "plant", "controller") if kind in paths)
    print(f"Wrote {first} and, {last}. Try:")
    print(f"  hil run {command_line([str(paths['rig'])])} {options}")
