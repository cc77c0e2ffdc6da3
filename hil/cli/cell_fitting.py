"""`hil fit`."""

import itertools
import json
import os
from pathlib import Path

from hil.cli.terminal import console, print_document
from hil.core.errors import InputError, RunError
from hil.core.system import command_line
from hil.results import summary
from hil.rig import plugins
from hil.tools.fit import Answer, FitRequest


def run_fit(request: FitRequest, out: Path, report: Path | None, *, as_json: bool) -> None:
    if not request.logs and not request.maps:
        raise InputError("There is nothing to fit. Give logs, as in `hil fit a.csv b.csv`.")
    _check_new(out, "--out")
    if report is None:
        names = (f"{out.stem}{f'-{n}' * (n > 1)}.html" for n in itertools.count(1))
        report = next(p for p in map(out.with_name, names) if p != out and not os.path.lexists(p))
    elif report.resolve() == out.resolve():
        raise InputError(f"--out and --report are both {out}. Give each a file of its own.")
    _check_new(report, "--report")
    with console(stderr=True).status("fitting"):
        answer: Answer = plugins.load("fitter", "cell").fit(request)
    _write(out, answer.cell_text)
    answer.results["file"] = str(out)
    _show(answer, report, as_json=as_json)
    if not as_json:
        usage = command_line(["hil", "run", "rav4-ev", "--set", f"plant.cell.file={out}"])
        console().print(f"Wrote {out}. Use it as in `{usage}`.", soft_wrap=True)


def run_check(
    request: FitRequest, cell_file: Path, out: Path | None, report: Path | None, *, as_json: bool
) -> None:
    for name, value in (
        ("--out", out),
        ("--map", request.maps or None),
        ("--capacity-ah", request.capacity_ah),
        ("--heat-capacity", request.heat_capacity_j_per_k),
        ("--rc", request.branches),
    ):
        if value is not None:
            raise InputError(f"{name} is for a fit, and --check fits nothing. Leave one out.")
    if not request.logs:
        raise InputError("--check needs a log as well, as in `hil fit --check cell.toml log.csv`.")
    if report is not None:
        _check_new(report, "--report")
    _show(plugins.load("fitter", "cell").check(cell_file, request), report, as_json=as_json)
    if report is None and not as_json:
        console().print("For plots, add --report check.html.")


def _check_new(path: Path, option: str) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is never overwritten. Give {option} a new name.")
    if not (os.path.isdir(path.parent) and os.access(path.parent, os.W_OK)):  # noqa: PTH112
        raise InputError(
            f"{path.parent} is no folder that you can write to. Give another {option}."
        )


def _write(path: Path, text: str) -> None:
    """Whole or not at all."""
    is_ours = False
    try:
        with path.open("x", encoding="utf-8", errors="replace", newline="\n") as file:
            is_ours = True
            file.write(text)
    except OSError as error:
        if is_ours:
            path.unlink()
        raise RunError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _show(answer: Answer, report: Path | None, *, as_json: bool) -> None:
    if report is not None:
        _write(report, answer.document.page(summary.provenance()))
        answer.results["report"] = str(report)
    if as_json:
        print(json.dumps(answer.results, indent=2))
        return
    print_document(answer.document)
    if report is not None:
        console().print(f"\nReport: {report}", soft_wrap=True)
