"""`hil study`."""

import json
from functools import partial
from pathlib import Path

from hil.cli.terminal import console, print_document
from hil.results.report.document import Document
from hil.tools.study.runner import run_studies


def print_studies(names: list[str], routes: list[str], out: Path | None, *, as_json: bool) -> None:
    say = partial(console(stderr=True).print, soft_wrap=True)
    done, results, path = run_studies(names, routes, out, say)
    if as_json:
        print(json.dumps(results | {"folder": str(path)}, indent=2))
        return
    for findings in done.values():
        print_document(Document(findings.title, tables=findings.verdict_tables))
    console().print(f"Report: {path / 'report.html'}", soft_wrap=True)
