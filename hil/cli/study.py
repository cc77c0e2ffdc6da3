"""`hil study`."""

from typing import Annotated

import typer

from hil.cli.options import Json, Out, option
from hil.cli.terminal import print_document, print_json, print_lines, say


def command(
    names: Annotated[
        list[str],
        typer.Argument(metavar="NAME...", help="From `hil list`, a paper's name, or all."),
    ],
    routes: Annotated[
        list[str] | None,
        option("--cycle", "NAME|FILE", "A further route, for studies that take one."),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run a paper's experiments, and report its figures beside ours."""
    from hil.results.report.document import Document
    from hil.tools.study.runner import run_studies

    done, results, path = run_studies(names, routes or [], out, say)
    if as_json:
        print_json(results | {"folder": str(path)})
        return
    for findings in done.values():
        print_document(Document(findings.title, tables=findings.verdict_tables))
    print_lines(f"Report: {path / 'report.html'}")
