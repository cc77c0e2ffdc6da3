"""`hil fit`."""

import itertools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import Columns, Json, option
from hil.cli.terminal import console, print_document, print_json, print_lines
from hil.core.errors import InputError, RunError
from hil.core.system import command_line

if TYPE_CHECKING:
    from hil.tools.fit import Answer, FitRequest


def command(
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="LOG...", help="One cell's time, current, voltage, temperature and ambient."
        ),
    ] = None,
    out: Annotated[
        Path | None, option("--out", "FILE", "The cell file to write. Default: cell.toml.")
    ] = None,
    check: Annotated[
        Path | None, option("--check", "FILE", "Fit nothing: run this cell file on the logs.")
    ] = None,
    maps: Annotated[
        list[Path] | None,
        option("--map", "FILE", "Measured OCV, resistance or dOCV/dT over SOC. Repeatable."),
    ] = None,
    capacity_ah: Annotated[
        float | None, option("--capacity-ah", "AH", "Default: the charge that the logs span.")
    ] = None,
    heat_capacity_j_per_k: Annotated[
        float | None, option("--heat-capacity", "J/K", "The cell's, if it is known.")
    ] = None,
    soc: Annotated[
        float | None, option("--soc", "0..1", "At the first log's start. Default: by its voltage.")
    ] = None,
    ambient_c: Annotated[
        float | None, option("--ambient-c", "DEGC", "For logs that have no such column.")
    ] = None,
    branches: Annotated[
        int | None, option("--rc", "N", "RC branches, 0 to 3. Default: as the logs call for.")
    ] = None,
    columns: Columns = None,
    report: Annotated[
        Path | None, option("--report", "FILE", "The page of plots. Default: beside --out.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit a cell's model to its test logs, or check one against a log."""
    from hil.tools.fit import FitRequest

    known = capacity_ah, heat_capacity_j_per_k, soc, ambient_c, branches
    request = FitRequest(logs or [], maps or [], columns or [], *known)
    if check is None:
        _fit(request, out or Path("cell.toml"), report, as_json=as_json)
    else:
        _check(request, check, out, report, as_json=as_json)


def _fit(request: "FitRequest", out: Path, report: Path | None, *, as_json: bool) -> None:
    from hil.rig import plugins

    if not request.logs and not request.maps:
        raise InputError("There is nothing to fit. Give logs, as in `hil fit a.csv b.csv`.")
    _check_new(out, "--out")
    if report is None:
        names = (f"{out.stem}{f'-{n}' * (n > 1)}.html" for n in itertools.count(1))
        report = next(p for p in map(out.with_name, names) if p != out and not os.path.lexists(p))
    elif report.resolve() == out.resolve():
        raise InputError(f"--out and --report are both {out}. Give each a file of its own.")
    _check_new(report, "--report")
    fitter = plugins.load("fitter", "cell")
    with console(stderr=True).status("fitting"):
        answer: Answer = fitter.fit(request)
    _write(out, answer.cell_text)
    answer.results["file"] = str(out)
    _show(answer, report, as_json=as_json)
    if not as_json:
        usage = command_line(["hil", "run", fitter.EXAMPLE_RIG, "--set", f"plant.cell.file={out}"])
        print_lines(f"Wrote {out}. Use it as in `{usage}`.")


def _check(
    request: "FitRequest", cell_file: Path, out: Path | None, report: Path | None, *, as_json: bool
) -> None:
    from hil.rig import plugins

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


def _show(answer: "Answer", report: Path | None, *, as_json: bool) -> None:
    from hil.results import summary

    if report is not None:
        _write(report, answer.document.page(summary.provenance()))
        answer.results["report"] = str(report)
    if as_json:
        print_json(answer.results)
        return
    print_document(answer.document)
    if report is not None:
        print_lines(f"\nReport: {report}")
