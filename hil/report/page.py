"""`report.html`: one file that opens offline."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from string import Template

from hil.record.run import Run
from hil.report import digest, figures


def render(run: Run) -> str:
    """The page. Whatever a user named stays text."""
    summary = run.summary
    plots = {}
    if summary["steps"]:
        plots = {"signals": figures.signals_figure(run), "timing": figures.timing_figure(run)}
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    host = "{system}, {machine}, {cpus} CPUs".format(**summary["host"])
    template = (resources.files("hil.report") / "page.html").read_text(encoding="utf-8")
    return Template(template).substitute(
        rig=escape(summary["rig"]),
        outcome=escape(summary["outcome"]),
        scenario=escape(digest.scenario(run)),
        problems=_paragraphs([*filter(None, [summary["error"]]), *digest.warnings(run)], "problem"),
        kpis=_table(("KPI", "Value"), digest.kpi_rows(run)),
        times=_table(digest.TIME_HEADINGS, digest.timing_rows(run)),
        remarks=_paragraphs(digest.remarks(run), "remark"),
        provenance=escape(f"Started {summary['started']} on {host}. {versions}."),
        plots=json.dumps(plots, separators=(",", ":")).replace("<", "\\u003c"),
        # The file itself: importing Plotly's Python side would take longer than a short run.
        plotly=(resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _paragraphs(sentences: Iterable[str], style: str) -> str:
    return "\n".join(f'<p class="{style}">{escape(sentence)}</p>' for sentence in sentences)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "\n".join(["<table>", row("th", headings), *(row("td", r) for r in rows), "</table>"])
