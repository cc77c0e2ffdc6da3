"""The parts of a plot over time: lines, in panels one above the other."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core import units
from hil.results.thinning import MAX_POINTS

Figure = dict[str, Any]
"""A Plotly figure. One made by `stacked` has further keys, which `page.js` reads."""
Trace = dict[str, Any]

BLUE, ORANGE, GREEN, PURPLE, RED = "#1f63b5", "#d9730d", "#2a8a5c", "#7d4fb3", "#c0392b"
GREY, BLACK = "#9aa3ad", "#1d2530"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, "#0e9aa7", "#8c6d31", "#667080")
LAYOUT = {
    "margin": {"l": 64, "r": 16, "t": 8, "b": 44},
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    "font": {"family": "system-ui, sans-serif", "size": 13},
}
_DASHES = ("solid", "dash", "dashdot")
_POINTS_PER_PAGE = 200_000
_GAP_PX = 30
_TITLE_CHARACTERS = 15


@dataclass
class Subplot:
    name: str
    """Plain text, for the switch that shows it."""
    title: str
    """Of its axis, in Plotly's markup."""
    traces: list[Trace]
    height_px: int = 100
    axis: dict[str, Any] = field(default_factory=dict)
    shapes: list[dict[str, Any]] = field(default_factory=list)
    annotations: list[dict[str, Any]] = field(default_factory=list)
    is_shown: bool = True


def text(words: str) -> str:
    """What Plotly shows as these very words. It knows no entity for a quotation mark."""
    return escape(words, quote=False).replace("%{", "&#37;{")


def wrapped(name: units.Named) -> str:
    """A title that fits beside a low panel. The unit stays with the last word."""
    title = ",\N{NO-BREAK SPACE}".join(filter(None, name))
    lines = textwrap.wrap(title, _TITLE_CHARACTERS, break_long_words=False)
    return "<br>".join(map(text, lines))


def axis_title(column: str) -> str:
    return wrapped(units.split(column))


def style(number: int) -> dict[str, Any]:
    """Of one among several lines. Dashes take over when the colours run out."""
    turn, place = divmod(number, len(COLOURS))
    return {"color": COLOURS[place], "dash": _DASHES[turn % len(_DASHES)]}


def points_each(lines: int) -> int:
    """How many points each of so many lines may have, for their page to open quickly."""
    return min(max(_POINTS_PER_PAGE // max(lines, 1), 400), MAX_POINTS)


def line(
    time_s: NDArray[Any], values: NDArray[Any], kept: NDArray[np.intp], name: str, **look: Any
) -> Trace:
    """Through the `kept` points, with a gap for each that is not finite."""
    ys, is_gap = _listed(values[kept]), ~np.isfinite(values[kept])
    for index in np.flatnonzero(is_gap):
        ys[index] = None
    points = {"x": _listed(time_s[kept]), "y": ys, "name": text(name), "yhoverformat": ".6~g"}
    trace = points | {"mode": "lines", "line": {"width": 1.5, **look}}
    beside = np.pad(is_gap, 1, constant_values=True)
    if (is_alone := ~is_gap & beside[:-2] & beside[2:]).any():  # No line would show these.
        dots = {"size": (4 * is_alone).tolist(), "opacity": 1, "line": {"width": 0}}
        trace |= {"mode": "lines+markers", "marker": dots}
    return trace


def as_measured(trace: Trace) -> Trace:
    """As a pale band, which lies around the true line for as long as the sensor is right."""
    return trace | {"opacity": 0.35, "line": trace["line"] | {"width": 4.5}}


def levels(span_s: Sequence[float], values: Iterable[float], name: str, colour: str) -> Trace:
    """A dotted line at each of an actuator's limits."""
    ys = [y for value in sorted(values) for y in (value, value, None)]
    look = {"mode": "lines", "line": {"color": colour, "dash": "dot", "width": 1}}
    points = {"x": [*span_s, None] * (len(ys) // 3), "y": ys}
    return points | look | {"name": text(name), "hoverinfo": "skip"}


def _listed(values: NDArray[Any]) -> list[Any]:
    """As integers if all are whole, which are several times quicker to write."""
    is_whole = (np.abs(values) < 2**53).all() and (values == values.round()).all()
    listed: list[Any] = (values.astype(int) if is_whole else values).tolist()
    return listed


def stacked(
    panels: Sequence[Subplot],
    marks: Sequence[dict[str, Any]] = (),
    *,
    has_one_legend: bool = False,
    linked_s: tuple[float, float] | None = None,
) -> Figure:
    """The panels over one time axis. `marks` are shapes that cross them all.

    The figures of a page that have a range `linked_s` zoom together.
    """
    total_px = sum(each.height_px + _GAP_PX for each in panels)
    layout: dict[str, Any] = LAYOUT | {"height": total_px + 52, "hovermode": "x unified"}
    layout["xaxis"] = {"title": {"text": "plant time, s"}, "anchor": f"y{len(panels)}"}
    if linked_s:
        layout["xaxis"]["range"] = list(linked_s)
    layout["shapes"], layout["annotations"] = list(marks), []
    data, bottom_px = [], total_px
    for number, panel in enumerate(panels, 1):
        suffix, legend = "" if number == 1 else str(number), f"legend{number + 1}"
        top_px = bottom_px - _GAP_PX
        bottom_px = top_px - panel.height_px
        domain = [bottom_px / total_px, top_px / total_px]
        axis = {"title": {"text": panel.title}, "domain": domain, "automargin": True}
        layout[f"yaxis{suffix}"] = axis | panel.axis
        place = {} if has_one_legend else {"legend": legend}
        if place:
            layout[legend] = {"orientation": "h", "x": 0, "y": domain[1], "yanchor": "bottom"}
        data += [trace | place | {"yaxis": f"y{suffix}"} for trace in panel.traces]
        layout["shapes"] += [shape | place | {"yref": f"y{suffix}"} for shape in panel.shapes]
        layout["annotations"] += [each | {"yref": f"y{suffix}"} for each in panel.annotations]
    if len(panels) == 1:
        layout["xaxis"]["anchor"] = "y"
    outline = [{"name": p.name, "height_px": p.height_px, "is_shown": p.is_shown} for p in panels]
    return {"data": data, "layout": layout, "panels": outline, "is_linked": bool(linked_s)}
