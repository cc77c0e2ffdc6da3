"""`hil bench`."""

import contextlib
import json
import sys
from functools import partial
from pathlib import Path

from hil.cli.terminal import console, print_numbers
from hil.results.report import bench_summary, run_summary
from hil.tools.bench.suite import run_suite


def run_bench(
    *, is_quick: bool, bus: str, out: Path | None, against: Path | None, as_json: bool
) -> bool:
    """Returns whether any figure has regressed."""
    say = partial(console(stderr=True).print, soft_wrap=True)
    with contextlib.redirect_stdout(sys.stderr):
        results, folder = run_suite(is_quick=is_quick, bus=bus, out=out, against=against, say=say)
    if as_json:
        print(json.dumps(results | {"folder": str(folder)}, indent=2))
    else:
        print_numbers(run_summary.TIME_HEADINGS, list(bench_summary.time_rows(results)))
        print_numbers(*bench_summary.budget_table(results))
        print_numbers(*bench_summary.target_table(results))
        console().print("", *bench_summary.remarks(results), sep="\n")
        console().print(f"Report: {folder / 'report.html'}", soft_wrap=True)
    return any(each.get("regressed") for each in results["targets"])
