"""A page that is one file and opens offline. Whatever a user named stays text."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from string import Template
from typing import Any


def page(
    title: str,
    outcome: str | None,
    body: Iterable[str],
    plots: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> str:
    """`body` is made by the functions below, and `plots` are Plotly figures by their headings."""
    sections = [plot(*each) for each in plots.items()]
    return document(title, outcome, [*body, *sections, footer([recorded(provenance)])])


def document(title: str, outcome: str | None, body: Iterable[str]) -> str:
    """A page whose plots and footer are in its `body`."""

    def own(name: str) -> str:
        return (resources.files("hil.results.report") / name).read_text(encoding="utf-8")

    badge = f'<span class="outcome {escape(outcome)}">{escape(outcome)}</span>' if outcome else ""
    return Template(own("page.html")).substitute(
        title=escape(title),
        badge=badge,
        body="\n".join(filter(None, body)),
        style=own("page.css"),
        script=own("page.js"),
        # The file itself: importing Plotly's Python side would take longer than a short run.
        plotly=(resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def recorded(provenance: Mapping[str, Any]) -> str:
    """A sentence on when, on what and with what."""
    versions = ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())
    host = "{cpus} cores of {cpu}, {system}".format(**provenance["host"])
    return f"Recorded {provenance['started']} on {host}. {versions}."


def footer(sentences: Iterable[str]) -> str:
    return f"<footer>{'<br>'.join(map(escape, sentences))}</footer>"


def plot(title: str, figure: Mapping[str, Any], remark: str = "") -> str:
    """A Plotly figure under a heading, with the buttons that save it."""
    data = json.dumps(figure, separators=(",", ":")).replace("<", "\\u003c")
    head = heading(title) + paragraphs(filter(None, [remark]), "remark")
    return f'<section>{head}<div class="plot"></div><script>figures.push({data})</script></section>'


def tiles(figures: Iterable[tuple[str, str]]) -> str:
    """Figures in large type, each under its label."""
    parts = (f"<div><dt>{escape(a)}</dt><dd>{escape(b)}</dd></div>" for a, b in figures)
    return f'<dl class="tiles">{"".join(parts)}</dl>'


def folded(title: str, *parts: str) -> str:
    """Shown on a click."""
    return f"<details><summary>{escape(title)}</summary>{''.join(parts)}</details>"


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraphs(sentences: Iterable[str], style: str) -> str:
    return "\n".join(f'<p class="{style}">{escape(sentence)}</p>' for sentence in sentences)


def columns(*parts: str) -> str:
    """Side by side, where the window is wide enough."""
    return '<div class="columns">' + "".join(f"<div>{part}</div>" for part in parts) + "</div>"


def table(
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    style: str = "",
    windows_s: Iterable[Sequence[float]] = (),
) -> str:
    """A click on a row zooms the linked plots to its window of time, if it has one."""

    def row(tag: str, cells: Sequence[str], window_s: Sequence[float] = ()) -> str:
        zoom = f' data-window="{",".join(str(float(each)) for each in window_s)}"' * bool(window_s)
        return f"<tr{zoom}>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    windows = iter(windows_s)
    lines = [row("th", headings), *(row("td", each, next(windows, ())) for each in rows)]
    return "\n".join([f'<div class="table {style}"><table>', *lines, "</table></div>"])


def titled_table(
    title: str,
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    style: str = "",
    windows_s: Iterable[Sequence[float]] = (),
) -> str:
    """Nothing, if it has no rows."""
    return heading(title) + table(headings, rows, style, windows_s) if rows else ""
