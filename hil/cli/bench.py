"""`hil bench`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Bus, Json, Out, option
from hil.cli.terminal import console, print_json, print_lines, print_numbers, say
from hil.core.system import require_linux


def command(
    is_quick: Annotated[bool, typer.Option("--quick", help="Leave out the slow parts.")] = False,
    bus: Bus = None,
    against: Annotated[
        Path | None,
        option("--against", "OLD.json", "Exit with 1 if a figure is worse than there."),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Measure solvers, round trip and wake-up beside their peers."""
    require_linux("`hil bench`")
    from hil.results.report import bench_summary, run_summary
    from hil.tools.bench.suite import run_suite
    from hil.tools.panel.opening import PanelProcess

    with contextlib.redirect_stdout(sys.stderr):
        results, folder = run_suite(
            is_quick=is_quick,
            bus=bus or "auto",
            out=out,
            against=against,
            say=say,
            open_panel=lambda: PanelProcess(None),
        )
    if as_json:
        print_json(results | {"folder": str(folder)})
    else:
        print_numbers(run_summary.TIME_HEADINGS, list(bench_summary.time_rows(results)))
        print_numbers(*bench_summary.budget_table(results))
        print_numbers(*bench_summary.target_table(results))
        console().print("", *bench_summary.remarks(results), sep="\n")
        print_lines(f"Report: {folder / 'report.html'}")
    if any(each.get("regressed") for each in results["targets"]):
        raise typer.Exit(1)
