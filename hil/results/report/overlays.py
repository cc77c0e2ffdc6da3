"""Plots of several runs at once."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from hil.core import units
from hil.results.report import panels
from hil.results.report.panels import LAYOUT, Figure, Subplot
from hil.results.thinning import thinned

BEST = "dynamic programming"
_BEST_LINE = {"color": panels.BLACK, "dash": "dot"}

Runs = Mapping[str, Mapping[str, NDArray[Any]]]


def _lines(names: Sequence[str]) -> list[dict[str, Any]]:
    styles = map(panels.style, itertools.count())
    return [_BEST_LINE if name == BEST else next(styles) for name in names]


def over_time(runs: Runs, columns: Sequence[str]) -> Figure:
    """A panel for each column, the first twice as high, with a line for each run."""
    return panels.stacked(column_panels(runs, columns), has_one_legend=True)


def column_panels(
    runs: Runs, columns: Sequence[str], *, held: Sequence[str] = (), first_px: int = 220
) -> list[Subplot]:
    """A run has a line in those that it has a column for. `held` columns are drawn in steps."""
    most = panels.points_each(len(runs) * len(columns))
    made: list[Subplot] = []
    in_legend = set()
    for column in columns:
        traces = []
        for (name, signals), look in zip(runs.items(), _lines(list(runs)), strict=True):
            if column in signals:
                values, shape = signals[column].round(6), "hv" if column in held else "linear"
                kept = thinned(values, most, is_held=column in held)
                trace = panels.line(signals["time_s"], values, kept, name, **look, shape=shape)
                legend = {"legendgroup": trace["name"], "showlegend": name not in in_legend}
                traces.append(trace | legend)
                in_legend.add(name)
        words, title = units.split(column).words, panels.axis_title(column)
        made.append(Subplot(words, title, traces, 110 if made else first_px))
    return made


def curves(
    series: Mapping[str, Sequence[tuple[float, float]]],
    x_title: str,
    y_title: str,
    marks: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """A line of points for each name, and a large mark in the same colour for those in `marks`."""
    data: list[dict[str, Any]] = []
    for (name, points), line in zip(series.items(), _lines(list(series)), strict=True):
        legend = {"name": panels.text(name), "legendgroup": panels.text(name)}
        xs, ys = [x for x, _ in points], [y for _, y in points]
        look = {"mode": "lines+markers", "line": line | {"width": 1.5}, "marker": {"size": 4}}
        data.append({"x": xs, "y": ys} | legend | look)
        if marks and name in marks:
            marker = {
                "size": 13,
                "color": line["color"],
                "symbol": "diamond-open",
                "line": {"width": 2},
            }
            place = {"x": marks[name][:1], "y": marks[name][1:], "mode": "markers"}
            data.append(place | legend | {"marker": marker, "showlegend": False})
    axes = {
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}, "automargin": True},
    }
    return {"data": data, "layout": LAYOUT | axes | {"height": 420}}
