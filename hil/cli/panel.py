"""`hil panel`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Json, PanelPort, option


def command(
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
    from hil.tools.panel import opening

    with opening.listen(port) as listener:
        line, greeting = opening.find(folder, bus)
        opening.step_back()
        from hil.tools.panel.panel import Panel
        from hil.tools.panel.server import serve

        panel, address = Panel(line, greeting, controller), opening.address(listener)
        said = f"The panel of {panel.folder} is at {address}\nCtrl-C closes it. The run goes on."
        print(
            json.dumps({"url": address, "folder": str(panel.folder)}) if as_json else said,
            flush=True,
        )
        serve(listener, panel)
