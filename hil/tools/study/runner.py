"""Runs studies into one folder: a page for each, and all of them as JSON and as Markdown."""

import dataclasses
import importlib
import json
import textwrap
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hil.core.errors import unknown
from hil.results import folder, summary
from hil.results.report.document import Document, Table, markdown
from hil.rig import plugins
from hil.rig.cycles import catalog
from hil.tools.study.findings import Findings

FORMAT = 1
ALL = "all"
_MARKDOWN_WIDTH = 120


def chosen(words: Sequence[str]) -> list[str]:
    """The studies that these names stand for. A paper's name is all of its studies.

    Raises:
        InputError: One stands for none.
    """
    studies, names = plugins.studies(), []
    for word in words:
        if not (found := [name for name in studies if word in (ALL, name, name.partition("-")[0])]):
            raise unknown("study", word, {ALL, *studies, *(n.partition("-")[0] for n in studies)})
        names += found
    return list(dict.fromkeys(names))


def run_studies(
    words: Sequence[str], routes: Sequence[str], out: Path | None, say: Callable[[str], None]
) -> tuple[dict[str, Findings], dict[str, Any], Path]:
    """Also the contents of `study.json`, and the folder. It is complete after each study.

    Raises:
        HilError: An argument is wrong, or a study could not run.
    """
    names, done = chosen(words), {}
    for route in routes:
        for sentence in catalog.load_cycle(route).warnings:
            say(f"Warning: {sentence}")
    path = folder.make_folder(out, f"study-{words[0]}")
    results: dict[str, Any] = {"format": FORMAT, "studies": {}, **summary.provenance()}
    for name in names:
        description, module = plugins.studies()[name]
        say(f"{name}: {description}.")
        started_s = time.monotonic()
        done[name] = findings = Findings(
            description, say=lambda text: say(f"  {text}"), routes=tuple(routes)
        )
        importlib.import_module(module).run(findings)
        results["studies"][name] = _as_json(findings, time.monotonic() - started_s)
        pages = {f"{name}.html": _document(findings)} if len(names) > 1 else {}
        pages["report.html"] = _overview(done) if len(names) > 1 else _document(findings)
        files = {file: document.page(results) for file, document in pages.items()}
        files |= {
            "study.json": json.dumps(results, indent=2),
            "results.md": _markdown(done, results),
        }
        folder.write_files(path, files)
    return done, results, path


def _as_json(findings: Findings, duration_s: float) -> dict[str, Any]:
    parts = {key: getattr(findings, key) for key in ("claims", "targets", "tables")}
    listed = {key: [dataclasses.asdict(each) for each in part] for key, part in parts.items()}
    return {
        "title": findings.title,
        **listed,
        "remarks": findings.remarks,
        "duration_s": round(duration_s, 1),
    }


def _document(findings: Findings) -> Document:
    tables = [*findings.verdict_tables, *findings.tables]
    return Document(findings.title, findings.remarks, tables, findings.plots)


def _overview(done: dict[str, Findings]) -> Document:
    tables = [
        dataclasses.replace(table, title=f"{name}: {table.title.lower()}")
        for name, findings in done.items()
        for table in findings.verdict_tables
    ]
    return Document(
        "Studies", ["Each has a page of its own in this folder, with its plots."], tables
    )


def _markdown(done: dict[str, Findings], results: dict[str, Any]) -> str:
    total_s = sum(each["duration_s"] for each in results["studies"].values())
    host = "{cpus} cores of {cpu}".format(**results["host"])
    parts = [
        "# Results",
        _wrapped(
            f"`hil study` wrote this page, in {total_s:.0f} s on {host}. Its reports have plots."
        ),
    ]
    for name, findings in done.items():
        parts += [
            f"## {findings.title}",
            _wrapped(" ".join([f"`hil study {name}`.", *findings.remarks])),
        ]
        parts += map(markdown, findings.verdict_tables)
        parts += map(_titled, findings.tables)
    return "\n\n".join(parts) + "\n"


def _titled(table: Table) -> str:
    return f"{table.title}:\n\n{markdown(table)}"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _MARKDOWN_WIDTH, break_on_hyphens=False, break_long_words=False)
