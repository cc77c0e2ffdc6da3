"""`hil run`, `hil plant` and `hil ecu`."""

import contextlib
import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hil.core.errors import InputError
from hil.launch.child import children


def run_nodes(
    roles: tuple[str, ...],
    rig_name: str | None,
    options: Mapping[str, Any],
    assignments: list[str],
    faults: list[str],
    out: Path | None,
    *,
    as_json: bool,
    has_panel: bool = False,
    panel_port: int | None = None,
) -> None:
    """Print the result of a run that began, however it ended, then exit with its status."""
    # The nodes load their libraries while this process loads its own.
    with children(() if options["mode"] == "model" else roles) as started:
        from hil.cli.terminal import Progress, print_result
        from hil.launch.launcher import launch
        from hil.rig.layers import DEFAULT_RIG
        from hil.rig.resolve import command_overrides, resolve
        from hil.tools.panel.opening import PanelProcess

        # A user's controller may print, and standard output is for the result alone.
        with contextlib.redirect_stdout(sys.stderr):
            rig = resolve(rig_name or DEFAULT_RIG, command_overrides(assignments, faults, options))
            with contextlib.ExitStack() as stack:
                panel = None
                if has_panel or panel_port:
                    if rig.run.mode == "model":
                        raise InputError(
                            "A run in model mode is over before a panel could show it. "
                            "Leave out --panel, or use --mode realtime with a --speed."
                        )
                    panel = stack.enter_context(contextlib.closing(PanelProcess(panel_port)))
                progress = stack.enter_context(contextlib.closing(Progress(rig, panel)))
                run, ending = launch(rig, roles, out, progress, started)
    if as_json:
        print(json.dumps(run.summary | {"folder": str(run.folder)}, indent=2))
    else:
        print_result(run)
    ending.raise_if_unfinished()
    if run.summary["outcome"] == "fail":
        sys.exit(1)
