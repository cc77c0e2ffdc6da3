"""`hil report`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Json, option
from hil.cli.terminal import print_json, print_lines


def command(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Run folders, finished or not.")
    ],
    out: Annotated[
        Path | None,
        option("--out", "FILE.html", "Default: DIR/report.html, or runs.html for several."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Make the report of a run again, or one page of several runs."""
    from hil.results.report import run_summary
    from hil.tools.report import write_report

    target, found, skipped = write_report(folders, out)
    if as_json:
        listed = [
            {"folder": str(run.folder), "outcome": run.summary["outcome"], "caveats": said}
            for run, said, _ in found
        ]
        result = {"report": str(target), "runs": listed, "skipped": list(map(str, skipped))}
        print_json(result)
        return
    lines = [f"Skipped {each}: it is no run folder." for each in skipped]
    for run, said, _ in found:
        lines.append(f"{run_summary.word(run).upper()} {run.folder}: {run_summary.scenario(run)}")
        lines += [f"  {each}" for each in (*run_summary.notices(run), *said)]
    print_lines(*lines, f"Report: {target}")
