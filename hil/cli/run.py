"""`hil run`."""

import contextlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.cli.options import (
    Assignments,
    Bus,
    BusOptions,
    Columns,
    ControllerName,
    CycleName,
    Duration,
    Faults,
    HasPanel,
    Json,
    Mode,
    Out,
    PanelPort,
    RigName,
    Seed,
    Speed,
    SpeedUnit,
)
from hil.cli.terminal import console, print_json, print_numbers, table
from hil.core.errors import InputError

if TYPE_CHECKING:
    from hil.results.run import Run

_OUTCOME_STYLES = {"pass": "bold green", "done": "bold", "aborted": "bold yellow"}


def command(
    rig: RigName = None,
    mode: Mode = None,
    speed: Speed = None,
    duration: Duration = None,
    controller: ControllerName = None,
    cycle: CycleName = None,
    speed_unit: SpeedUnit = None,
    columns: Columns = None,
    bus: Bus = None,
    bus_options: BusOptions = None,
    assignments: Assignments = None,
    faults: Faults = None,
    seed: Seed = None,
    has_panel: HasPanel = False,
    panel_port: PanelPort = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run the plant and the ECU in closed loop, and record it."""
    options: dict[str, object] = {"mode": mode, "speed": speed, "duration": duration}
    options |= {"controller": controller, "cycle": cycle, "bus": bus, "bus-option": bus_options}
    options |= {"seed": seed, "speed-unit": speed_unit, "column": columns}
    run_nodes(
        ("plant", "ecu"),
        rig,
        options,
        assignments,
        faults,
        out,
        has_panel,
        panel_port,
        as_json=as_json,
    )


def run_nodes(
    roles: tuple[str, ...],
    rig_name: str | None,
    options: Mapping[str, Any],
    assignments: list[str] | None,
    faults: list[str] | None,
    out: Path | None,
    has_panel: bool = False,
    panel_port: int | None = None,
    *,
    as_json: bool,
) -> None:
    """Print the result of a run that began, however it ended, then exit with its status."""
    from hil.launch.child import children

    # The nodes load their libraries while this process loads its own.
    with children(() if options["mode"] == "model" else roles) as started:
        from hil.cli.progress import RunProgress
        from hil.launch.launcher import launch
        from hil.rig.layers import DEFAULT_RIG
        from hil.rig.resolve import command_overrides, resolve
        from hil.tools.panel.opening import PanelProcess

        # A user's controller may print, and standard output is for the result alone.
        with contextlib.redirect_stdout(sys.stderr):
            overrides = command_overrides(assignments or [], faults or [], options)
            rig = resolve(rig_name or DEFAULT_RIG, overrides, needs_plant="plant" in roles)
            with contextlib.ExitStack() as stack:
                panel = None
                if has_panel or panel_port:
                    if rig.run.mode == "model":
                        raise InputError(
                            "A run in model mode is over before a panel could show it. "
                            "Leave out --panel, or use --mode realtime with a --speed."
                        )
                    panel = stack.enter_context(contextlib.closing(PanelProcess(panel_port)))
                progress = stack.enter_context(contextlib.closing(RunProgress(rig, panel)))
                run, ending = launch(rig, roles, out, progress, started)
    if as_json:
        print_json(run.summary | {"folder": str(run.folder)})
    else:
        _print_result(run)
    ending.raise_if_unfinished()
    if run.summary["outcome"] == "fail":
        sys.exit(1)


def _print_result(run: "Run") -> None:
    from rich.text import Text

    from hil.results.report import run_summary

    out = console()
    word = run_summary.word(run)
    out.print(f"\n{word.upper()}", style=_OUTCOME_STYLES.get(word, "bold red"), end=" ")
    out.print(run_summary.scenario(run), soft_wrap=True)
    for sentence in run_summary.notices(run):
        out.print(sentence, style="yellow", soft_wrap=True)
    if rows := run_summary.requirement_rows(run):
        verdicts = table(run_summary.REQUIREMENT_HEADINGS, numbers=False)
        for verdict, *rest in rows:
            verdicts.add_row(Text(verdict, "green" if verdict == "pass" else "bold red"), *rest)
        out.print("", verdicts)
    print_numbers(run_summary.FAULT_HEADINGS, run_summary.fault_rows(run))
    print_numbers(("KPI", "Value"), run_summary.kpi_rows(run))
    print_numbers(run_summary.TIME_HEADINGS, run_summary.timing_rows(run))
    out.print()
    for sentence in run_summary.remarks(run):
        out.print(sentence)
    for sentence in run_summary.warnings(run):
        out.print(f"Warning: {sentence}", style="yellow")
    report = run.folder / "report.html"
    out.print(f"Report: {report}" if report.exists() else f"Folder: {run.folder}", soft_wrap=True)
