"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer


def option(name: str, metavar: str, text: str) -> object:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


RigName = Annotated[
    str | None,
    typer.Argument(
        metavar="[RIG]", help="A built-in rig or a TOML file. Default: the first in `hil list`."
    ),
]
Mode = Annotated[str | None, option("--mode", "MODE", "realtime (default), lockstep or model.")]
Speed = Annotated[float | None, option("--speed", "X", "Run realtime this many times faster.")]
Duration = Annotated[
    float | None, option("--duration", "S", "Seconds of plant time. Default: the whole cycle.")
]
ControllerName = Annotated[
    str | None, option("--controller", "NAME", "One from `hil list`, or FILE.py:CLASS.")
]
CycleName = Annotated[
    str | None, option("--cycle", "NAME|FILE", "Such as udds, 'us06*4', udds+hwfet or trip.csv.")
]
SpeedUnit = Annotated[
    str | None, option("--speed-unit", "UNIT", "Of a cycle file that names none: mph, km/h or m/s.")
]
Columns = Annotated[
    list[str] | None,
    option("--column", "ROLE=NAME[:UNIT]", "Which column of a file is which. Repeatable."),
]
Bus = Annotated[
    str | None, option("--bus", "SPEC", "auto (default), socketcan:can0, local:NAME and so on.")
]
BusOptions = Annotated[
    list[str] | None,
    option("--bus-option", "KEY=VALUE", "A keyword for python-can's back end. Repeatable."),
]
Assignments = Annotated[
    list[str] | None, option("--set", "KEY=VALUE", "Set a key of the rig. May be repeated.")
]
Faults = Annotated[
    list[str] | None,
    option("--fault", "KIND@START+DURATION", "Add one from `hil list`, in seconds. Repeatable."),
]
Seed = Annotated[int | None, option("--seed", "N", "The seed of the sensor's noise and of faults.")]
Out = Annotated[
    Path | None, option("--out", "DIR", "The folder to record in. Default: a new one in runs/.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
HasPanel = Annotated[bool, typer.Option("--panel", help="Serve a live page, on this machine only.")]
PanelPort = Annotated[
    int | None,
    typer.Option("--port", metavar="N", min=1, max=65535, help="The panel's. Default: a free one."),
]
