"""`hil replay`."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import Assignments, BusOptions, ControllerName, Json, Out, option
from hil.cli.terminal import print_document, print_json, print_lines, say
from hil.core.errors import HilError, InputError
from hil.core.system import require_linux

if TYPE_CHECKING:
    from hil.bus.spec import BusSpec

_TERMINAL_ROWS = 12
_SPEEDS = (0.01, 100_000)


def command(
    path: Annotated[
        Path, typer.Argument(metavar="LOG", help="A candump, ASC, BLF or TRC log, or a run folder.")
    ],
    rig_name: Annotated[
        str | None,
        typer.Argument(
            metavar="[RIG]",
            help="Default: the rig.toml beside the log, or the first in `hil list`.",
        ),
    ] = None,
    controller: ControllerName = None,
    assignments: Assignments = None,
    tolerances: Annotated[
        list[str] | None,
        option("--tolerance", "[NAME=]X[%]", "In a command's unit, or % of its range. Repeatable."),
    ] = None,
    channel: Annotated[
        str | None, option("--channel", "NAME", "Of a log with several. Default: the rig's.")
    ] = None,
    bus_name: Annotated[
        str | None, option("--bus", "SPEC", "Play it to the ECU on this bus. Default: offline.")
    ] = None,
    bus_options: BusOptions = None,
    speed: Annotated[
        float | None, option("--speed", "X", "On a bus: this many times plant time.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Feed a bus log to a controller, and show where its commands differ."""
    from hil.bus import spec
    from hil.bus.logs.bus_log import read_log
    from hil.results import folder, summary
    from hil.rig import plugins
    from hil.rig.layers import DEFAULT_RIG
    from hil.rig.resolve import command_overrides
    from hil.tools.replay.document import make_document
    from hil.tools.replay.replay import Replay
    from hil.tools.replay.session import OnTheBus, keep, replay_rig

    bus = _checked_bus(bus_name, speed, controller, assignments or [])
    if out is not None:
        folder.check_unused(out)
    log = read_log(path)
    if rig_name is None:
        beside = log.path.with_name("rig.toml")
        rig_name = str(beside) if beside.exists() else DEFAULT_RIG
        reason = "" if beside.exists() else ", since there is no rig.toml beside the log"
        say(f"Using the rig {rig_name}{reason}.")
    ending: BaseException | None = None
    controller = plugins.register(OnTheBus) if bus else controller
    # A user's controller may print.
    with contextlib.redirect_stdout(sys.stderr), plugins.announcing(_name_file):
        options = {"controller": controller, "bus-option": bus_options or []}
        rig, remarks = replay_rig(rig_name, command_overrides(assignments or [], [], options))
        bus = bus and spec.parse(str(bus), rig.bus.options)
        replay = Replay(log, rig, channel, tolerances or [])
        if bus and replay.script.turns:
            say(f"Playing {len(replay.script.turns):,} steps to the ECU on {bus}.")
        try:
            replay.play(bus, speed)
            found = replay.differences()
            replay.check_comparable(found)
        except (HilError, KeyboardInterrupt) as error:
            ending, found = error, replay.differences()
            if replay.script.turns and not found.turns:
                raise
    results: dict[str, Any] = replay.results(found) | summary.provenance() | {"folder": None}
    results["remarks"][:0] = remarks
    if ending is not None:
        is_error = isinstance(ending, HilError)
        results |= (
            {"outcome": "error", "error": str(ending)} if is_error else {"outcome": "aborted"}
        )
    if found.turns:  # What was found is kept, however it ended.
        results["folder"] = str(keep(replay, found, results, out))
    if as_json:
        print_json(results)
    else:
        print_document(make_document(results, _TERMINAL_ROWS))
        if results["folder"]:
            print_lines(f"Report: {Path(results['folder'], 'report.html')}")
    if ending is not None:
        raise ending
    if results["outcome"] == "fail":
        raise typer.Exit(1)


def _checked_bus(
    bus: str | None, speed: float | None, controller: str | None, assignments: list[str]
) -> "BusSpec | None":
    """The bus to play on, if any. Options that do not go together are refused."""
    from hil.bus import spec
    from hil.launch.launcher import SHARED_LOCAL_BUS

    if bus is None:
        if speed is not None:
            raise InputError("Offline a replay waits for nothing. Give --speed with --bus.")
        return None
    require_linux("A replay on a bus", "leave out --bus")
    if controller or any(each.startswith("controller") for each in assignments):
        raise InputError(
            "With --bus the controller is that of the ECU on the bus. "
            "Give --controller and its settings to `hil ecu`, or leave out --bus."
        )
    if speed is not None and not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        raise InputError(f"--speed must be from {_SPEEDS[0]} to {_SPEEDS[1]}.")
    return spec.parse(bus) or spec.auto(SHARED_LOCAL_BUS)


def _name_file(path: Path) -> None:
    """A rig.toml that came with a log may name any file, even one with a terminal's codes in it."""
    shown = str(path) if str(path).isprintable() else ascii(str(path))
    print(f"Running the controller's file {shown}.", file=sys.stderr, flush=True)
