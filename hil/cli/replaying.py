"""`hil replay`."""

import contextlib
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.bus import spec
from hil.bus.logs.bus_log import read_log
from hil.cli.terminal import console, print_document
from hil.core.errors import HilError, InputError
from hil.core.system import require_linux
from hil.launch.launcher import SHARED_LOCAL_BUS
from hil.results import folder, summary
from hil.rig import plugins
from hil.rig.controller import Controller
from hil.rig.layers import DEFAULT_RIG
from hil.rig.resolve import command_overrides, resolve
from hil.rig.sample import Sample
from hil.tools.replay.differences import Differences
from hil.tools.replay.document import make_document, page
from hil.tools.replay.replay import Replay

_TERMINAL_ROWS = 12
_SPEEDS = (0.01, 100_000)


class _OnTheBus(Controller):
    """Takes the place of the rig's controller, which is not loaded when another ECU answers."""

    def step(self, sample: Sample) -> dict[str, float]:
        raise NotImplementedError


@dataclass(frozen=True)
class ReplayTarget:
    """Who is to answer, as the command line has it."""

    controller: str | None
    assignments: list[str]
    bus: str | None
    bus_options: list[str]
    speed: float | None

    def checked_bus(self) -> spec.BusSpec | None:
        """Raises:
        InputError: The options do not go together.
        """
        if self.bus is None:
            if self.speed is not None:
                raise InputError("Offline a replay waits for nothing. Give --speed with --bus.")
            return None
        require_linux("A replay on a bus", "leave out --bus")
        if self.controller or any(each.startswith("controller") for each in self.assignments):
            raise InputError(
                "With --bus the controller is that of the ECU on the bus. "
                "Give --controller and its settings to `hil ecu`, or leave out --bus."
            )
        if self.speed is not None and not _SPEEDS[0] <= self.speed <= _SPEEDS[1]:
            raise InputError(f"--speed must be from {_SPEEDS[0]} to {_SPEEDS[1]}.")
        return spec.parse(self.bus) or spec.auto(SHARED_LOCAL_BUS)


def run_replay(
    path: Path,
    rig_name: str | None,
    target: ReplayTarget,
    channel: str | None,
    tolerances: list[str],
    out: Path | None,
    *,
    as_json: bool,
) -> bool:
    """Print and keep what was found, however it ends. Returns whether the replay has failed."""
    bus = target.checked_bus()
    if out is not None:
        folder.check_unused(out)
    log = read_log(path)
    say = console(stderr=True).print
    if rig_name is None:
        beside = log.path.with_name("rig.toml")
        rig_name = str(beside) if beside.exists() else DEFAULT_RIG
        reason = "" if beside.exists() else ", since there is no rig.toml beside the log"
        say(f"Using the rig {rig_name}{reason}.", soft_wrap=True)
    ending: BaseException | None = None
    controller = plugins.register(_OnTheBus) if bus else target.controller
    # A user's controller may print.
    with contextlib.redirect_stdout(sys.stderr), plugins.announcing(_name_file):
        options = {"controller": controller, "bus-option": target.bus_options}
        rig = resolve(rig_name, command_overrides(target.assignments, [], options))
        bus = bus and spec.parse(str(bus), rig.bus.options)
        replay = Replay(log, rig, channel, tolerances)
        if bus and replay.script.turns:
            say(f"Playing {len(replay.script.turns):,} steps to the ECU on {bus}.", soft_wrap=True)
        try:
            replay.play(bus, target.speed)
            found = replay.differences()
            replay.check_comparable(found)
        except (HilError, KeyboardInterrupt) as error:
            ending, found = error, replay.differences()
            if replay.script.turns and not found.turns:
                raise
    results = replay.results(found) | summary.provenance() | {"folder": None}
    if ending is not None:
        is_error = isinstance(ending, HilError)
        results |= (
            {"outcome": "error", "error": str(ending)} if is_error else {"outcome": "aborted"}
        )
    if found.turns:
        results["folder"] = str(_keep(replay, found, results, out))
    if as_json:
        print(json.dumps(results, indent=2))
    else:
        print_document(make_document(results, _TERMINAL_ROWS))
        if results["folder"]:
            console().print(f"Report: {Path(results['folder'], 'report.html')}", soft_wrap=True)
    if ending is not None:
        raise ending
    return bool(results["outcome"] == "fail")


def _name_file(path: Path) -> None:
    """A rig.toml that came with a log may name any file, even one with a terminal's codes in it."""
    shown = str(path) if str(path).isprintable() else ascii(str(path))
    print(f"Running the controller's file {shown}.", file=sys.stderr, flush=True)


def _keep(replay: Replay, found: Differences, results: dict[str, Any], out: Path | None) -> Path:
    path = folder.make_folder(out, f"replay-{replay.rig.name}")
    kept = {key: value for key, value in results.items() if key != "folder"}
    files = {
        "replay.json": json.dumps(kept, indent=2) + "\n",
        "commands.csv": found.as_csv(),
        "report.html": page(results, found, replay.rig.timing.control_period_s),
    }
    folder.write_files(path, files)
    return path
